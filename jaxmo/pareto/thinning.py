"""Dropping rows one at a time, where each loss changes what its neighbours are worth."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.kernels.arrays import joined, map_rows, take
from jaxmo.kernels.native import materialize, native, repeat
from jaxmo.kernels.order import argsort, as_integers, first_least, invert, row_numbers


def feasible_first(worth: Array, excess: Array, mask: Array) -> Array:
    """Integers `(n,)` that rise with `worth`; below them infeasible, failed and masked rows."""
    key = as_integers(worth) >> 1
    lowest = jnp.iinfo(key.dtype).min
    by_excess = lowest // 2 - (as_integers(excess.astype(worth.dtype)) >> 1)
    return jnp.where(mask, jnp.where(excess > 0, by_excess, key), lowest + 1)


def least_of(key: Array, among: Array) -> Array:
    """The first row `among` some that has the least integer `key`."""
    return first_least(jnp.where(among, key, jnp.iinfo(key.dtype).max))


def summed_gaps(gaps: Array) -> Array:
    """The crowding distance."""
    return functools.reduce(jnp.add, gaps)


def exclusive_area(gaps: Array) -> Array:
    """The hypervolume contribution on a front of two objectives."""
    return gaps[1] * gaps[3]


def thinned(
    place: Array, among: Array, n_drops: Array, worth: Callable[[Array], Array], end: Any
) -> Array:
    """`among` `(n,)` without that many rows, each of which had the least `worth` when it left.

    `worth` gets the gaps `(2 n_obj, n)` to the neighbours below and above in each objective of
    `place` `(n_obj, n)`. The gap beyond the last row is `end`.
    """
    n, count = len(among), among.sum(dtype=jnp.int32)

    def neighbours(values: Array) -> tuple[Array, Array]:
        order = argsort(jnp.where(among, values, jnp.inf))
        at = invert(order)
        beside = joined(at[None] - 1, at[None] + 1)
        links, exists = take(order, jnp.clip(beside, 0, n - 1)), (beside >= 0) & (beside < count)
        gaps = jnp.where(exists, abs(take(values, links) - values[None]), end)
        return jnp.where(exists, links, n), jnp.where(values.max() > 0, gaps, 0)

    def drop_one(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        keep, *old = carry
        victim = least_of(as_integers(worth(old[1])), keep)
        link, gap = materialize([lax.dynamic_slice_in_dim(a, victim, 1, 1) for a in old])
        is_next = old[0] == victim
        links, gaps = jnp.where(is_next, link, old[0]), old[1] + jnp.where(is_next, gap, 0)
        return keep & (row_numbers(keep) != victim), links, gaps

    start = among, *(a.reshape(-1, n) for a in map_rows(neighbours, jnp.where(among, place, 0)))
    return native(lambda k, start: repeat(k, drop_one, start)[0])(n_drops, start)
