"""Crowding distance (Deb, Pratap, Agarwal and Meyarivan, 2002)."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.arrays import map_rows, take
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.groups import Runs, finite_range_of_runs, sorted_into_runs
from jaxmo.kernels.native import materialize
from jaxmo.kernels.order import GPU_COUNTING_LIMIT, argsort, invert, order_by_levels, row_numbers, small_levels
from jaxmo.pareto.dominance import Points, objective_keys, objective_levels
from jaxmo.pareto.ranking import ranks
from jaxmo.pareto.sweep import Levels, peel_two

_PEELING_LIMIT = 1000


def crowding(p: Points, *, is_front: bool = False) -> Array:
    """The crowding distance `(n,)` within the set of valid rows; 0 for the others.

    `is_front` promises that no valid row dominates another, which can save a sort.
    """

    def along(key: Array, *columns: Array) -> Array:
        order = argsort(key)
        values = materialize(take(columns, order))
        is_invalid = row_numbers(key) >= p.valid.sum(dtype=jnp.int32)
        shares = (_share(value, is_invalid, _finite_range(value)) for value in values)
        return take(materialize(functools.reduce(jnp.add, shares)), invert(order))

    return _summed(along, objective_keys(p), p, is_front)


def rank_and_crowding(p: Points, enough: int) -> tuple[Array, Array]:
    """`ranks`, and the crowding distance `(n,)` within each ranked front; 0 for invalid rows."""
    n = len(p.mask)

    def by_sorting(p: Points) -> tuple[Array, Array]:
        level = objective_levels(p)
        rank = ranks(level, enough)
        start, fronts = sorted_into_runs(rank)

        def along(level: Array, *columns: Array) -> Array:
            order = order_by_levels(start, level)
            return take(_in_fronts(take(columns, order), fronts), invert(order))

        return rank, _summed(along, jnp.stack(level), _counted(p, rank), True)

    def by_peeling(p: Points) -> tuple[Array, Array]:
        order, fronts = peel_two(*objective_keys(p), np.int32(min(enough, n)))
        values = _counted(take(p, order), fronts.group).columns
        rank, distance = take((fronts.group, _in_fronts(values, fronts)), invert(order))
        return rank, jnp.where(p.valid, distance, 0)

    peels = len(p.columns) == 2 and p.violation is None and n <= _PEELING_LIMIT
    return by_platform(p, cpu=by_peeling if peels else by_sorting, gpu=by_sorting)


def _counted(p: Points, rank: Array) -> Points:
    """With zeros in the rows that have no crowding distance."""
    counts = p.valid & (rank < len(rank))
    return p._replace(columns=tuple(jnp.where(counts, column, 0) for column in p.columns))


def _summed(along: Callable[..., Array], keys: Array, p: Points, are_fronts: bool) -> Array:
    if are_fronts and len(keys) == 2:  # along a front, one objective rises as the other falls
        distance = along(keys[0], *p.columns)
    else:
        distance = functools.reduce(jnp.add, map_rows(along, keys, jnp.stack(p.columns)))
    return jnp.where(p.valid, distance, 0)


def _in_fronts(columns: tuple[Array, ...], fronts: Runs) -> Array:
    """The objectives' shares, for rows sorted by front and monotonic within each."""
    shares = (_share(c, fronts.group, finite_range_of_runs(c, fronts)) for c in materialize(columns))
    return materialize(functools.reduce(jnp.add, shares))


def _finite_range(value: Array) -> Array:
    finite = jnp.isfinite(value)
    return jnp.where(finite, value, -jnp.inf).max() - jnp.where(finite, value, jnp.inf).min()


def _share(value: Array, group: Array, span: Array) -> Array:
    """`span` leaves out infinite values: the last finite row then counts as an end too."""
    step = jnp.where(value[1:] == value[:-1], 0, abs(value[1:] - value[:-1]))
    step, end = materialize((jnp.where(group[1:] == group[:-1], step, jnp.inf), jnp.full(1, jnp.inf, step.dtype)))
    side = materialize(jnp.concatenate([end, step, end]))
    before, after = side[:-1], side[1:]
    share = jnp.where(span > 0, (before + after) / jnp.where(span > 0, span, 1), 0)
    return jnp.where((before == jnp.inf) & (after == jnp.inf), jnp.inf, share)
