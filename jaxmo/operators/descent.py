"""Directions in which several functions fall at once. Each function here handles one design."""

import jax.numpy as jnp
from jax import Array, lax

_SWEEPS = 40


def normalised(gradients: Array) -> tuple[Array, Array]:
    """Rows `(k, n_var)` at length 1, and their lengths; rows of zeros stay so."""
    largest = abs(gradients).max(1, keepdims=True)  # taken out first, so that squares stay finite
    scaled = gradients / jnp.where(largest > 0, largest, 1)
    length = jnp.sqrt((scaled**2).sum(1, keepdims=True))
    return scaled / jnp.where(length > 0, length, 1), (largest * length)[:, 0]


def nearest_step(step: Array, normals: Array, limits: Array) -> Array:
    """The nearest step `(n_var,)` with `normals @ step <= limits`, by Hildreth's method.

    The normals `(k, n_var)` have length 1, or are zero and then ignored.
    """
    gram = jnp.matmul(normals, normals.T, precision="highest")
    excess = jnp.where(normals.any(1), (normals * step[None]).sum(1) - limits, 0)

    def adjust(turn: Array, push: Array) -> Array:
        i = turn % len(push)
        return push.at[i].set(jnp.maximum(push[i] + excess[i] - (gram[i] * push).sum(), 0))

    push = lax.fori_loop(0, _SWEEPS * len(normals), adjust, jnp.zeros(len(normals)))
    return step - (push[:, None] * normals).sum(0)


def common_gradient(gradients: Array) -> Array:
    """A vector `(n_var,)` against which no function rises; zero at a Pareto-stationary design.

    It is the mean of the unit gradients `(k, n_var)`, moved into the cone of common ascent.
    """
    mean = gradients.sum(0) / jnp.maximum(gradients.any(1).sum(dtype=float), 1)
    return -nearest_step(-mean, gradients, jnp.zeros(len(gradients)))
