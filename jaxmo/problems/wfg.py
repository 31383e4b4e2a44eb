"""The WFG problems, for any number of objectives.

S. Huband, P. Hingston, L. Barone and L. While, "A review of multiobjective test problems and a
scalable test problem toolkit", IEEE Transactions on Evolutionary Computation 10(5), 2006.
The first `n_position` variables place a design along the front; the others set its distance.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_OBJECTIVES, MAX_VARIABLES, whole_number
from jaxmo.core.problem import Problem
from jaxmo.problems import fronts
from jaxmo.problems.common import bind
from jaxmo.problems.dtlz import products

_OPTIMUM = 0.35


# The toolkit's transformations, each from [0, 1] to [0, 1], written piece by piece.
def _from_optimum(y: Array) -> Array:
    """s_linear."""
    return jnp.maximum((_OPTIMUM - y) / _OPTIMUM, (y - _OPTIMUM) / (1 - _OPTIMUM))


def _deceptive(y: Array) -> Array:
    """s_decept: a narrow well at the optimum, and wide slopes down to both bounds."""
    knots = jnp.array([0, _OPTIMUM - 0.001, _OPTIMUM, _OPTIMUM + 0.001, 1])
    return jnp.interp(y, knots, jnp.array([0.05, 1, 0, 1, 0.05]))


def _multimodal(y: Array, hills: float) -> Array:
    """s_multi, with 30 minima."""
    t = _from_optimum(y)
    return (2 * jnp.sin(30.5 * jnp.pi * t) ** 2 + hills * t**2) / (hills + 2)


def _flat(y: Array) -> Array:
    """b_flat."""
    return jnp.interp(y, jnp.array([0, 0.75, 0.85, 1]), jnp.array([0, 0.8, 0.8, 1]))


def _biased(y: Array, by: Array) -> Array:
    """b_param."""
    return y ** jnp.where(by <= 0.5, 0.02 + 1.96 * by, 98 * by - 48)


def _entangled(y: Array) -> Array:
    """r_nonsep over the whole last axis."""
    n = y.shape[-1]
    half = -(-n // 2)
    gaps = abs(y[..., :, None] - y[..., None, :]).sum((-2, -1))
    return (y.sum(-1) + gaps) / (half * (1 + 2 * n - 2 * half))


def _mean(y: Array) -> Array:
    return y.mean(-1)


def _mean_of_later(y: Array) -> Array:
    """For each variable but the last."""
    return jnp.cumsum(y[:0:-1])[::-1] / jnp.arange(len(y) - 1, 0, -1, dtype=float)


def _reduce(how: Callable[[Array], Array], position: Array, distance: Array, m: int) -> Array:
    return jnp.append(how(position.reshape(m - 1, -1)), how(distance))


# Shapes, on the last axis, in JAX or NumPy.
def _concave(x: Any, xp: Any) -> Any:
    return products(xp.sin(np.pi / 2 * x), xp.sin(np.pi / 2 * (1 - x)), xp)


def _linear(x: Any, xp: Any) -> Any:
    return products(x, 1 - x, xp)


def _convex(x: Any, last: Any, xp: Any) -> Any:
    h = products(1 - xp.sin(np.pi / 2 * (1 - x)), 1 - xp.sin(np.pi / 2 * x), xp)
    return xp.concatenate([h[..., :-1], xp.maximum(last, 0)], axis=-1)


def _mixed(x: Any, xp: Any) -> Any:
    return _convex(x, 1 - x[..., :1] + xp.sin(10 * np.pi * x[..., :1]) / (10 * np.pi), xp)


def _disconnected(x: Any, xp: Any) -> Any:
    return _convex(x, 1 - x[..., :1] * xp.cos(5 * np.pi * x[..., :1]) ** 2, xp)


# Each problem turns the variables, scaled to [0, 1], into m - 1 positions and one distance.
def _wfg1(z: Array, m: int, k: int) -> Array:
    """Of the variables unscaled: the power would turn the rounding of that into 0.7."""
    widths, weights = _twice_the_index(len(z)), jnp.arange(1.0, len(z) + 1)
    optimum = _OPTIMUM * widths
    nearest = optimum.astype(z.dtype)
    gap = (z - nearest) / widths - (optimum - nearest) / widths
    is_optimal = abs(gap) <= np.finfo(float).eps / 2  # for some, no float is exactly
    distance = jnp.where(is_optimal, 0, _flat(jnp.maximum(-gap / _OPTIMUM, gap / (1 - _OPTIMUM))))
    y = jnp.append(z[:k] / widths[:k], distance[k:]) ** 0.02 * weights
    return _reduce(_mean, y[:k], y[k:], m) / _reduce(_mean, weights[:k], weights[k:], m)


def _wfg2(y: Array, m: int, k: int) -> Array:
    return _reduce(_mean, y[:k], _entangled(_from_optimum(y[k:]).reshape(-1, 2)), m)


def _wfg3(y: Array, m: int, k: int) -> Array:
    t = _wfg2(y, m, k)
    return t.at[1:-1].set(t[-1] * (t[1:-1] - 0.5) + 0.5)


def _wfg4(y: Array, m: int, k: int) -> Array:
    y = _multimodal(y, 10)
    return _reduce(_mean, y[:k], y[k:], m)


def _wfg5(y: Array, m: int, k: int) -> Array:
    y = _deceptive(y)
    return _reduce(_mean, y[:k], y[k:], m)


def _wfg6(y: Array, m: int, k: int) -> Array:
    return _reduce(_entangled, y[:k], _from_optimum(y[k:]), m)


def _wfg7(y: Array, m: int, k: int) -> Array:
    return _reduce(_mean, _biased(y[:k], _mean_of_later(y)[:k]), _from_optimum(y[k:]), m)


def _wfg8(y: Array, m: int, k: int) -> Array:
    mean_of_earlier = _mean_of_later(y[::-1])[::-1]
    return _reduce(_mean, y[:k], _from_optimum(_biased(y[k:], mean_of_earlier[k - 1 :])), m)


def _wfg9(y: Array, m: int, k: int) -> Array:
    y = y.at[:-1].set(_biased(y[:-1], _mean_of_later(y)))
    return _reduce(_entangled, _deceptive(y[:k]), _multimodal(y[k:], 95), m)


def _values(z: Array, transform: Callable, shape: Callable, m: int, k: int) -> Array:
    widths = _twice_the_index(len(z))
    y = jnp.clip(z, 0, widths) if transform is _wfg1 else jnp.clip(z / widths, 0, 1)
    t = jnp.clip(transform(y, m, k), 0, 1)
    return t[-1] + _twice_the_index(m) * shape(t[:-1], jnp)


def _twice_the_index(n: int) -> np.ndarray:
    return 2.0 * np.arange(1, n + 1)


def _front(n_points: int, shape: Callable, m: int) -> np.ndarray:
    if shape is _concave:
        h = fronts.sphere(n_points, m)
    elif shape is _linear:
        h = _linear(np.linspace(0, 1, n_points)[:, None], np)
    else:
        h = _convex_front(n_points, shape, m)
    return h * _twice_the_index(m)


def _convex_front(n_points: int, shape: Callable, m: int) -> np.ndarray:
    """The two-objective curve, whose first objective is shared out by the other positions."""
    curve = shape(fronts.dense_grid(n_points)[:, None], np)
    if m == 2:
        return fronts.along_curve(curve, n_points)
    u = fronts.quasi_random(fronts.n_candidates(n_points), m - 1)
    u = np.vstack([u ** (1 / np.arange(m - 1, 0, -1)), np.tri(m, m - 1, -1)])
    edge = fronts.along_curve(curve, 20_000)[(u[:, 0] * 19_999).astype(int)]
    shares = _convex(u[:, 1:], 1 - np.sin(np.pi / 2 * u[:, 1:2]), np)
    return fronts.spread(np.column_stack([edge[:, :1] * shares, edge[:, 1]]), n_points)


def _factory(transform: Callable, shape: Callable, summary: str) -> Callable[..., Problem]:
    name = transform.__name__.lstrip("_")

    def make(n_var: int | None = None, n_obj: int = 3, n_position: int | None = None) -> Problem:
        m = whole_number("n_obj", n_obj, 2, MAX_OBJECTIVES)
        k = (
            max(2 * (m - 1), 4)
            if n_position is None
            else whole_number("n_position", n_position, 1, MAX_VARIABLES)
        )
        n = (
            k + 20
            if n_var is None
            else whole_number(f"n_var with {k} positions", n_var, k + 1, MAX_VARIABLES)
        )
        if k % (m - 1):
            raise ValueError(f"n_position must be a multiple of n_obj - 1 = {m - 1}, not {k}")
        if transform in (_wfg2, _wfg3) and (n - k) % 2:
            raise ValueError(f"{name} pairs its distance variables: make n_var - {k} even")
        fn = bind(_values, transform, shape, m, k)
        # Above two objectives WFG3's line is only part of its front.
        front = None if transform is _wfg3 and m > 2 else bind(_front, shape, m)
        return Problem(fn, lower=0, upper=_twice_the_index(n), name=name, front=front)

    make.__name__, make.__doc__ = name, summary
    return make


SUITE = (
    _factory(_wfg1, _mixed, "A convex and mixed front, with strong bias and flat regions."),
    _factory(_wfg2, _disconnected, "A convex front in pieces; not separable."),
    _factory(_wfg3, _linear, "A degenerate linear front; not separable."),
    _factory(_wfg4, _concave, "An ellipsoid behind many local fronts."),
    _factory(_wfg5, _concave, "An ellipsoid; deceptive."),
    _factory(_wfg6, _concave, "An ellipsoid; not separable."),
    _factory(_wfg7, _concave, "An ellipsoid whose positions depend on the distance."),
    _factory(_wfg8, _concave, "An ellipsoid whose distance depends on the positions."),
    _factory(_wfg9, _concave, "An ellipsoid; deceptive, multimodal and not separable."),
)
