"""Sharing a population out among reference directions."""

import jax.numpy as jnp
from jax import Array

from jaxmo.kernels.groups import least_in_group
from jaxmo.kernels.native import materialize
from jaxmo.kernels.order import as_integers, row_numbers
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.pareto.neighbours import least_of_columns, nearest_row, squared_distances


def unit(vectors: Array) -> tuple[Array, Array]:
    """Vectors `(n_obj, n)` at length 1, and their lengths `(n,)`."""
    length = jnp.sqrt((vectors**2).sum(0))
    return vectors / jnp.where(length > 0, length, 1)[None], length


def angle_of(squared_chord: Array) -> Array:
    """Between unit vectors. From the chord, since a cosine loses small angles in float32."""
    return 2 * jnp.arcsin(jnp.sqrt(jnp.minimum(squared_chord, 4)) / 2)


def associate(place: Array, directions: Array) -> tuple[Array, Array, Array]:
    """For points `(n_obj, n)`: the nearest of the unit `directions` `(n_obj, k)`.

    Also the squared chord between the two unit vectors, and the point's length.
    """
    heading, length, directions = materialize((*unit(place), directions))
    niche = nearest_row(squared_distances(directions, heading, jnp.ones(directions.shape[1], bool)))
    return (
        niche,
        ((heading - directions.at[:, niche].get(mode="promise_in_bounds")) ** 2).sum(0),
        length,
    )


def first_in_niche(niche: Array, cost: Array) -> Array:
    """`(n,)`: in each niche, the first row of least cost. There are at most n niches."""
    cost, rows = materialize(as_integers(cost)), row_numbers(niche)
    contenders = jnp.where(cost == least_in_group(cost, niche), rows, len(rows))
    return rows == least_in_group(contenders, niche)


def place_in_niche(niche: Array, cost: Array) -> Array:
    """`(n,)`: how many rows of the same niche cost less."""
    rows = niche, as_integers(cost)

    def is_ahead(a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
        return ((a[0] == b[0]) & (a[1] < b[1])).astype(jnp.int32)

    return reduce_pairs("sum", is_ahead, rows, rows)


def best_offer(own: Array, offers: Array, offered: Array, violations: list[Array] | None) -> Array:
    """For each of n holders of a cost `own` `(n,)`: its own number, or n plus the row to take.

    `offers` and `offered` are `(k, n)`; `violations` holds the holders' and the rows'. The least
    violation wins, then the least cost, and then the holder.
    """
    largest, n = jnp.finfo(own.dtype).max, len(own)
    own = jnp.where(own < largest, own, largest)
    if violations is not None:
        excess = jnp.where(offered, violations[1][:, None], jnp.inf)
        least = jnp.minimum(violations[0], reduce_pairs("min", lambda v, _: v, excess, own))
        offered &= excess == least[None]
        own = jnp.where(violations[0] == least, own, jnp.inf)
    cost, row = least_of_columns(
        jnp.where(offered, jnp.where(offers < largest, offers, largest), jnp.inf)
    )
    return jnp.where(cost < own, n + row, row_numbers(own))
