"""Crowding distance (Deb, Pratap, Agarwal and Meyarivan, 2002)."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxmo.core.arrays import map_rows, materialize, take
from jaxmo.pareto.dominance import Points
from jaxmo.pareto.order import invert, position, position_of_small
from jaxmo.pareto.ranking import Levels


def crowding(p: Points, *, is_front: bool = False) -> Array:
    """The crowding distance `(n,)` within the set of valid rows; 0 for the others.

    `is_front` promises that no valid row dominates another, which can save a sort.
    """
    group = jnp.where(p.valid, 0, 1).astype(jnp.int32)

    def place(column: Array) -> Array:
        return position(column) if is_front else position(group, column)

    if is_front:  # keeps valid rows ahead of the others without a second sort key
        largest = jnp.finfo(p.columns[0].dtype).max
        keys = tuple(jnp.where(p.valid, jnp.minimum(c, largest), c) for c in p.columns)
    else:
        keys = p.columns
    return _crowding(p, group, 2, keys, place, is_front)


def crowding_by_front(p: Points, level: Levels, rank: Array, n_fronts: int) -> Array:
    """The crowding distance `(n,)` within each of the first `n_fronts`; 0 for invalid rows."""
    n, rank = len(rank), jnp.minimum(rank, n_fronts)

    def place(level: Array) -> Array:
        if n >= 2**15:
            return position(rank, level)
        return position_of_small(rank * (n + 2) + level, (n_fronts + 1) * (n + 2))

    return _crowding(p, rank, n_fronts + 1, level, place, True)


def _crowding(
    p: Points,
    group: Array,
    n_groups: int,
    keys: Levels,
    place_by: Callable[[Array], Array],
    are_fronts: bool,
) -> Array:
    def along(key: Array, *columns: Array) -> Array:
        place = place_by(key)
        sorted_group, *values = materialize(take((group, *columns), invert(place)))
        return take(sum(_gaps(value, sorted_group, n_groups) for value in values), place)

    if are_fronts and len(keys) == 2:  # along a front, one objective rises as the other falls
        distance = along(keys[0], *p.columns)
    elif len(keys) > 3:  # one kernel for all objectives, to keep compilation short
        distance = map_rows(along, jnp.stack(keys), jnp.stack(p.columns)).sum(0)
    else:
        distance = sum(map(along, keys, p.columns), jnp.zeros(()))
    return jnp.where(p.valid, distance, 0)


def _gaps(value: Array, group: Array, n_groups: int) -> Array:
    """One objective's share, for rows sorted by group and monotonic within each."""
    same = group[1:] == group[:-1]
    step = jnp.where(same & (value[1:] != value[:-1]), jnp.abs(value[1:] - value[:-1]), 0)
    # The range leaves out infinite steps: the last finite row then counts as an end too.
    finite_step = jnp.where(step < jnp.inf, step, 0)
    if n_groups == 2:  # the second group holds the invalid rows, which are all equal
        span = finite_step.sum()
    else:
        span = take(
            jnp.zeros(n_groups).at[group[1:]].add(finite_step, mode="promise_in_bounds"), group
        )
    side = materialize(jnp.pad(jnp.where(same, step, jnp.inf), 1, constant_values=jnp.inf))
    before, after = side[:-1], side[1:]
    alone = jnp.minimum(before, after) == jnp.inf
    share = (before + after) / jnp.where(span > 0, span, 1)
    return jnp.where(alone, jnp.inf, jnp.where(span > 0, share, 0))
