"""The three test functions of Coello Coello and Salazar Lechuga (2002)."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.problem import Problem
from jaxmo.problems import fronts
from jaxmo.problems.zdt import convex_front


def _disconnected(x: Array) -> tuple[Array, Array]:
    g = 1 + 10 * x[1]
    return x[0], g - x[0] ** 2 / g - x[0] * jnp.sin(8 * jnp.pi * x[0])


def _piecewise(x: Array) -> tuple[Array, Array]:
    t = x[0]
    return jnp.select([t <= 1, t <= 3, t <= 4], [-t, t - 2, 4 - t], t - 4), (t - 5) ** 2


def _multifrontal(x: Array) -> tuple[Array, Array]:
    g = 1 + x[1] ** 2 + 20 * jnp.sin(jnp.pi * x[1]) ** 2  # 11 + x^2 - 10 cos(2 pi x)
    return x[0], g * (1 - jnp.sqrt(x[0] / g))


def _piecewise_front(n_points: int) -> np.ndarray:
    f1 = 2 * fronts.dense_grid(n_points) - 1
    x = np.where(f1 < 0, f1 + 2, f1 + 4)
    return fronts.along_curve(np.stack([f1, (x - 5) ** 2], axis=1), n_points)


_disconnected_front = fronts.of_graph(lambda f1: 1 - f1**2 - f1 * np.sin(8 * np.pi * f1))


def coello1() -> Problem:
    """Deb's front in four pieces."""
    return Problem(_disconnected, lower=[0, 0], upper=1, name="coello1", front=_disconnected_front)


def coello2() -> Problem:
    """Schaffer's second problem: a front in two pieces."""
    return Problem(_piecewise, lower=[-5], upper=[10], name="coello2", front=_piecewise_front)


def coello3() -> Problem:
    """Deb's convex front behind 60 local ones."""
    return Problem(_multifrontal, lower=[0, -30], upper=[1, 30], name="coello3", front=convex_front)


SUITE = (coello1, coello2, coello3)
