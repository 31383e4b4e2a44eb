"""Variants of an algorithm or a problem, on a grid or at quasi-random points."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmo import problems
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import one_of, whole_number
from jaxmo.core.problem import Problem
from jaxmo.core.settings import every_setting, is_int
from jaxmo.core.space import Space
from jaxmo.core.variables import Integer, Listed, Real

MAX_VARIANTS = 100_000


def sweep(base: Any, /, *, n_samples: int | None = None, seed: int = 0, **values: Any) -> list[Any]:
    """One variant of `base` for each combination of the values.

    Args:
        base: an algorithm, a benchmark's name, a `Problem` (vary its `args`, or their entries by
            name) or a function that makes a problem.
        n_samples: take the first points of a Halton sequence, in place of the grid.
        seed: scrambles that sequence.
        **values: for each setting a list, a `Choice`, an `Ordinal` or an `Integer`, or with
            `n_samples` also a `Real`. A dotted name reaches a nested setting.

    Examples:
        >>> de = mo.NSGA2(variation=mo.operators.DifferentialEvolution())
        >>> [each.variation.scale for each in mo.sweep(de, **{"variation.scale": [0.3, 0.8]})]
        [0.3, 0.8]
    """
    base = base() if isinstance(base, type) and issubclass(base, Algorithm) else base
    if isinstance(base, Algorithm):
        for name, *_, field in every_setting(base):
            if name in values:
                values[name] = for_setting(values[name], field)
        return [base.replace(**options) for options in combinations(values, n_samples, seed)]
    make = _maker(base)
    return [
        _tagged(make(**options), options, i)
        for i, options in enumerate(combinations(values, n_samples, seed))
    ]


def for_setting(given: Any, field: dataclasses.Field) -> Any:
    """A range of a setting that takes whole numbers holds only those."""
    is_narrowed = isinstance(given, Real) and is_int(field)
    return Integer(given.low, given.high, log=given.log) if is_narrowed else given


def as_axis(name: str, given: Any) -> Space | list[Any]:
    """A range as a space of one variable, and anything else as a list of its values."""
    if isinstance(given, Real | Integer):
        with jax.enable_x64(True):
            space = Space(variables={name: given})
        if space.n_var != 1:
            raise ValueError(f"the range of {name} must be that of one number")
        return space
    values = given.values if isinstance(given, Listed) else given
    if (
        isinstance(values, str)
        or not hasattr(values, "__len__")
        or not len(values)
        or isinstance(given, dict)
    ):
        raise ValueError(f"give a range or a non-empty list of values for {name}, not {given!r}")
    whole_number(f"the number of values of {name}", len(values), high=MAX_VARIANTS)
    return list(values)


def value_at(axis: Space | list[Any], u: float) -> Any:
    """Uniform if `u` is in [0, 1)."""
    if isinstance(axis, list):
        return axis[int(u * len(axis))]
    (value,) = axis.unflatten(axis.at(np.array([[u]]))[0]).values()
    if axis.is_discrete:
        return value
    # Rounded for short labels, where that moves it by a negligible part of the range.
    rounded, low, high = float(f"{value:.4g}"), axis.lower[0], axis.upper[0]
    is_close = abs(rounded - value) < 1e-3 * (high - low) and low <= rounded <= high
    return rounded if is_close else value


def _on_a_grid(name: str, axis: Space | list[Any]) -> Sequence[Any]:
    if isinstance(axis, list):
        return axis
    if not axis.is_discrete:
        raise ValueError(f"{name} is a range, so say how many points to take with n_samples")
    return range(int(axis.lower[0]), int(axis.upper[0]) + 1)


def combinations(values: dict[str, Any], n_samples: int | None, seed: int) -> list[dict[str, Any]]:
    axes = list(itertools.starmap(as_axis, values.items()))
    if n_samples is None:
        grids = list(map(_on_a_grid, values, axes))
        whole_number("the size of a sweep", math.prod(map(len, grids)), 1, MAX_VARIANTS)
        rows: Any = itertools.product(*grids)
    else:
        from scipy.stats import qmc

        n = whole_number("n_samples", n_samples, 1, MAX_VARIANTS)
        points = qmc.Halton(max(len(values), 1), rng=seed).random(n).tolist()
        rows = (list(map(value_at, axes, point)) for point in points)
    return [dict(zip(values, row, strict=True)) for row in rows]


def _maker(base: Any) -> Callable[..., Problem]:
    def with_args(**options: Any) -> Problem:
        args = options.pop("args", base.args)
        valid = [*args, "args"] if isinstance(args, dict) else ["args"]
        for name in options:
            one_of(f"entry of {base.name}'s args:", name, valid)
        return base.replace(args=args | options if options else args)

    if isinstance(base, str):
        return lambda **options: problems.get(base, **options)
    if isinstance(base, Problem):
        return with_args
    if callable(base):
        return base
    raise TypeError(f"sweep takes an algorithm, a problem or a benchmark's name, not {base!r}")


def _tagged(problem: Any, options: dict[str, Any], number: int) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError("a swept function must make a Problem; sweep an algorithm itself")
    plain = {
        k: np.asarray(v).item()
        for k, v in options.items()
        if np.isscalar(v) or getattr(v, "ndim", 1) == 0
    }
    if len(plain) < len(options):
        plain["instance"] = number
    return problem.replace(options=(*problem.options, *plain.items()))
