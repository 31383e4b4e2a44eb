"""Shifted and rotated instances of a benchmark. They keep its front and batch through `args`."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import whole_number
from jaxmo.core.problem import Problem
from jaxmo.core.tracing import ByIdentity

MAX_ROTATED = 5000

# Where the distance variables are optimal, as a share of their range.
OPTIMA = dict.fromkeys(["zdt1", "zdt2", "zdt3", "zdt6", "dtlz6", "dtlz7"], 0.0) | dict.fromkeys(
    [
        "zdt4",
        "dtlz1",
        "dtlz2",
        "dtlz3",
        "dtlz4",
        "dtlz5",
        "c1dtlz1",
        "c1dtlz3",
        "c2dtlz2",
        "c3dtlz1",
        "c3dtlz4",
    ],
    0.5,
)


def instance(
    base: Problem, n_obj: int, shift_seed: int | None, rotation_seed: int | None
) -> Problem:
    """`base` with the optimum of its distance variables moved, or their axes turned about it."""
    n_position, optimum = n_obj - 1, OPTIMA[base.name]
    n = base.n_var - n_position
    args, name = {"optimum": np.full(n, optimum)}, base.name
    if shift_seed is not None:
        rng = np.random.default_rng([0, whole_number("shift_seed", shift_seed, 0)])
        # Between 0.15 and 0.4 of the range from a bound: on no bound, and not at the centre.
        args["optimum"] = 0.5 + rng.choice([-1, 1], n) * rng.uniform(0.1, 0.35, n)
        name += f" shift {shift_seed}"
    if rotation_seed is not None:
        whole_number("the number of rotated variables", n, high=MAX_ROTATED)
        rng = np.random.default_rng([1, whole_number("rotation_seed", rotation_seed, 0)])
        q, r = np.linalg.qr(rng.standard_normal((n, n)))
        args["rotation"] = q * np.sign(np.diag(r))
        name += f" rotation {rotation_seed}"
    fn = _moved(base.fn, n_position, optimum, base.lower[-1], base.upper[-1])
    return base.replace(function=ByIdentity(fn), args=args, name=name)


@functools.cache
def _moved(fn: Callable, n_position: int, optimum: float, low: float, high: float) -> Callable:
    def moved(x: Array, args: dict[str, Array]) -> Any:
        offset = (x[n_position:] - low) / (high - low) - args["optimum"]
        if "rotation" in args:
            offset = jnp.matmul(args["rotation"], offset, precision="highest")
        # Mirrored at the bounds, and cut off before the mirror image of the optimum.
        inside = 1 - abs(1 - abs(optimum + jnp.clip(offset, -0.9, 0.9)))
        return fn(x.at[n_position:].set(low + inside * (high - low)))

    return moved
