"""Ranking two or three objectives in one sweep, as native loops for a CPU.

In lexicographic order a row can be dominated only by earlier ones, so the first objective drops
out. A row that no member of one front dominates is dominated by none of a later front either, so
its own front is found by bisection (Jensen, 2003).
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.arrays import joined, reshaped, take
from jaxmo.kernels.groups import Runs, sorted_into_runs
from jaxmo.kernels.native import at, materialize, native, put, repeat
from jaxmo.kernels.order import (
    argsort,
    differs_from_previous,
    invert,
    order_by_levels,
    precedes,
    row_numbers,
)
from jaxmo.pareto.staircases import Lowest, Trees

Levels = tuple[Array, ...]

_PEELING_LIMIT = 1000
_ZERO: Any = np.int32(0)


def sweep_ranks(level: Levels) -> Array:
    """The front `(n,)` of each row, from the levels `(n,)` of up to three objectives."""
    order = order_by_levels(*level)
    return take(_sweep(take(level, order), np.int32(len(order))), invert(order))


def sweep_front(level: Levels, *, distinct: bool, preference: Array | None = None) -> Array:
    """`(n,)`: the rows that no row dominates; if `distinct`, the first of equal ones.

    Which comes first is decided by further levels, `preference` `(n,)`, and then by row number.
    """
    order = order_by_levels(*level) if preference is None else order_by_levels(*level, preference)
    level = take(level, order)
    is_best = _sweep(level, np.int32(1)) == 0
    is_best = is_best & differs_from_previous(*level) if distinct else is_best
    return take(materialize(is_best), invert(order))


def fronts_of_two(keys: Array, enough: int) -> tuple[Array, Runs]:
    """Rows `(n,)` by front and then along it, and those fronts, for objectives' keys `(2, n)`.

    Once the first fronts hold `enough` rows, the others count as front `n`.
    """
    n, order = keys.shape[1], argsort(*keys)
    if n <= _PEELING_LIMIT:
        order, fronts = _peel(reshaped(keys, -1), order, np.int32(min(enough, n)))
    else:
        _, by_front, fronts = sorted_into_runs(_sweep(take(tuple(keys), order), np.int32(n)))
        order = take(order, by_front)
    return order, fronts._replace(group=jnp.where(fronts.first < enough, fronts.group, n))


@native
def _sweep(keys: Levels, max_fronts: Array) -> Array:
    """The ranks of rows in lexicographic order, held at `max_fronts`."""
    is_first = differs_from_previous(*keys)
    staircases = Trees(*keys[1:]) if len(keys) == 3 else Lowest(keys[-1])

    def visit(i: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        fronts, n_fronts, previous, rank = carry

        def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bounds
            middle = (low + high) >> 1
            is_later = staircases.covers(fronts, middle, i)
            return lax.select(is_later, middle + 1, low), lax.select(is_later, high, middle)

        is_new = at(is_first, i)  # a copy joins the row before it
        bounds = lax.select(is_new, _ZERO, previous), lax.select(is_new, n_fronts, previous)
        front = lax.while_loop(lambda bounds: bounds[0] < bounds[1], halve, bounds)[0]
        fronts = staircases.add(fronts, front, i, is_new & (front < max_fronts))
        return fronts, lax.min(lax.max(n_fronts, front + 1), max_fronts), front, put(rank, i, front)

    start = staircases.empty(), _ZERO, _ZERO, jnp.zeros(len(is_first), jnp.int32)
    return repeat(len(is_first), visit, start)[3]


@native
def _peel(keys: Array, order: Array, enough: Array) -> tuple[Array, Runs]:
    """Each front takes a pass over the rows left, which beats bisection while they are few.

    A native loop pays at every turn for each array that it uses. So `keys` holds both objectives,
    and one array receives the new front and, from place n on, the rows that are still left.
    """
    n, places = len(order), row_numbers(order)

    def peel(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        n_before, order, fronts = carry

        def visit(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            i, n_ranked, last, parted = carry
            row = at(order, i)
            is_copy = at(keys, row) == at(keys, last)
            joins = materialize(precedes(at(keys, row + n), at(keys, last + n), is_copy))
            parted = put(parted, lax.select(joins, n_ranked, n + i - n_ranked), row)
            return i + 1, n_ranked + joins.astype(jnp.int32), lax.select(joins, row, last), parted

        start: Any = n_before, n_before, at(order, n_before), joined(order, order)
        _, n_ranked, _, parted = lax.while_loop(lambda carry: carry[0] < n, visit, start)
        left = materialize(lax.dynamic_slice_in_dim(parted, n - n_ranked, n))
        is_left = (places >= n_ranked).astype(jnp.int32)  # as selects, these would be slow stores
        fronts = Runs(
            fronts.group + is_left,
            jnp.maximum(fronts.first, is_left * n_ranked),
            jnp.minimum(fronts.last, jnp.maximum(is_left * n, n_ranked) - 1),
        )
        return n_ranked, jnp.where(is_left, left, parted[:n]), fronts

    start: Any = _ZERO, order, Runs(0 * places, 0 * places, jnp.full_like(places, n - 1))
    return lax.while_loop(lambda carry: carry[0] < enough, peel, start)[1:]
