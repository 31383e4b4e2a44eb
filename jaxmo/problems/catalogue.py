"""The benchmarks' names."""

import inspect
from collections.abc import Callable
from typing import Any

from jaxmo.core.checks import look_up, unknown
from jaxmo.core.problem import Problem
from jaxmo.problems import cdtlz, classic, coello, constrained, dtlz, engineering, wfg, zdt
from jaxmo.problems.instances import OPTIMA, instance

PROBLEMS: dict[str, Callable[..., Problem]] = {
    factory.__name__: factory
    for suite in (zdt, dtlz, wfg, coello, classic, constrained, cdtlz, engineering)
    for factory in suite.SUITE
}
_INSTANCE_OPTIONS = ("shift_seed", "rotation_seed")


def names() -> list[str]:
    """The names that `get` knows."""
    return list(PROBLEMS)


def get(name: str, **options: Any) -> Problem:
    """The benchmark of that name.

    Scalable ones take `n_var` and `n_obj`, and WFG also `n_position`. On ZDT, DTLZ and C-DTLZ,
    `shift_seed` moves the optimum and `rotation_seed` turns the axes: each int is an instance.
    """
    factory = look_up("problem", name, PROBLEMS)
    own = inspect.signature(factory).parameters
    valid = [*own, *(_INSTANCE_OPTIONS if factory.__name__ in OPTIMA else ())]
    for option in options:
        if option not in valid:
            raise TypeError(unknown(f"{factory.__name__} option", option, valid))
    seeds = [options.pop(option, None) for option in _INSTANCE_OPTIONS]
    problem = factory(**options)
    if seeds == [None, None]:
        return problem
    return instance(problem, int(options.get("n_obj", own["n_obj"].default)), *seeds)
