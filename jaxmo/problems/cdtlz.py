"""The constrained DTLZ problems.

H. Jain and K. Deb, "An evolutionary many-objective optimization algorithm using reference-point
based nondominated sorting approach, part II", IEEE Transactions on Evolutionary Computation 18(4),
2014.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.problem import Problem
from jaxmo.problems import dtlz, fronts


def _c1dtlz1(x: Array, m: int) -> tuple[Array, Array]:
    f = dtlz.dtlz1_values(x, m)
    return f, f[-1] / 0.6 + f[:-1].sum() / 0.5 - 1


def _c1dtlz3(x: Array, m: int) -> tuple[Array, Array]:
    f, outer = dtlz.dtlz3_values(x, m), 9 if m < 5 else 12.5 if m <= 12 else 15
    return f, (16 - (f**2).sum()) * ((f**2).sum() - outer**2)


def _outside_the_caps(f: Any, xp: Any) -> Any:
    """Feasible are the balls around each corner of the sphere and around its middle."""
    m = f.shape[-1]
    corner = (f**2).sum(-1) + 1 - 2 * f.max(-1)
    return xp.minimum(corner, ((f - m**-0.5) ** 2).sum(-1)) - {2: 0.2, 3: 0.4}.get(m, 0.5) ** 2


def _c2dtlz2(x: Array, m: int) -> tuple[Array, Array]:
    f = dtlz.dtlz2_values(x, m)
    return f, _outside_the_caps(f, jnp)


def _c3dtlz1(x: Array, m: int) -> tuple[Array, Array]:
    f = dtlz.dtlz1_values(x, m)
    return f, 1 - f.sum() - f


def _c3dtlz4(x: Array, m: int) -> tuple[Array, Array]:
    f = dtlz.dtlz4_values(x, m)
    return f, 1 - (f**2).sum() + 0.75 * f**2


def _caps_front(n_points: int, m: int) -> np.ndarray:
    n = fronts.n_candidates(n_points)
    f = fronts.sphere_candidates(4 * n, m)
    # At many objectives the caps are a tiny part of the sphere, so points are also drawn in.
    centres = np.vstack([np.eye(m), np.full(m, m**-0.5)])
    pull = fronts.quasi_random(len(f), m + 1)[:, -1:]
    near = pull * centres[np.arange(len(f)) % (m + 1)] + (1 - pull) * f
    f = np.vstack([f, near / np.linalg.norm(near, axis=1, keepdims=True), centres])
    return fronts.spread(f[_outside_the_caps(f, np) <= 0], n_points)


def _planes_front(n_points: int, m: int) -> np.ndarray:
    f = fronts.simplex(n_points, m)
    return f / (1 + f.min(1, keepdims=True))


def _ellipsoids_front(n_points: int, m: int) -> np.ndarray:
    f = fronts.sphere_candidates(fronts.n_candidates(n_points), m)
    return fronts.spread(f / np.sqrt(1 - 0.75 * f.max(1, keepdims=True) ** 2), n_points)


def _factory(fn: Callable, front: Callable, k: int, summary: str) -> Callable[..., Problem]:
    name = fn.__name__.lstrip("_")

    def make(n_var: int | None = None, n_obj: int = 3) -> Problem:
        return dtlz.scalable(name, fn, front, k, n_var, n_obj, constrained=True)

    make.__name__, make.__doc__ = name, summary
    return make


SUITE = (
    _factory(_c1dtlz1, dtlz.plane_front, 5, "DTLZ1, feasible only near its front."),
    _factory(_c1dtlz3, fronts.sphere, 10, "DTLZ3 behind an infeasible shell."),
    _factory(_c2dtlz2, _caps_front, 10, "DTLZ2, feasible only in separate caps."),
    _factory(_c3dtlz1, _planes_front, 5, "A front made of the constraints' planes."),
    _factory(_c3dtlz4, _ellipsoids_front, 5, "A front made of the constraints' ellipsoids."),
)
