"""The benchmarks' names."""

import inspect
from collections.abc import Callable
from typing import Any

from jaxmo.core.checks import look_up, unknown
from jaxmo.core.problem import Problem
from jaxmo.problems import (
    bbob,
    cdtlz,
    classic,
    coello,
    constrained,
    dtlz,
    engineering,
    lsmop,
    mw,
    realworld,
    uf,
    wfg,
    zdt,
)
from jaxmo.problems.instances import OPTIMA, instance

_SUITES = (
    zdt,
    dtlz,
    wfg,
    uf,
    lsmop,
    bbob,
    coello,
    classic,
    constrained,
    cdtlz,
    mw,
    engineering,
    realworld,
)
PROBLEMS: dict[str, Callable[..., Problem]] = {
    factory.__name__: factory for suite in _SUITES for factory in suite.SUITE
}
_INSTANCE_OPTIONS = ("shift_seed", "rotation_seed")


def names() -> list[str]:
    """The names that `get` knows.

    Examples:
        >>> "zdt1" in mo.problems.names()
        True
    """
    return list(PROBLEMS)


def get(name: str, **options: Any) -> Problem:
    """The benchmark of that name.

    Args:
        name: one of `names()`.
        **options: scalable ones take `n_var` and `n_obj`, and WFG also `n_position`. On ZDT, DTLZ
            and C-DTLZ, `shift_seed` moves the optimum and `rotation_seed` turns the axes: each int
            is an instance. "bbob_biobj" takes `function`, `instance` and `n_var`.

    Examples:
        >>> mo.problems.get("dtlz2", n_obj=5).pareto_front(100).shape
        (100, 5)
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
