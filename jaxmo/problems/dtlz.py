"""The DTLZ problems, for any number of objectives.

K. Deb, L. Thiele, M. Laumanns and E. Zitzler, "Scalable test problems for evolutionary
multiobjective optimization", in Evolutionary Multiobjective Optimization, Springer, 2005.
The first `n_obj - 1` variables place a design along the front; the others set its distance.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_OBJECTIVES, MAX_VARIABLES, whole_number
from jaxmo.core.problem import Problem
from jaxmo.kernels.arrays import sin_turns
from jaxmo.kernels.native import materialize
from jaxmo.problems import fronts
from jaxmo.problems.common import bind


def products(factors: Any, ends: Any, xp: Any = jnp) -> Any:
    """The pattern a1 a2 a3, a1 a2 b3, a1 b2, b1 of `factors` a and `ends` b, on the last axis."""
    running, columns = 1.0, []
    for i in range(factors.shape[-1]):
        columns.append(running * ends[..., i])
        running = running * factors[..., i]
    return xp.stack([running, *columns[::-1]], axis=-1)


def on_sphere(turns: Array) -> Array:
    """The point of the unit sphere whose angles are these fractions of a right angle."""
    # The cosine is taken as a sine, because cos(pi / 2) is negative in float32, and a negative
    # objective makes poor designs on the boundary non-dominated.
    cos, sin = materialize(sin_turns(jnp.stack([1 - turns, turns])))
    return products(cos, sin)


def _multimodal(x: Array) -> Array:
    # 1 - cos(2a) is written as 2 sin(a)^2, which does not cancel near the optimum.
    return 100 * ((x - 0.5) ** 2 + 2 * jnp.sin(10 * jnp.pi * (x - 0.5)) ** 2).sum()


def _bowl(x: Array) -> Array:
    return ((x - 0.5) ** 2).sum()


def _degenerate(position: Array, g: Array) -> Array:
    turns = jnp.concatenate([position[:1], (1 + 2 * g * position[1:]) / (2 + 2 * g)])
    return (1 + g) * on_sphere(turns)


def dtlz1_values(x: Array, m: int) -> Array:
    return 0.5 * (1 + _multimodal(x[m - 1 :])) * products(x[: m - 1], 1 - x[: m - 1])


def dtlz2_values(x: Array, m: int) -> Array:
    return (1 + _bowl(x[m - 1 :])) * on_sphere(x[: m - 1])


def dtlz3_values(x: Array, m: int) -> Array:
    return (1 + _multimodal(x[m - 1 :])) * on_sphere(x[: m - 1])


def _hundredth_power(x: Array) -> Array:
    """In float32 it would be 0 on 42% of the range, and such designs would tie.

    So below 1e-12 it falls more slowly, which keeps their order.
    """
    return x**100 if x.dtype != jnp.float32 else jnp.maximum(x**100, 1e-12 * x**10)


def dtlz4_values(x: Array, m: int) -> Array:
    return (1 + _bowl(x[m - 1 :])) * on_sphere(_hundredth_power(x[: m - 1]))


def _dtlz5_values(x: Array, m: int) -> Array:
    return _degenerate(x[: m - 1], _bowl(x[m - 1 :]))


def _dtlz6_values(x: Array, m: int) -> Array:
    return _degenerate(x[: m - 1], (x[m - 1 :] ** 0.1).sum())


def in_pieces(f: Array, g: Array) -> Array:
    """With a last objective that waves along the others."""
    return jnp.append(f, (len(f) + 1) * (1 + g) - (f * (1 + jnp.sin(3 * jnp.pi * f))).sum())


def _dtlz7_values(x: Array, m: int) -> Array:
    return in_pieces(x[: m - 1], 1 + 9 * x[m - 1 :].mean())


def plane_front(n_points: int, m: int) -> np.ndarray:
    return 0.5 * fronts.simplex(n_points, m)


def _curve_front(n_points: int, m: int) -> np.ndarray:
    turns = np.full((n_points, m - 1), 0.5)
    turns[:, 0] = np.linspace(0, 1, n_points)
    return products(np.sin(np.pi / 2 * (1 - turns)), np.sin(np.pi / 2 * turns), np)


def pieces_front(n_points: int, m: int) -> np.ndarray:
    # The last objective is a sum of one term per other objective, so the front is the product
    # of the two-objective problem's.
    edge = fronts.of_graph(lambda f1: 2 - f1 * (1 + np.sin(3 * np.pi * f1)))
    if m == 2:
        return edge(n_points) + np.array([0, 2])
    n, curve = fronts.n_candidates(n_points), edge(20_000)
    at = (fronts.quasi_random(n, m - 1) * len(curve)).astype(int)
    corners = (len(curve) - 1) * np.vstack([np.zeros(m - 1, int), np.ones(m - 1, int)])
    f = curve[np.vstack([at, corners])]
    return fronts.spread(np.column_stack([f[..., 0], 2 + f[..., 1].sum(1)]), n_points)


def scalable(
    name: str, fn: Callable, front: Callable, k: int, n_var: int | None, n_obj: int, **options: Any
) -> Problem:
    """A problem on the unit cube with, by default, `k` distance variables."""
    m = whole_number("n_obj", n_obj, 2, MAX_OBJECTIVES)
    n = (
        m - 1 + k
        if n_var is None
        else whole_number(f"n_var at {m} objectives", n_var, m, MAX_VARIABLES)
    )
    # Above three objectives the curve of DTLZ5 and DTLZ6 is only part of the front.
    known = None if front is _curve_front and m > 3 else bind(front, m)
    return Problem(bind(fn, m), lower=np.zeros(n), upper=1, name=name, front=known, **options)


def dtlz1(n_var: int | None = None, n_obj: int = 3) -> Problem:
    """A plane behind many local fronts."""
    return scalable("dtlz1", dtlz1_values, plane_front, 5, n_var, n_obj)


def dtlz2(n_var: int | None = None, n_obj: int = 3) -> Problem:
    """A sphere."""
    return scalable("dtlz2", dtlz2_values, fronts.sphere, 10, n_var, n_obj)


def dtlz3(n_var: int | None = None, n_obj: int = 3) -> Problem:
    """A sphere behind many local fronts."""
    return scalable("dtlz3", dtlz3_values, fronts.sphere, 10, n_var, n_obj)


def dtlz4(n_var: int | None = None, n_obj: int = 3) -> Problem:
    """A sphere onto whose edges most designs fall."""
    return scalable("dtlz4", dtlz4_values, fronts.sphere, 10, n_var, n_obj)


def dtlz5(n_var: int | None = None, n_obj: int = 3) -> Problem:
    """A front that is only a curve."""
    return scalable("dtlz5", _dtlz5_values, _curve_front, 10, n_var, n_obj)


def dtlz6(n_var: int | None = None, n_obj: int = 3) -> Problem:
    """The same curve, harder to reach."""
    return scalable("dtlz6", _dtlz6_values, _curve_front, 10, n_var, n_obj)


def dtlz7(n_var: int | None = None, n_obj: int = 3) -> Problem:
    """A front in 2^(n_obj - 1) pieces."""
    return scalable("dtlz7", _dtlz7_values, pieces_front, 20, n_var, n_obj)


SUITE = (dtlz1, dtlz2, dtlz3, dtlz4, dtlz5, dtlz6, dtlz7)
