"""Non-dominated sorting."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.arrays import take
from jaxmo.kernels.forms import by_platform, with_shortcut
from jaxmo.kernels.native import materialize, native, put, repeat
from jaxmo.kernels.order import argsort, invert, small_levels
from jaxmo.kernels.pairs import in_turn, reduce_pairs, unshared
from jaxmo.pareto.dominance import Points, no_worse, nondominated, objective_levels
from jaxmo.pareto.sweep import Levels, sweep_ranks

_MATRIX_LIMIT, _SHORTCUT_LIMIT = 4096, 1000
_SWEEP_FROM = {1: 0, 2: 0, 3: 900}  # rows from which a sweep beats peeling on a CPU
_CPU_BLOCK, _GPU_BLOCK = 512, 4096
_PASSES_A_TURN = 3


def ranks(level: Levels, enough: int | None = None) -> Array:
    """The front `(n,)` of each row, from 0, given the rows' `objective_levels`.

    Once the first fronts hold `enough` rows, the others get rank `n`.
    """
    n = len(level[0])
    enough = n if enough is None else min(enough, n)

    def on_cpu(level: Levels) -> Array:
        if len(level) in _SWEEP_FROM and n >= _SWEEP_FROM[len(level)]:
            return _only_needed(sweep_ranks(level), enough)
        if n <= _MATRIX_LIMIT:
            return native(functools.partial(_ranks_from_bits, enough=enough))(level)
        return _only_needed(_ranks_in_blocks(level, _CPU_BLOCK), enough)

    def on_gpu(level: Levels) -> Array:
        if n <= _MATRIX_LIMIT:
            return _ranks_by_raising(level, enough)
        return _only_needed(_ranks_in_blocks(level, _GPU_BLOCK), enough)

    return by_platform(level, cpu=on_cpu, gpu=on_gpu)


def first_fronts(p: Points, enough: int) -> Array:
    """`ranks`, from the points themselves."""
    return if_one_front_is_enough(
        p, enough, ranks_of_one_front, lambda: ranks(objective_levels(p), enough)
    )


def ranks_of_one_front(is_best: Array) -> Array:
    return jnp.where(is_best, 0, len(is_best)).astype(jnp.int32)


def if_one_front_is_enough(
    p: Points, enough: int, shortcut: Callable[[Array], Any], general: Callable[[], Any]
) -> Any:
    """`general()`, or the same from `shortcut(the best front's mask)` if that has `enough` rows.

    Above two objectives it has for most of a run, and a CPU finds it in half the time of all ranks.
    """

    if len(p.columns) <= 2 or len(p.mask) > _SHORTCUT_LIMIT:
        return general()
    is_best = materialize(nondominated(p))
    return with_shortcut(is_best.sum(dtype=jnp.int32) >= enough, lambda: shortcut(is_best), general)


def last_front(rank: Array) -> Array:
    """The worst front that `ranks` has ranked."""
    return jnp.where(rank < len(rank), rank, 0).max()


def _only_needed(rank: Array, enough: int) -> Array:
    return rank if enough == len(rank) else jnp.where(small_levels(rank) < enough, rank, len(rank))


def _with_sum(level: Levels) -> Levels:
    """Among rows that are no worse in any objective, a smaller sum means better in one."""
    return (*level, functools.reduce(jnp.add, level))


def _dominates(a: Levels, b: Levels) -> Array:
    return no_worse(a[:-1], b[:-1]) & (a[-1] < b[-1])


def _peel(is_blocked: Callable[[Array], Array], n: int, enough: int) -> Array:
    """Take off one front after another; `is_blocked(left)` says whom the rows left dominate."""

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, front = carry
        left = rank == n
        return jnp.where(left & ~is_blocked(left), front, rank), front + 1

    def is_short(carry: tuple[Array, Array]) -> Array:
        return (carry[0] < n).sum(dtype=jnp.int32) < enough

    return lax.while_loop(is_short, peel, (jnp.full(n, n, jnp.int32), jnp.int32(0)))[0]


def _ranks_by_raising(level: Levels, enough: int) -> Array:
    """Each pass lifts the rows that are level with a dominator, which settles one more front.

    A GPU waits for the host at every turn of a loop, so a turn makes several passes, and the
    first, which is usually enough, lies outside it.
    """
    keys = _with_sum(level)

    def raised(row: tuple[Levels, Array], own: tuple[Levels, Array]) -> Array:
        return own[1] + (_dominates(row[0], own[0]) & (row[1] >= own[1])).astype(own[1].dtype)

    def turn(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, n_settled = carry
        for _ in range(_PASSES_A_TURN):
            rank = reduce_pairs("max", raised, *[unshared((keys, rank))] * 2)
        return rank, n_settled + _PASSES_A_TURN

    def is_short(carry: tuple[Array, Array]) -> Array:
        return (carry[0] < carry[1]).sum(dtype=jnp.int32) < enough

    first = turn((jnp.zeros_like(level[0]), jnp.int32(0)))
    return _only_needed(lax.while_loop(is_short, turn, first)[0], enough)


def _after_dominators(rows: Levels, rank: Array, columns: Levels) -> Array:
    """For each column, one more than the highest `rank` of the rows that dominate it, or 0."""

    def pair(row: tuple[Levels, Array], column: Levels) -> Array:
        return jnp.where(_dominates(row[0], column), row[1], -1)

    return reduce_pairs("max", pair, (rows, rank), columns) + 1


def _ranks_from_bits(level: Levels, enough: int) -> Array:
    """With the matrix packed into bits, peeling a front is a few ANDs and ORs a row."""
    n = len(level[0])
    # Narrow integers fit twice as many comparisons into a vector instruction.
    dtype, n_words = jnp.int16 if n * len(level) < 2**15 else jnp.int32, -(-n // 16)
    keys = materialize(
        tuple(jnp.pad(k, (0, -n % 16), constant_values=n).astype(dtype) for k in _with_sum(level))
    )
    bit = (1 << (jnp.arange(16 * n_words) % 16)).astype(jnp.uint16)

    def as_bit(row: tuple[Levels, Array], column: Levels) -> Array:
        return jnp.where(_dominates(row[0], column), row[1], np.uint16(0))

    def word(i: Array, words: Array) -> Array:
        rows = jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, 16 * i, 16), (keys, bit))
        return put(words, i, in_turn("sum", as_bit, materialize(rows), keys))

    dominators = repeat(n_words, word, jnp.zeros((n_words, len(bit)), jnp.uint16))

    def is_blocked(left: Array) -> Array:
        alive = jnp.where(jnp.pad(left, (0, -n % 16)), bit, 0).reshape(-1, 16)
        rows = dominators, materialize(alive.sum(1, dtype=jnp.uint16))
        return in_turn("max", lambda row, _: row[0] & row[1], rows, bit)[:n] > 0

    return _peel(is_blocked, n, enough)


def _ranks_in_blocks(level: Levels, size: int) -> Array:
    """In linear memory: sorted by their sum, rows can be dominated only by earlier ones."""
    keys = _with_sum(level)
    n = len(keys[0])
    order = argsort(keys[-1])
    padded = (jnp.pad(key, (0, -n % size), mode="edge") for key in take(keys, order))
    blocks = tuple(key.reshape(-1, size) for key in padded)

    def rank_block(i: Array, rank: Array) -> Array:
        block = take(blocks, i)

        def raise_floor(j: Array, floor: Array) -> Array:
            return jnp.maximum(floor, _after_dominators(take(blocks, j), rank[j], block))

        def settle(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.maximum(carry[0], _after_dominators(block, carry[0], block)), carry[0]

        floor = lax.fori_loop(0, i, raise_floor, jnp.zeros(size, jnp.int32))
        settled, _ = lax.while_loop(lambda c: (c[0] != c[1]).any(), settle, (floor, floor - 1))
        return rank.at[i].set(settled)

    rank = lax.fori_loop(0, len(blocks[0]), rank_block, jnp.zeros(blocks[0].shape, jnp.int32))
    return take(rank.ravel(), invert(order))
