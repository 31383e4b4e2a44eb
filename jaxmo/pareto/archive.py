"""What all archives share, and the crowding archive.

An archive is a `Solutions` with a fixed number of rows, its members first. An update pools the
members with the entrants, masks what should not stay, and packs the rest back into the capacity.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.arrays import concatenate, materialize, take
from jaxmo.core.solutions import Solutions
from jaxmo.pareto.crowding import crowding
from jaxmo.pareto.dominance import front_of, points
from jaxmo.pareto.order import argsort, invert, running_sum


def empty(like: Any, capacity: int) -> Any:
    """An archive with no members, for rows like those of `like`."""
    return jax.tree.map(lambda leaf: jnp.zeros((capacity, *leaf.shape[1:]), leaf.dtype), like)


def merge(archive: Solutions, entrants: Solutions) -> Solutions:
    """Members and entrants with all but the distinct, non-dominated masked. Members win ties."""
    return front_of(materialize(concatenate(archive, entrants)))


def kept_first(keep: Array) -> Array:
    """Row numbers `(n,)`: those that `keep` marks, then the others, each in their old order."""
    n = len(keep)
    before = running_sum(keep.astype(jnp.int32), n)
    rows = jnp.arange(n, dtype=jnp.int32)
    return invert(jnp.where(keep, before - 1, before[-1] + rows - before))


def pack(pool: Solutions, capacity: int) -> Solutions:
    """The first `capacity` members of the pool, as an archive."""
    return take(pool, kept_first(pool.mask)[:capacity])


def keep_best(pool: Solutions, cost: Array, capacity: int) -> Solutions:
    """The `capacity` members of least `cost` `(n,)`, as an archive in that order."""
    largest = jnp.finfo(cost.dtype).max
    return take(pool, argsort(jnp.where(pool.mask, jnp.minimum(cost, largest), jnp.inf))[:capacity])


def update_crowding_archive(archive: Solutions, entrants: Solutions) -> Solutions:
    """Add the non-dominated entrants. On overflow the most crowded leave, in one cut."""
    pool = merge(archive, entrants)
    return keep_best(pool, -crowding(points(pool), is_front=True), len(archive))
