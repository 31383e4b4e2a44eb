"""Variants of an algorithm or a problem, on a grid or at quasi-random points."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmo import problems
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import one_of, whole_number
from jaxmo.core.problem import Problem
from jaxmo.core.settings import every_setting, is_int
from jaxmo.core.variables import Choice, Integer, Ordinal, Real

MAX_VARIANTS = 100_000


@dataclasses.dataclass(frozen=True)
class Range:
    """The interval from which `sweep` samples a setting.

    Args:
        low: the least value.
        high: the greatest.
        log: sample evenly in the logarithm.
        integer: sample whole numbers.

    Examples:
        >>> len(mo.sweep(mo.NSGA2(), crossover_eta=mo.Range(1, 100, log=True), n_samples=8))
        8
    """

    low: float
    high: float
    log: bool = False
    integer: bool = False

    def __post_init__(self) -> None:
        if not -math.inf < self.low < self.high < math.inf:
            raise ValueError(f"a Range needs finite low < high, not {self.low} and {self.high}")
        if self.log and self.low <= 0:
            raise ValueError(f"a logarithmic Range must be positive, but starts at {self.low}")

    def at(self, u: float) -> float:
        low, high = self.low, self.high
        if self.integer:
            low, high = math.ceil(low), math.floor(high) + 1
        value = low * (high / low) ** u if self.log else low + u * (high - low)
        if self.integer:
            return math.floor(value)
        # Rounded for short labels, where that moves it by a negligible part of the range.
        rounded = float(f"{value:.4g}")
        is_close = abs(rounded - value) < 1e-3 * (high - low) and low <= rounded <= high
        return rounded if is_close else value


def sweep(base: Any, /, *, n_samples: int | None = None, seed: int = 0, **values: Any) -> list[Any]:
    """One variant of `base` for each combination of the values.

    Args:
        base: an algorithm, a benchmark's name, a `Problem` (vary its `args`, or their entries by
            name) or a function that makes a problem.
        n_samples: take the first points of a Halton sequence, in place of the grid.
        seed: scrambles that sequence.
        **values: for each setting a list, a `Choice`, an `Ordinal` or an `Integer`, or with
            `n_samples` also a `Real` or a `Range`. A dotted name reaches a nested setting.

    Examples:
        >>> de = mo.NSGA2(variation=mo.operators.DifferentialEvolution())
        >>> [each.variation.scale for each in mo.sweep(de, **{"variation.scale": [0.3, 0.8]})]
        [0.3, 0.8]
    """
    base = base() if isinstance(base, type) and issubclass(base, Algorithm) else base
    values = {name: as_range(value, n_samples) for name, value in values.items()}
    if isinstance(base, Algorithm):
        for name, *_, field in every_setting(base):
            if isinstance(values.get(name), Range) and is_int(field):
                values[name] = dataclasses.replace(values[name], integer=True)
        return [base.replace(**options) for options in combinations(values, n_samples, seed)]
    make = _maker(base)
    return [
        _tagged(make(**options), options, i)
        for i, options in enumerate(combinations(values, n_samples, seed))
    ]


def as_range(value: Any, n_samples: int | None) -> Any:
    if isinstance(value, Ordinal | Choice):
        return list(value.values)
    if not isinstance(value, Real | Integer):
        return value
    if isinstance(value, Integer) and n_samples is None:
        return range(math.ceil(value.low), math.floor(value.high) + 1)
    return Range(value.low, value.high, value.log, isinstance(value, Integer))


def check_list(name: str, value: Any) -> Any:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or not len(value):
        raise ValueError(f"give a range or a non-empty list of values for {name}, not {value!r}")
    return value


def combinations(values: dict[str, Any], n_samples: int | None, seed: int) -> list[dict[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Range):
            if n_samples is None:
                raise ValueError(
                    f"{name} is a Range, so say how many points to take with n_samples"
                )
        else:
            check_list(name, value)
    if n_samples is None:
        whole_number("the size of a sweep", math.prod(map(len, values.values())), 1, MAX_VARIANTS)
        rows: Any = itertools.product(*values.values())
    else:
        from scipy.stats import qmc

        n = whole_number("n_samples", n_samples, 1, MAX_VARIANTS)
        rows = (
            [
                v.at(u) if isinstance(v, Range) else v[int(u * len(v))]
                for v, u in zip(values.values(), point, strict=False)
            ]
            for point in qmc.Halton(max(len(values), 1), rng=seed).random(n).tolist()
        )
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
