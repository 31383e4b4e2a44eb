"""The ZDT problems.

E. Zitzler, K. Deb and L. Thiele, "Comparison of multiobjective evolutionary algorithms: empirical
results", Evolutionary Computation 8(2), 2000.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_VARIABLES, whole_number
from jaxmo.core.problem import Problem
from jaxmo.problems.fronts import of_graph


def _zdt1(x: Array) -> tuple[Array, Array]:
    g = 1 + 9 * x[1:].mean()
    return x[0], g * (1 - jnp.sqrt(x[0] / g))


def _zdt2(x: Array) -> tuple[Array, Array]:
    g = 1 + 9 * x[1:].mean()
    return x[0], g * (1 - (x[0] / g) ** 2)


def _zdt3(x: Array) -> tuple[Array, Array]:
    f1, f2 = _zdt1(x)
    return f1, f2 - f1 * jnp.sin(10 * jnp.pi * f1)


def _zdt4(x: Array) -> tuple[Array, Array]:
    # 10 - 10 cos(2a) is written as 20 sin(a)^2, which does not cancel near the optimum.
    g = 1 + (x[1:] ** 2 + 20 * jnp.sin(2 * jnp.pi * x[1:]) ** 2).sum()
    return x[0], g * (1 - jnp.sqrt(x[0] / g))


def _zdt6(x: Array) -> tuple[Array, Array]:
    f1 = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * jnp.pi * x[0]) ** 6
    g = 1 + 9 * jnp.sqrt(jnp.sqrt(x[1:].mean()))
    return f1, g * (1 - (f1 / g) ** 2)


_ZDT6_PEAK = np.arctan(9 * np.pi) / (6 * np.pi)  # where its first objective is least
_ZDT6_LOW = 1 - np.exp(-4 * _ZDT6_PEAK) * np.sin(6 * np.pi * _ZDT6_PEAK) ** 6

convex_front = of_graph(lambda f1: 1 - np.sqrt(f1))
concave_front = of_graph(lambda f1: 1 - f1**2)
_zdt3_front = of_graph(lambda f1: 1 - np.sqrt(f1) - f1 * np.sin(10 * np.pi * f1))
_zdt6_front = of_graph(lambda f1: 1 - f1**2, low=_ZDT6_LOW)


def _problem(fn: Callable, front: Callable, n_var: int, n_obj: int, reach: float = 0) -> Problem:
    name = fn.__name__.lstrip("_")
    if n_obj != 2:
        raise ValueError(f"{name} has 2 objectives, not {n_obj}; the DTLZ problems take any number")
    rest = whole_number("n_var", n_var, 2, MAX_VARIABLES) - 1
    lower, upper = np.full(rest, -reach), np.full(rest, reach or 1)
    return Problem(fn, lower=np.r_[0, lower], upper=np.r_[1, upper], name=name, front=front)


def zdt1(n_var: int = 30, n_obj: int = 2) -> Problem:
    """A convex front."""
    return _problem(_zdt1, convex_front, n_var, n_obj)


def zdt2(n_var: int = 30, n_obj: int = 2) -> Problem:
    """A concave front."""
    return _problem(_zdt2, concave_front, n_var, n_obj)


def zdt3(n_var: int = 30, n_obj: int = 2) -> Problem:
    """A front in five pieces."""
    return _problem(_zdt3, _zdt3_front, n_var, n_obj)


def zdt4(n_var: int = 10, n_obj: int = 2) -> Problem:
    """A convex front behind many local ones."""
    return _problem(_zdt4, convex_front, n_var, n_obj, reach=5)


def zdt6(n_var: int = 10, n_obj: int = 2) -> Problem:
    """A concave front that designs cover unevenly."""
    return _problem(_zdt6, _zdt6_front, n_var, n_obj)


SUITE = (zdt1, zdt2, zdt3, zdt4, zdt6)
