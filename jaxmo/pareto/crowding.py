"""Crowding distance (Deb, Pratap, Agarwal and Meyarivan, 2002)."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.kernels.arrays import joined, map_rows, take
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.groups import Runs, finite_range_of_runs, sorted_into_runs
from jaxmo.kernels.native import at, materialize
from jaxmo.kernels.order import (
    GPU_COUNTING_LIMIT,
    argsort,
    invert,
    order_by_levels,
    row_numbers,
)
from jaxmo.pareto.dominance import Points, objective_keys, objective_levels
from jaxmo.pareto.ranking import if_one_front_is_enough, ranks, ranks_of_one_front
from jaxmo.pareto.sweep import fronts_of_two


def crowding(p: Points, *, is_front: bool = False) -> Array:
    """The crowding distance `(n,)` within the set of valid rows; 0 for the others.

    `is_front` promises that no valid row dominates another, which can save a sort.
    """

    def along(key: Array, *columns: Array) -> Array:
        order = argsort(key)
        values = materialize(take(columns, order))
        is_invalid = row_numbers(key) >= p.valid.sum(dtype=jnp.int32)
        shares = (_share_in_order(value, is_invalid, _finite_range(value)) for value in values)
        return take(materialize(functools.reduce(jnp.add, shares)), invert(order))

    return _summed(along, objective_keys(p), p, is_front)


def rank_and_crowding(p: Points, enough: int) -> tuple[Array, Array]:
    """`ranks`, and the crowding distance `(n,)` within each ranked front; 0 for invalid rows."""

    def by_sorting(p: Points) -> tuple[Array, Array]:
        level = objective_levels(p)
        rank = ranks(level, enough)
        start, _, fronts = sorted_into_runs(rank)

        def along(level: Array, *columns: Array) -> Array:
            order = order_by_levels(start, level)
            return take(_in_fronts(take(columns, order), fronts), invert(order))

        return rank, _summed(along, jnp.stack(level), _counted(p, rank), True)

    def in_one_order(p: Points) -> tuple[Array, Array]:
        order, fronts = fronts_of_two(objective_keys(p), enough)
        values = _counted(take(p, order), fronts.group).columns
        rank, distance = take((fronts.group, _in_fronts(values, fronts)), invert(order))
        return rank, jnp.where(p.valid, distance, 0)

    def in_pairs(p: Points) -> tuple[Array, Array]:
        level = objective_levels(p)
        rank = ranks(level, enough)

        def along(level: Array, *columns: Array) -> Array:
            return _shares_in_pairs(columns, level * len(rank) + row_numbers(rank), rank)

        return rank, _summed(along, jnp.stack(level), _counted(p, rank), True)

    def of_one_front(is_best: Array) -> tuple[Array, Array]:
        return ranks_of_one_front(is_best), crowding(p.among(is_best))

    def on_cpu(p: Points) -> tuple[Array, Array]:
        return if_one_front_is_enough(p, enough, of_one_front, lambda: by_sorting(p))

    return by_platform(
        p,
        cpu=in_one_order if p.are_plain_pairs else on_cpu,
        gpu=in_pairs if len(p.mask) <= GPU_COUNTING_LIMIT else by_sorting,
    )


def _counted(p: Points, rank: Array) -> Points:
    """With zeros in the rows that have no crowding distance."""
    counts = p.valid & (rank < len(rank))
    return p._replace(columns=tuple(jnp.where(counts, column, 0) for column in p.columns))


def _summed(along: Callable[..., Array], keys: Array, p: Points, are_fronts: bool) -> Array:
    if are_fronts and len(keys) == 2:  # along a front, one objective rises as the other falls
        distance = along(keys[0], *p.columns)
    else:
        distance = functools.reduce(jnp.add, map_rows(along, keys, p.stacked()))
    return jnp.where(p.valid, distance, 0)


def _in_fronts(columns: tuple[Array, ...], fronts: Runs) -> Array:
    """The objectives' shares, for rows sorted by front and monotonic within each."""
    shares = (
        _share_in_order(c, fronts.group, finite_range_of_runs(c, fronts))
        for c in materialize(columns)
    )
    return materialize(functools.reduce(jnp.add, shares))


def _finite_range(value: Array) -> Array:
    """Of monotonic values: between the first and the last that are finite."""
    finite, rows = jnp.isfinite(value), materialize(row_numbers(value))
    first, last = jnp.where(finite, rows, len(rows)).min(), jnp.where(finite, rows, 0).max()
    return jnp.where(first <= last, abs(at(value, last) - at(value, first)), 0)


def _share_in_order(value: Array, group: Array, span: Array) -> Array:
    steps = jnp.where(group[1:] == group[:-1], _gap(value[1:], value[:-1]), jnp.inf)
    end = jnp.full(1, jnp.inf, steps.dtype)
    sides = joined(end, steps, end)
    return _share(sides[:-1], sides[1:], span)


def _shares_in_pairs(columns: tuple[Array, ...], place: Array, group: Array) -> Array:
    """With no sort: one reduction over all pairs finds the gaps to both sides, and both ends."""
    shape = len(columns), 4, len(group), len(group)

    def both(values: Array) -> list[Array]:  # any smaller shape, XLA would store
        return [jnp.broadcast_to(v, shape) for v in (values[..., None], values[..., None, :])]

    which = np.arange(4)[:, None, None]
    own, other = both(jnp.stack(columns)[:, None])
    is_on_side = jnp.where(which == 0, jnp.greater(*both(place)), jnp.less(*both(place)))
    is_seen = jnp.equal(*both(group)) & jnp.where(which < 2, is_on_side, jnp.isfinite(other))
    value = jnp.where(which < 2, _gap(own, other), jnp.where(which == 2, other, -other))
    least = jnp.where(is_seen, value, jnp.inf).min(-1)
    before, after, low, minus_high = jnp.unstack(least, axis=1)
    return functools.reduce(jnp.add, _share(before, after, -minus_high - low))


def _gap(a: Array, b: Array) -> Array:
    return jnp.where(a == b, 0, abs(a - b))


def _share(before: Array, after: Array, span: Array) -> Array:
    """One objective's share. `span` leaves out infinities, so the last finite row is an end too."""
    share = jnp.where(span > 0, (before + after) / jnp.where(span > 0, span, 1), 0)
    return jnp.where((before == jnp.inf) & (after == jnp.inf), jnp.inf, share)
