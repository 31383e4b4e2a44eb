"""Ranking two or three objectives in one sweep, as native loops for a CPU.

In lexicographic order a row can be dominated only by earlier ones, so the first objective drops
out. A row that no member of one front dominates is dominated by none of a later front either, so
its own front is found by bisection (Jensen, 2003).
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.arrays import take
from jaxmo.kernels.groups import Runs, sorted_into_runs
from jaxmo.kernels.native import at, materialize, native, put, repeat
from jaxmo.kernels.order import argsort, differs_from_previous, invert, precedes, row_numbers
from jaxmo.kernels.radix import order_by_level

Levels = tuple[Array, ...]

_PEELING_LIMIT = 1000
_ZERO, _ONE, _FAR = np.int32(0), np.int32(1), np.int32(2**31 - 1)
_Y, _Z, _LEFT, _RIGHT = range(4)  # the fields of a tree's node
_NOWHERE = np.int32(_LEFT)  # a link of node 0, which stays empty


def sweep_ranks(level: Levels) -> Array:
    """The front `(n,)` of each row, from the levels `(n,)` of up to three objectives."""
    order = _lexicographic(level, row_numbers(level[0]))
    return take(_sweep(take(level, order), np.int32(len(order))), invert(order))


def sweep_front(level: Levels, preference: Array | None) -> Array:
    """`(n,)`: the rows that no row dominates; of equal ones, the first in `preference` `(n,)`."""
    order = _lexicographic(level, row_numbers(level[0]) if preference is None else preference)
    level = take(level, order)
    is_best = _sweep(level, _ONE) == 0
    is_best = is_best if preference is None else is_best & differs_from_previous(*level)
    return take(materialize(is_best), invert(order))


def fronts_of_two(x: Array, y: Array, enough: int) -> tuple[Array, Runs]:
    """Rows `(n,)` by front and then along it, and those fronts, for keys of two objectives.

    Once the first fronts hold `enough` rows, the others count as front `n`.
    """
    n, order = len(x), argsort(x, y)
    if n <= _PEELING_LIMIT:
        return _peel_two(x, y, order, np.int32(min(enough, n)))
    _, by_front, fronts = sorted_into_runs(_sweep(take((x, y), order), np.int32(n)))
    return take(order, by_front), fronts._replace(
        group=jnp.where(fronts.first < enough, fronts.group, n)
    )


def _lexicographic(level: Levels, order: Array) -> Array:
    return functools.reduce(lambda order, key: order_by_level(key, order), level[::-1], order)


@native
def _peel_two(x: Array, y: Array, order: Array, enough: Array) -> tuple[Array, Runs]:
    """Each front takes a pass over the rows left, which beats bisection while they are few."""
    n, places = len(x), row_numbers(x)

    def peel(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        n_before, front, left, ranked, fronts = carry

        def visit(i: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            n_ranked, rest, ranked, last_x, last_y = carry
            row = at(left, i)
            own_x, own_y = at(x, row), at(y, row)
            joins = materialize(precedes(own_y, last_y, own_x == last_x))
            return (
                n_ranked + joins.astype(jnp.int32),
                put(rest, n_before + i - n_ranked, row),
                put(ranked, n_ranked, row),
                lax.select(joins, own_x, last_x),
                lax.select(joins, own_y, last_y),
            )

        far = np.iinfo(x.dtype).max + np.zeros((), x.dtype)
        start = n_before, jnp.zeros_like(left), ranked, far, far
        n_ranked, rest, ranked, *_ = repeat(n - n_before, visit, start)
        is_new, new = (
            (n_before <= places) & (places < n_ranked),
            Runs(front, n_before, n_ranked - 1),
        )
        return (
            n_ranked,
            front + 1,
            rest,
            ranked,
            jax.tree.map(functools.partial(jnp.where, is_new), new, fronts),
        )

    start = (
        _ZERO,
        _ZERO,
        order,
        jnp.zeros(2 * n, jnp.int32),
        Runs(jnp.full_like(places, n), places, places),
    )
    n_ranked, _, left, ranked, fronts = lax.while_loop(lambda c: c[0] < enough, peel, start)
    return lax.dynamic_update_slice(ranked, left, [n_ranked])[:n], fronts


@native
def _sweep(keys: Levels, max_fronts: Array) -> Array:
    """The ranks of rows in lexicographic order, held at `max_fronts`."""
    is_first = differs_from_previous(*keys)
    fronts, covers, add = _trees(*keys[1:]) if len(keys) == 3 else _lowest(keys[-1])

    def visit(i: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        fronts, n_fronts, previous, rank = carry

        def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bounds
            middle = (low + high) >> 1
            is_later = covers(fronts, middle, i)
            return lax.select(is_later, middle + 1, low), lax.select(is_later, high, middle)

        is_new = at(is_first, i)
        bounds = lax.select(is_new, _ZERO, previous), lax.select(is_new, n_fronts, previous)
        front = lax.while_loop(lambda bounds: bounds[0] < bounds[1], halve, bounds)[0]
        return (
            add(fronts, front, i, is_new & (front < max_fronts)),
            lax.min(lax.max(n_fronts, front + 1), max_fronts),
            front,
            put(rank, i, front),
        )

    return repeat(
        len(is_first), visit, (fronts, _ZERO, _ZERO, jnp.zeros(len(is_first), jnp.int32))
    )[3]


def _lowest(y: Array) -> tuple[Array, Callable[..., Array], Callable[..., Array]]:
    """With one objective left, a front is known by its lowest value: that of its latest row."""

    def covers(lowest: Array, front: Array, i: Array) -> Array:
        return at(lowest, front) <= at(y, i)

    def add(lowest: Array, front: Array, i: Array, _: Array) -> Array:
        return put(lowest, front, at(y, i))

    return jnp.zeros_like(y), covers, add


def _trees(y: Array, z: Array) -> tuple[Array, Callable[..., Array], Callable[..., Array]]:
    """With two left, a front is a radix priority search tree (McCreight, 1985).

    The bits of y lead down from the root, and z grows on the way, so neither a query nor an
    insertion looks at more nodes than y has bits. Node 0 stands for none, node 1 + k holds the root
    of front k as its left child, and row i brings node n + 1 + i.
    """
    n = len(y)
    top_bit = np.int32(1 << max((n - 1).bit_length() - 1, 0))

    def field(nodes: Array, node: Array, which: Any) -> Array:
        return at(nodes, 4 * node + which)

    def covers(nodes: Array, front: Array, i: Array) -> Array:
        def is_low(node: Array) -> Array:
            return field(nodes, node, _Z) <= at(z, i)

        def descend(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            node, bit, _ = carry
            goes_right = (at(y, i) & bit) != 0  # then all on the left have a smaller y
            left, right = field(nodes, node, _LEFT), field(nodes, node, _RIGHT)
            found = (field(nodes, node, _Y) <= at(y, i)) | (goes_right & is_low(left))
            return lax.select(goes_right, right, left), bit >> 1, found

        start = field(nodes, front + 1, _LEFT), top_bit, np.False_
        return lax.while_loop(lambda carry: ~carry[2] & is_low(carry[0]), descend, start)[2]

    def add(nodes: Array, front: Array, i: Array, is_wanted: Array) -> Array:
        def descend(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            """Of the node's point and the one in hand, that with the lower z stays."""
            nodes, _, node, bit, point = carry
            held = lax.dynamic_slice_in_dim(nodes, 4 * node, 2, allow_negative_indices=False)
            swaps = point[_Z] < held[_Z]
            stays, point = materialize(
                (lax.select(swaps, point, held), lax.select(swaps, held, point))
            )
            nodes = lax.dynamic_update_slice_in_dim(
                nodes, stays, 4 * node, 0, allow_negative_indices=False
            )
            link = 4 * node + lax.select((point[_Y] & bit) != 0, np.int32(_RIGHT), np.int32(_LEFT))
            link = lax.select(point[_Y] < stays[_Y], link, _NOWHERE)  # else it adds nothing
            return nodes, link, at(nodes, link), bit >> 1, point

        link, new = lax.select(is_wanted, 4 * (front + 1) + _LEFT, _NOWHERE), n + 1 + i
        start = nodes, link, at(nodes, link), top_bit, jnp.stack([at(y, i), at(z, i)])
        nodes, link, _, _, point = lax.while_loop(lambda carry: carry[2] != 0, descend, start)
        nodes = lax.dynamic_update_slice_in_dim(
            nodes, point, 4 * new, 0, allow_negative_indices=False
        )
        return put(nodes, link, lax.select(link == _NOWHERE, _ZERO, new))

    return jnp.where(jnp.arange(4 * (2 * n + 1)) == _Z, _FAR, _ZERO), covers, add
