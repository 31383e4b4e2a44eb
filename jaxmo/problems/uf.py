"""The UF problems, whose optimal designs lie on curves and surfaces that twist through the box.

Q. Zhang, A. Zhou, S. Zhao, P. N. Suganthan, W. Liu and S. Tiwari, "Multiobjective optimization
test instances for the CEC 2009 special session and competition", report CES-487, Essex, 2008.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_VARIABLES, whole_number
from jaxmo.core.problem import Problem
from jaxmo.problems import fronts
from jaxmo.problems.zdt import concave_front, convex_front


def _numbers(x: Array, n_obj: int) -> np.ndarray:
    """The report's j, from 1, of the distance variables."""
    return np.arange(n_obj, len(x) + 1).astype(x.dtype)


def _shares(terms: Array, n_obj: int) -> list[Array]:
    """The distance variables' terms, dealt out to the objectives in turn from the last one."""
    return [terms[(k + 1) % n_obj :: n_obj] for k in range(n_obj)]


def _means(terms: Array, n_obj: int = 2) -> Array:
    return jnp.stack([2 * share.mean() for share in _shares(terms, n_obj)])


def _rippled(y: Array, x: Array) -> Array:
    waves = jnp.cos(20 * jnp.pi * y / np.sqrt(_numbers(x, 2)))
    pairs = zip(_shares(y**2, 2), _shares(waves, 2), strict=True)
    return jnp.stack([(8 * s.sum() + 4 * (1 - w.prod())) / len(s) for s, w in pairs])


def _angles(x: Array) -> Array:
    return jnp.pi * (6 * x[0] + _numbers(x, 2) / len(x))


def _off_curve(x: Array) -> Array:
    return x[1:] - jnp.sin(_angles(x))


def _off_surface(x: Array) -> Array:
    return x[2:] - 2 * x[1] * jnp.sin(jnp.pi * (2 * x[0] + _numbers(x, 3) / len(x)))


def _convex(x: Array) -> Array:
    return jnp.stack([x[0], 1 - jnp.sqrt(x[0])])


def _linear(t: Array) -> Array:
    return jnp.stack([t, 1 - t])


def _spherical(x: Array) -> Array:
    sin, cos = jnp.sin(jnp.pi / 2 * x[:2]), jnp.sin(jnp.pi / 2 * (1 - x[:2]))
    return jnp.stack([cos[0] * cos[1], cos[0] * sin[1], sin[0]])


def _uf1(x: Array) -> Array:
    return _convex(x) + _means(_off_curve(x) ** 2)


def _uf2(x: Array) -> Array:
    angles = _angles(x)
    radius = 0.3 * x[0] * (x[0] * jnp.cos(4 * angles) + 2)
    turn = jnp.where(_numbers(x, 2) % 2 == 1, jnp.cos(angles), jnp.sin(angles))
    return _convex(x) + _means((x[1:] - radius * turn) ** 2)


def _uf3(x: Array) -> Array:
    powers = 0.5 + 1.5 * (_numbers(x, 2) - 2) / (len(x) - 2)
    return _convex(x) + _rippled(x[1:] - x[0] ** powers, x)


def _uf4(x: Array) -> Array:
    y = abs(_off_curve(x))
    return jnp.stack([x[0], 1 - x[0] ** 2]) + _means(y / (1 + jnp.exp(2 * y)))


def _uf5(x: Array) -> Array:
    y, bumps = _off_curve(x), 0.15 * abs(jnp.sin(20 * jnp.pi * x[0]))
    return _linear(x[0]) + bumps + _means(2 * y**2 + 2 * jnp.sin(2 * jnp.pi * y) ** 2)


def _uf6(x: Array) -> Array:
    bumps = jnp.maximum(0.7 * jnp.sin(4 * jnp.pi * x[0]), 0)
    return _linear(x[0]) + bumps + _rippled(_off_curve(x), x)


def _uf7(x: Array) -> Array:
    return _linear(x[0] ** 0.2) + _means(_off_curve(x) ** 2)


def _uf8(x: Array) -> Array:
    return _spherical(x) + _means(_off_surface(x) ** 2, 3)


def _uf9(x: Array) -> Array:
    bump = 0.55 * jnp.maximum(1 - 4 * (2 * x[0] - 1) ** 2, 0)
    return jnp.append((bump + _linear(x[0])) * x[1], 1 - x[1]) + _means(_off_surface(x) ** 2, 3)


def _uf10(x: Array) -> Array:
    y = _off_surface(x)
    return _spherical(x) + _means(4 * y**2 + 2 * jnp.sin(4 * jnp.pi * y) ** 2, 3)


def _on_line(f1: np.ndarray) -> np.ndarray:
    return np.stack([f1, 1 - f1], 1)


def _uf5_front(n_points: int) -> np.ndarray:
    return _on_line(np.round(np.linspace(0, 20, n_points)) / 20)


def _uf6_front(n_points: int) -> np.ndarray:
    t = np.linspace(0.25, 0.75, n_points - 1)
    return _on_line(np.r_[0, np.where(t > 0.5, t + 0.25, t)])


def _uf7_front(n_points: int) -> np.ndarray:
    return _on_line(np.linspace(0, 1, n_points))


def _uf9_front(n_points: int) -> np.ndarray:
    f = fronts.simplex_candidates(3 * fronts.n_candidates(n_points), 3)
    return fronts.spread(f[(3 * f[:, 0] <= f[:, 1]) | (f[:, 0] >= 3 * f[:, 1])], n_points)


def _sphere_front(n_points: int) -> np.ndarray:
    return fronts.sphere(n_points, 3)


def _factory(
    fn: Callable, front: Callable, n_obj: int, box: tuple[int, int], summary: str
) -> Callable[..., Problem]:
    name = fn.__name__.lstrip("_")

    def make(n_var: int = 30) -> Problem:
        is_position = (
            np.arange(whole_number("n_var", n_var, 2 * n_obj - 1, MAX_VARIABLES)) < n_obj - 1
        )
        lower, upper = np.where(is_position, 0, box[0]), np.where(is_position, 1, box[1])
        return Problem(fn, lower=lower, upper=upper, name=name, front=front)

    make.__name__, make.__doc__ = name, summary
    return make


SUITE = (
    _factory(_uf1, convex_front, 2, (-1, 1), "A convex front from a sine curve of designs."),
    _factory(_uf2, convex_front, 2, (-1, 1), "A convex front from a spiral of designs."),
    _factory(_uf3, convex_front, 2, (0, 1), "A convex front behind many local ones."),
    _factory(_uf4, concave_front, 2, (-2, 2), "A concave front in a narrow valley."),
    _factory(_uf5, _uf5_front, 2, (-1, 1), "A front of 21 points."),
    _factory(_uf6, _uf6_front, 2, (-1, 1), "A front of one point and two pieces."),
    _factory(_uf7, _uf7_front, 2, (-1, 1), "A straight front that designs cover unevenly."),
    _factory(_uf8, _sphere_front, 3, (-2, 2), "A sphere from a twisted surface of designs."),
    _factory(_uf9, _uf9_front, 3, (-2, 2), "Two parts of a plane."),
    _factory(_uf10, _sphere_front, 3, (-2, 2), "A sphere behind many local ones."),
)
