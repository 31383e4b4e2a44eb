"""Small unconstrained problems of the early literature."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmo.core.checks import MAX_VARIABLES, whole_number
from jaxmo.core.problem import Problem
from jaxmo.problems import fronts


def _schaffer(x: Any) -> tuple[Any, Any]:
    return x[0] ** 2, (x[0] - 2) ** 2


def _fonseca(x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    centre = len(x) ** -0.5
    return -xp.expm1(-((x - centre) ** 2).sum(0)), -xp.expm1(-((x + centre) ** 2).sum(0))


def _kursawe(x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    f1 = -10 * xp.exp(-0.2 * xp.hypot(x[:-1], x[1:])).sum(0)
    return f1, (abs(x) ** 0.8 + 5 * xp.sin(x**3)).sum(0)


def _viennet(x: Any, xp: Any = jnp) -> tuple[Any, Any, Any]:
    r = x[0] ** 2 + x[1] ** 2
    f2 = (3 * x[0] - 2 * x[1] + 4) ** 2 / 8 + (x[0] - x[1] + 1) ** 2 / 27 + 15
    return r / 2 + xp.sin(r), f2, 1 / (r + 1) - 1.1 * xp.exp(-r)


_schaffer_front = fronts.of_paths(_schaffer, lambda t: [[2 * t]])
_fonseca_front = fronts.of_paths(functools.partial(_fonseca, xp=np), lambda t: [[2 * t - 1]])
_kursawe_front = fronts.of_grid(functools.partial(_kursawe, xp=np), 3, reach=5)
_viennet_front = fronts.of_grid(functools.partial(_viennet, xp=np), 2, reach=3)


def schaffer() -> Problem:
    """Schaffer's two parabolas."""
    return Problem(_schaffer, lower=[-1000], upper=1000, name="schaffer", front=_schaffer_front)


def fonseca_fleming(n_var: int = 3) -> Problem:
    """Fonseca and Fleming's concave front."""
    lower = np.full(whole_number("n_var", n_var, 1, MAX_VARIABLES), -4)
    return Problem(_fonseca, lower=lower, upper=4, name="fonseca_fleming", front=_fonseca_front)


def kursawe() -> Problem:
    """Kursawe's front in three pieces and a point."""
    return Problem(_kursawe, lower=[-5] * 3, upper=5, name="kursawe", front=_kursawe_front)


def viennet() -> Problem:
    """Viennet's third problem: a winding front in three objectives."""
    return Problem(_viennet, lower=[-3] * 2, upper=3, name="viennet", front=_viennet_front)


SUITE = (schaffer, fonseca_fleming, kursawe, viennet)
