"""Fingerprints, by which stored work is matched to the code and the numbers that made it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo._version import __version__
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import float_dtype, signs
from jaxmo.core.digest import digest
from jaxmo.core.host import HostFunction
from jaxmo.core.labels import PLAIN
from jaxmo.core.problem import ByIdentity, Problem
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.forms import forms_for
from jaxmo.run import steps

FUNCTION, ALGORITHM_CODE, RECORD = "objective function", "algorithm's code", "record"
# Upgrading JAX or jaxmo can change these, and a user may choose to continue all the same.
CODE_PARTS = frozenset({FUNCTION, ALGORITHM_CODE, RECORD})


def of_program(fn: Callable[..., Any], *args: Any) -> str:
    """A hash of the StableHLO, which unlike a jaxpr's text holds the captured arrays."""
    with forms_for("cpu"):
        traced = jax.jit(lambda *leaves: jax.tree.leaves(fn(*leaves))).trace(*args)
    text = traced.lower(lowering_platforms=("cpu",)).as_text()
    return digest([text, traced.jaxpr.consts])


def of_function(problem: Problem) -> str:
    """The objective function, traced afresh so that a changed global shows."""
    if isinstance(problem.fn, HostFunction):
        return digest([str(problem.fn.version), problem.fn.n_obj, problem.fn.n_con])
    return of_program(Problem.evaluate, problem._anonymous(), np.zeros((1, problem.n_var)), 0)


def pinned(problem: Problem, function: str) -> Problem:
    """The problem, made to run the function with that fingerprint and not an older trace of it."""
    return problem.replace(function=ByIdentity(problem.fn, function))


def of_algorithm(space: Space, algorithm: Algorithm, n_obj: int, n_con: int) -> str:
    def one_step(space: Space, algorithm: Algorithm, key: Any, f: Any, g: Any) -> Any:
        def valued(x: Any) -> Solutions:
            return Solutions.of(x, x[:, :1] + f, x[:, :1] + g)

        x, keys = steps.first_designs(space, algorithm, key, None)
        run = steps.begin(space, algorithm, keys, valued(x), None)
        x, run = steps.propose(space, algorithm, run, key[0].astype(jnp.int32))
        return steps.conclude(
            space, algorithm, steps.absorb(space, algorithm, run, valued(x)), PLAIN
        )

    values = np.zeros(2, np.uint32), np.zeros(n_obj), np.zeros(n_con)
    return of_program(one_step, space, algorithm, *values)


def of_settings(algorithm: Algorithm) -> str:
    described = (f"{name}={value!r}" for name, value in vars(algorithm).items() if _is_plain(value))
    return digest([type(algorithm).__name__, *sorted(described), jax.tree.leaves(algorithm)])


def of_space(space: Space) -> str:
    return digest([space, np.array(space.integer), np.array(space.n_choices)])


def of_numbers(problem: Problem, n_obj: int) -> dict[str, str]:
    return {
        "bounds": of_space(problem.space),
        "args or constraint options": digest([problem.args, problem.constraints]),
        "maximize": digest(
            [signs(problem.maximize, n_obj), np.array(problem.constraints.equality)]
        ),
        "precision": str(float_dtype()),
    }


def changes(stored: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """The names of the parts that differ."""
    return [part for part in current if stored.get(part) != current[part]]


@functools.cache
def versions() -> dict[str, str]:
    import jaxlib

    return {"jaxmo": __version__, "jax": jax.__version__, "jaxlib": jaxlib.__version__}


def upgrade_note(stored: dict[str, str]) -> str:
    """Names an upgrade, the likely cause of a change that the user did not make."""
    moved = [f"{name} {stored.get(name)}" for name in changes(stored, versions())]
    return f" (it was made with {', '.join(moved)})" if moved else ""


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float | None)
