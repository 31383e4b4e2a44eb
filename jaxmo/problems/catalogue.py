"""The benchmarks' names."""

import inspect
from collections.abc import Callable
from typing import Any

from jaxmo.core.checks import look_up, unknown
from jaxmo.core.problem import Problem
from jaxmo.problems import coello, dtlz, zdt

_FACTORIES: list[Callable[..., Problem]] = [
    *(zdt.zdt1, zdt.zdt2, zdt.zdt3, zdt.zdt4, zdt.zdt6),
    *(dtlz.dtlz1, dtlz.dtlz2, dtlz.dtlz3, dtlz.dtlz4, dtlz.dtlz5, dtlz.dtlz6, dtlz.dtlz7),
    *(coello.coello1, coello.coello2, coello.coello3),
]
PROBLEMS = {factory.__name__: factory for factory in _FACTORIES}


def names() -> list[str]:
    """The names that `get` knows."""
    return list(PROBLEMS)


def get(name: str, **options: Any) -> Problem:
    """The benchmark of that name. Scalable ones take the options `n_var` and `n_obj`."""
    factory = look_up("problem", name, PROBLEMS)
    valid = inspect.signature(factory).parameters
    for option in options:
        if option not in valid:
            raise TypeError(unknown(f"{factory.__name__} option", option, valid))
    return factory(**options)
