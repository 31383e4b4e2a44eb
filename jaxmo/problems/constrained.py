"""Small constrained problems, with the constraints scaled as in pymoo.

A limit is subtracted before any division, which XLA rounds, so that a design on it is feasible.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmo.core.problem import Problem
from jaxmo.problems import fronts


def _bnh(x: Any) -> tuple[list, list]:
    a, b = x
    f = [4 * a**2 + 4 * b**2, (a - 5) ** 2 + (b - 5) ** 2]
    return f, [((a - 5) ** 2 + b**2 - 25) / 25, 1 - ((a - 8) ** 2 + (b + 3) ** 2) / 7.7]


def _osy(x: Any) -> tuple[list, list]:
    a, b, c, d, e, h = x
    gain = 25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2
    g = [1 - (a + b) / 2, (a + b - 6) / 6, (b - a) / 2 - 1, (a - 3 * b) / 2 - 1]
    return [-gain, (x**2).sum(0)], [*g, ((c - 3) ** 2 + d) / 4 - 1, 1 - ((e - 3) ** 2 + h) / 4]


def _tnk(x: Any, xp: Any = jnp) -> tuple[list, list]:
    a, b = x
    ripple = 1 + 0.1 * xp.cos(16 * xp.arctan2(a, b))
    return [a, b], [ripple - a**2 - b**2, 2 * ((a - 0.5) ** 2 + (b - 0.5) ** 2) - 1]


def _srn(x: Any) -> tuple[list, list]:
    a, b = x
    f = [2 + (a - 2) ** 2 + (b - 1) ** 2, 9 * a - (b - 1) ** 2]
    return f, [a**2 + b**2 - 225, a - 3 * b + 10]


def _osy_paths(t: np.ndarray) -> list[list]:
    return [
        [5, 1, 1 + 4 * t, 0, 5, 0],
        [5, 1, 1 + 4 * t, 0, 1, 0],
        [2 + 3 * t, t, 1, 0, 1, 0],
        [0, 2, 1 + 4 * t, 0, 1, 0],
        [t, 2 - t, 1, 0, 1, 0],
    ]


def _tnk_paths(t: np.ndarray) -> list[list]:
    radius = np.sqrt(1 + 0.1 * np.cos(8 * np.pi * t))
    return [[radius * np.sin(np.pi / 2 * t), radius * np.cos(np.pi / 2 * t)]]


def _srn_paths(t: np.ndarray) -> list[list]:
    """Along the linear constraint, up the line x1 = -2.5, and along the circle."""
    return [[6 * t - 2.5, 2 * t + 2.5], [-2.5, 15 * t], [-15 * t / 2, 15 * np.sqrt(1 - t**2 / 4)]]


_FRONTS = {
    _bnh: fronts.of_paths(_bnh, lambda t: [[5 * t, np.minimum(5 * t, 3)]], constrained=True),
    _osy: fronts.of_paths(_osy, _osy_paths, constrained=True),
    _tnk: fronts.of_paths(lambda x: _tnk(x, np), _tnk_paths, constrained=True),
    _srn: fronts.of_paths(_srn, _srn_paths, constrained=True),
}


def _problem(fn: Callable, lower: list[float], upper: Any) -> Problem:
    name = fn.__name__.lstrip("_")
    return Problem(fn, lower=lower, upper=upper, constrained=True, name=name, front=_FRONTS[fn])


def bnh() -> Problem:
    """Binh and Korn's convex front."""
    return _problem(_bnh, [0, 0], [5, 3])


def osy() -> Problem:
    """Osyczka and Kundu's front along five sets of constraints."""
    return _problem(_osy, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10])


def tnk() -> Problem:
    """Tanaka's front on a rippled constraint."""
    return _problem(_tnk, [0, 0], np.pi)


def srn() -> Problem:
    """Srinivas and Deb's nearly linear front."""
    return _problem(_srn, [-20, -20], 20)


SUITE = (bnh, osy, tnk, srn)
