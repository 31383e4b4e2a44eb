"""What all archives share, and the crowding and random archives.

An archive is a `Solutions` with a fixed number of rows, its members first. An update pools the
members with the entrants, masks what should not stay, and packs the rest back into the capacity.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.order import argsort, invert, position, running_sum
from jaxmo.kernels.random import Random
from jaxmo.pareto.crowding import crowding
from jaxmo.pareto.dominance import front_of, points, unbeaten


def empty(like: Any, capacity: int) -> Any:
    """An archive with no members, for rows like those of `like`."""
    return jax.tree.map(
        lambda leaf: jnp.zeros((capacity, *leaf.shape[1:]), jnp.result_type(leaf)), like
    )


def merge(archive: Solutions, entrants: Solutions) -> Solutions:
    """Members and entrants with all but the distinct, non-dominated masked. Members win ties."""
    pool = joined(archive, entrants)
    if len(archive) <= 2 * len(entrants):
        return front_of(pool)
    # Members do not dominate each other, so a large archive is compared with the entrants alone.
    old, new = points(archive), points(entrants)
    rows = jnp.arange(len(pool), dtype=jnp.int32)
    admitted = unbeaten(new, points(pool), ((rows[len(archive) :],), (rows,)))
    return pool.replace(mask=jnp.concatenate([unbeaten(old, new), admitted]))


def kept_first(keep: Array) -> Array:
    """Row numbers `(n,)`: those that `keep` marks, then the others, each in their old order."""
    n = len(keep)
    before = running_sum(keep.astype(jnp.int32), n)
    rows = jnp.arange(n, dtype=jnp.int32)
    return invert(jnp.where(keep, before - 1, before[-1] + rows - before))


def pack(pool: Solutions, capacity: int) -> Solutions:
    """The first `capacity` members of the pool, as an archive."""
    return take(pool, kept_first(pool.mask)[:capacity])


def best_rows(mask: Array, cost: Array, capacity: int) -> Array:
    """Row numbers `(capacity,)`: those that `mask` marks, by rising `cost`, then the others."""
    return argsort(_ordering(mask, cost))[:capacity]


def _ordering(mask: Array, cost: Array) -> Array:
    return jnp.where(mask, jnp.minimum(cost, jnp.finfo(cost.dtype).max), jnp.inf)


def keep_best(pool: Solutions, cost: Array, capacity: int) -> Solutions:
    """The `capacity` members of least `cost` `(n,)`, as an archive in that order."""
    return take(pool, best_rows(pool.mask, cost, capacity))


def keep_least_crowded(pool: Solutions, capacity: int) -> Solutions:
    """The members of a front with the largest crowding distance, largest first, in one cut."""
    return keep_best(pool, -crowding(points(pool), is_front=True), capacity)


def update_crowding_archive(archive: Solutions, entrants: Solutions) -> Solutions:
    """Add the non-dominated entrants. On overflow the most crowded leave, in two cuts.

    A single cut takes both of a close pair, and leaves gaps.
    """
    pool = merge(archive, entrants)
    halfway = (pool.mask.sum(dtype=jnp.int32) + len(archive)) // 2
    place = position(_ordering(pool.mask, -crowding(points(pool), is_front=True)))
    return keep_least_crowded(pool.replace(mask=pool.mask & (place < halfway)), len(archive))


def update_random_archive(rng: Random, archive: Solutions, entrants: Solutions) -> Solutions:
    """Add the non-dominated entrants. On overflow random members or entrants leave."""
    pool = merge(archive, entrants)
    return keep_best(pool, rng.uniform((len(pool),)), len(archive))
