"""The constrained MW problems.

Z. Ma and Y. Wang, "Evolutionary constrained multiobjective optimization: test suite construction
and performance comparisons", IEEE Transactions on Evolutionary Computation 23(6), 2019.

Each is a distance of at least 1, and a shape that turns the position variables `t` and that
distance into objectives and constraints. Shapes also take NumPy's columns, for the true fronts.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_VARIABLES, whole_number
from jaxmo.core.problem import Problem
from jaxmo.problems import fronts
from jaxmo.problems.common import bind

Values = tuple[list[Any], list[Any]]
_PI, _ROOT2 = np.pi, 2**0.5


def _places(x: Array, m: int) -> np.ndarray:
    return (np.arange(m - 1, len(x)) / len(x)).astype(x.dtype)


def _biased(x: Array, m: int) -> Array:
    miss = x[m - 1 :] ** (len(x) - m) - 0.5 - _places(x, m) / 2
    return 1 - jnp.expm1(-10 * miss**2).sum()


def _multimodal(x: Array, m: int) -> Array:
    z = jnp.expm1(-10 * (x[m - 1 :] - _places(x, m)) ** 2)
    return 1 + (0.1 / len(x) * z**2 + 3 * jnp.sin(_PI * z) ** 2).sum()


def _linked(x: Array, m: int) -> Array:
    return 1 + 2 * ((x[m - 1 :] + (x[m - 2 : -1] - 0.5) ** 2 - 1) ** 2).sum()


def _on_circle(t: Any, d: Any, radius: float, xp: Any) -> tuple[Any, Any, Any]:
    """Both objectives, and their angle."""
    height = xp.sqrt(xp.maximum((radius - t[0]) * (radius + t[0]), 0))
    return d * t[0], d * height, xp.arctan2(height, t[0])


def _nested(inner: Any, outer: Any, d: Any) -> list[Any]:
    """The objectives on a simplex or a sphere."""
    f: list[Any] = []
    for goes_on, ends in zip(inner, outer, strict=True):
        f, d = [d * ends, *f], d * goes_on
    return [d, *f]


def _mw1(t: Any, d: Any, xp: Any) -> Values:
    a, b = t[0], d - 0.85 * t[0]
    return [a, b], [a + b - 1 - 0.5 * xp.sin(2 * _PI * _ROOT2 * (b - a)) ** 8]


def _mw2(t: Any, d: Any, xp: Any) -> Values:
    a, b = t[0], d - t[0]
    return [a, b], [d - 1 - 0.5 * xp.sin(3 * _PI * _ROOT2 * (b - a)) ** 8]


def _mw3(t: Any, d: Any, xp: Any) -> Values:
    a, b = t[0], d - t[0]
    wave = xp.sin(0.75 * _PI * _ROOT2 * (b - a)) ** 2
    return [a, b], [d - 1.05 - 0.45 * wave**3, 0.85 - d + 0.3 * wave]


def _mw4(t: Any, d: Any, xp: Any) -> Values:
    f = _nested(1 - t, t, d)
    return f, [d - 1 - 0.4 * xp.sin(2.5 * _PI * (2 * f[-1] - d)) ** 8]


def _mw5(t: Any, d: Any, xp: Any) -> Values:
    a, b, angle = _on_circle(t, d, 1, xp)
    wave = xp.sin(6 * (_PI / 2 - 2 * abs(angle - _PI / 4)) ** 3)
    outer = d**2 - (1.7 - 0.2 * xp.sin(2 * angle)) ** 2
    return [a, b], [outer, (1 + 0.5 * wave) ** 2 - d**2, (1 - 0.45 * wave) ** 2 - d**2]


def _mw6(t: Any, d: Any, xp: Any) -> Values:
    a, b, angle = _on_circle(t, d, 1.1, xp)
    wave = xp.cos(6 * angle**4) ** 10
    return [a, b], [(a / (1 + 0.15 * wave)) ** 2 + (b / (1 + 0.75 * wave)) ** 2 - 1]


def _mw7(t: Any, d: Any, xp: Any) -> Values:
    a, b, angle = _on_circle(t, d, 1, xp)
    wave = xp.sin(4 * angle) ** 8
    return [a, b], [d**2 - (1.2 + 0.4 * wave**2) ** 2, (1.15 - 0.2 * wave) ** 2 - d**2]


def _mw8(t: Any, d: Any, xp: Any) -> Values:
    f = _nested(xp.sin(_PI / 2 * (1 - t)), xp.sin(_PI / 2 * t), d)
    return f, [d**2 - (1.25 - 0.5 * xp.sin(3 * _PI * t[0]) ** 2) ** 2]


def _mw9(t: Any, d: Any, xp: Any) -> Values:
    a, b = d * t[0], d * (1 - t[0] ** 0.6)
    first = (1 - 0.64 * a**2 - b) * (1 - 0.36 * a**2 - b)
    second = (1.35**2 - (a + 0.35) ** 2 - b) * (1.15**2 - (a + 0.15) ** 2 - b)
    return [a, b], [xp.minimum(first, second)]


def _between(a: Any, b: Any, one: tuple[float, float], other: tuple[float, float]) -> Any:
    """Negative between two parabolas, each given by its height and its curvature."""
    return (one[0] - one[1] * a**2 - b) * (other[0] - other[1] * a**2 - b)


def _mw10(t: Any, d: Any, xp: Any) -> Values:
    a, b = d * t[0], d * (1 - t[0] ** 2)
    band = functools.partial(_between, a, b)
    return [a, b], [-band((2, 4), (2, 8)), band((2, 2), (2, 16)), band((1, 1), (1.2, 1.2))]


def _mw11(t: Any, d: Any, xp: Any) -> Values:
    a, b, _ = _on_circle(t, d, _ROOT2, xp)
    band = functools.partial(_between, a, b)
    upper = [-band((3, 1), (3, 2)), band((3, 0.625), (3, 7))]
    return [a, b], [*upper, -band((1.62, 0.18), (1.125, 0.125)), band((2.07, 0.23), (0.63, 0.07))]


def _mw12(t: Any, d: Any, xp: Any) -> Values:
    a, b = d * t[0], d * (0.85 - 0.8 * t[0] - 0.08 * abs(xp.sin(3.2 * _PI * t[0])))

    def edge(height: float, slope: float, period: float) -> Any:
        return height - slope * a - b + 0.08 * xp.sin(2 * _PI * (b / height - a / period))

    inner = -edge(1, 0.625, 1.6) * edge(1.4, 0.875, 1.6)
    return [a, b], [inner, edge(1, 0.8, 1.5) * edge(1.8, 1.125, 1.6)]


def _mw13(t: Any, d: Any, xp: Any) -> Values:
    a, b = d * t[0], d * (5 - xp.exp(t[0]) - 0.5 * abs(xp.sin(3 * _PI * t[0])))
    room = 4 - 0.5 * xp.sin(3 * _PI * a) - b
    inner = -(room - a - a**2 / 2) * (room - 0.7 * a)
    return [a, b], [inner, (room + 1 - xp.exp(a)) * (room - 0.4 * a)]


def _mw14(t: Any, d: Any, xp: Any) -> Values:
    wave = 1.5 * xp.sin(1.1 * _PI * t**2)
    last = d * (6 - xp.exp(t) - wave).mean(0)
    return [*t, last], [last - (5.1 - t - t**2 / 2 - wave).mean(0)]


def _values(x: Array, shape: Callable, distance: Callable, m: int) -> Values:
    return shape(x[: m - 1] ** (len(x) if shape is _mw10 else 1), distance(x, m), jnp)


def _front(n_points: int, shape: Callable, m: int, upper: float) -> np.ndarray:
    """For many positions the least feasible distance, by steps of 0.004 and then by bisection."""
    import moocore

    def is_feasible(t: np.ndarray, d: Any) -> np.ndarray:
        return np.max(shape(t, d + 0 * t[0], np)[1], 0) <= 1e-12

    n = 4 * fronts.n_candidates(n_points)
    if m == 2:  # closer together at the ends, where the shapes are steep
        t = np.r_[1, upper * np.sin(np.linspace(0, _PI / 2, n)) ** 2][None]
    else:
        t = upper * np.clip(1.04 * fronts.quasi_random(n, m - 1).T - 0.02, 0, 1)
    high = np.full(t.shape[1], np.inf)
    for d in np.arange(1, 2, 0.004):
        unsettled = np.flatnonzero(np.isinf(high))
        high[unsettled[is_feasible(t[:, unsettled], d)]] = d
    t, high = t[:, np.isfinite(high)], high[np.isfinite(high)]
    for step in 0.004 / 2.0 ** np.arange(1, 24):
        high = np.where((high - step >= 1) & is_feasible(t, high - step), high - step, high)
    f = np.random.default_rng(0).permutation(
        moocore.filter_dominated(np.transpose(shape(t, high, np)[0]))
    )
    return fronts.spread(np.resize(f, (max(len(f), n_points + 2 * m), m)), n_points)


def _factory(
    shape: Callable, distance: Callable, summary: str, upper: float = 1
) -> Callable[..., Problem]:
    name, is_scalable = shape.__name__.lstrip("_"), shape in (_mw4, _mw8, _mw14)

    def make(n_var: int | None = None, n_obj: int = 2 + is_scalable) -> Problem:
        m = whole_number(f"{name}'s n_obj", n_obj, 2, 100 if is_scalable else 2)
        n = whole_number(
            "n_var", 12 + max(m, 3 - is_scalable) if n_var is None else n_var, m + 1, MAX_VARIABLES
        )
        fn, front = bind(_values, shape, distance, m), bind(_front, shape, m, upper)
        return Problem(fn, lower=np.zeros(n), upper=upper, constrained=True, name=name, front=front)

    make.__name__, make.__doc__ = name, summary
    return make


SUITE = (
    _factory(_mw1, _biased, "A line, cut into pieces."),
    _factory(_mw2, _multimodal, "A line, reached through narrow spikes."),
    _factory(_mw3, _linked, "A line, partly replaced by a constraint's edge."),
    _factory(_mw4, _biased, "A simplex, reached through narrow ridges."),
    _factory(_mw5, _biased, "Separate points of a circle."),
    _factory(_mw6, _multimodal, "Separate arcs of a circle.", 1.1),
    _factory(_mw7, _linked, "The wavy edge of a thin ring."),
    _factory(_mw8, _multimodal, "Separate bands of a sphere."),
    _factory(_mw9, _biased, "A constraint's edge, away from the unconstrained front."),
    _factory(_mw10, _multimodal, "Small feasible islands, which designs cover unevenly."),
    _factory(_mw11, _linked, "The edges of islands, and one isolated point.", _ROOT2),
    _factory(_mw12, _biased, "The wavy edge of a thin band."),
    _factory(_mw13, _multimodal, "A front in three pieces.", 1.5),
    _factory(_mw14, _linked, "A wavy surface in separate pieces.", 1.5),
)
