"""Sharing a population out among reference directions."""

import jax.numpy as jnp
from jax import Array

from jaxmo.kernels.order import as_integers, precedes
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.pareto.neighbours import nearest_row, squared_distances


def unit(vectors: Array) -> tuple[Array, Array]:
    """Vectors `(n_obj, n)` at length 1, and their lengths `(n,)`."""
    length = jnp.sqrt((vectors**2).sum(0))
    return vectors / jnp.where(length > 0, length, 1), length


def angle_of(squared_chord: Array) -> Array:
    """Between unit vectors. From the chord, since a cosine loses small angles in float32."""
    return 2 * jnp.arcsin(jnp.sqrt(jnp.minimum(squared_chord, 4)) / 2)


def associate(place: Array, directions: Array) -> tuple[Array, Array, Array]:
    """For points `(n_obj, n)`: the nearest of the unit `directions` `(n_obj, k)`.

    Also the squared chord between the two unit vectors, and the point's length.
    """
    heading, length = unit(place)
    niche = nearest_row(squared_distances(directions, heading, jnp.ones(directions.shape[1], bool)))
    return (
        niche,
        ((heading - directions.at[:, niche].get(mode="promise_in_bounds")) ** 2).sum(0),
        length,
    )


def place_in_niche(niche: Array, cost: Array) -> Array:
    """`(n,)`: how many rows of the same niche cost less, or as much and come earlier."""
    rows = niche, as_integers(cost), jnp.arange(len(niche), dtype=jnp.int32)

    def is_ahead(a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
        return ((a[0] == b[0]) & precedes(a[1], b[1], a[2] < b[2])).astype(jnp.int32)

    return reduce_pairs("sum", is_ahead, rows, rows)


def best_of_columns(cost: Array, allowed: Array, violation: Array | None) -> Array:
    """For each column of `cost` `(n, k)`, the allowed row of least `violation`, then cost."""
    largest = jnp.finfo(cost.dtype).max
    if violation is not None:
        excess = jnp.where(allowed, violation[:, None], jnp.inf)
        allowed &= excess == reduce_pairs("min", lambda v, _: v, excess, excess[0])
    return nearest_row(jnp.where(allowed, jnp.where(cost < largest, cost, largest), jnp.inf))
