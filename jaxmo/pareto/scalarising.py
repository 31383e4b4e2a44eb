"""One value for a point and a weight vector (Zhang and Li, 2007).

Points `(n_obj, ...)` lie beyond the ideal at 0, and broadcast with the weights `(n_obj, k)`.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmo.kernels.arrays import for_each
from jaxmo.kernels.native import materialize
from jaxmo.pareto.niches import unit


def tchebycheff(place: Array, weights: Array) -> Array:
    """The largest ratio of an objective to its weight."""
    stretch = materialize(1 / jnp.maximum(weights, 1e-4))
    ratios = (f * for_each(s, f) for f, s in zip(place, stretch, strict=True))
    return functools.reduce(jnp.maximum, ratios)


def penalty_boundary(place: Array, weights: Array, theta: Any) -> Array:
    """The distance along the weight vector, plus `theta` times the distance from it."""
    pairs = [(f, for_each(w, f)) for f, w in zip(place, materialize(unit(weights)[0]), strict=True)]
    along = functools.reduce(jnp.add, (f * w for f, w in pairs))
    return along + theta * jnp.sqrt(sum((f - along * w) ** 2 for f, w in pairs))
