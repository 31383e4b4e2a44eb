"""Choosing parents and leaders."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import take
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.kernels.random import Random
from jaxmo.pareto.neighbours import nearest_row


def binary_tournament(
    rng: Random, n: int, *costs: Array, among: Array | int | None = None
) -> Array:
    """The winners `(n,)` of tournaments between two random rows, of the first `among`.

    The smaller cost wins. Later costs break the ties of earlier ones, and chance the rest.
    """
    a, b = rng.below((2, n), len(costs[0]) if among is None else among)
    a_wins = jnp.ones(n, bool)
    for cost in reversed(costs):
        a_wins = jnp.where(take(cost, a) == take(cost, b), a_wins, take(cost, a) < take(cost, b))
    return jnp.where(a_wins, a, b)


def roulette(rng: Random, n: int, weights: Array) -> Array:
    """`n` rows, each drawn with a probability proportional to its weight; 0 if all are zero."""
    edges = jnp.where(weights > 0, jnp.cumsum(weights), -1)
    rows = jnp.arange(len(weights), dtype=jnp.int32)

    def if_reached(row: tuple[Array, Array], spin: Array) -> Array:
        return jnp.where(row[0] >= spin, row[1], len(weights))

    spins = rng.uniform((n,)) * jnp.maximum(edges.max(), 0)
    return reduce_pairs("min", if_reached, (edges, rows), spins) % len(weights)


def random_allowed(rng: Random, allowed: Array) -> Array:
    """For each column of `allowed` `(k, n)`, one of its True rows at random; 0 if it has none."""
    k, n = allowed.shape
    # A word for each row, scrambled by one for each column, ranks each column's rows at random.
    words = rng.bits((k + n,))
    mixed = (words[:k, None] ^ words[k:]) * np.uint32(0x9E3779B1)
    mixed = (mixed ^ (mixed >> 15)) * np.uint32(0x85EBCA6B)
    return nearest_row(jnp.where(allowed, (mixed >> 2).astype(jnp.int32), 2**30))


def random_member(rng: Random, n: int, archive: Solutions) -> Array:
    """The designs `(n, n_var)` of uniformly drawn members of an archive."""
    return take(archive.x, rng.below((n,), archive.mask.sum(dtype=jnp.int32)))


def uncrowded_member(rng: Random, n: int, archive: Solutions) -> Array:
    """Designs `(n, n_var)` by tournament on crowding, from an archive kept least crowded first."""
    return take(archive.x, rng.below((2, n), archive.mask.sum(dtype=jnp.int32)).min(0))
