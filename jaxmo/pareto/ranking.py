"""Non-dominated sorting."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.arrays import by_platform, map_rows, materialize, take
from jaxmo.pareto.dominance import Points, no_worse
from jaxmo.pareto.order import argsort, invert, levels
from jaxmo.pareto.pairs import reduce_pairs

Levels = tuple[Array, ...]

_MATRIX_LIMIT = 4096
_CPU_BLOCK, _GPU_BLOCK = 512, 4096


def objective_levels(p: Points) -> Levels:
    """Each objective as integers `(n,)` below `n + 2` that keep the dominance relation.

    Rows are ordered by violation, then by the objective; failed and then masked rows come last.
    Plain Pareto dominance on the result is therefore the whole relation.
    """
    n = len(p.mask)
    first = () if p.violation is None else (p.violation,)
    last = jnp.where(p.mask, n, n + 1).astype(jnp.int32)
    if len(p.columns) > 3:  # one kernel for all objectives, to keep compilation short
        counted = list(map_rows(lambda column: levels(*first, column), jnp.stack(p.columns)))
    else:
        counted = [levels(*first, column) for column in p.columns]
    return tuple(jnp.where(p.valid, level, last) for level in counted)


def ranks(level: Levels, enough: int | None = None) -> Array:
    """The front `(n,)` of each row, from 0.

    Sorting may stop once `enough` rows are ranked; the others then get rank `n`.
    """
    n = len(level[0])
    # Among rows that are no worse in any objective, a smaller sum means better in one.
    keys = (*level, functools.reduce(jnp.add, level))
    if n > _MATRIX_LIMIT:
        return by_platform(
            keys,
            cpu=functools.partial(_ranks_in_blocks, size=_CPU_BLOCK),
            gpu=functools.partial(_ranks_in_blocks, size=_GPU_BLOCK),
        )
    enough = n if enough is None else min(enough, n)
    return by_platform(
        keys,
        cpu=functools.partial(_ranks_from_bits, enough=enough),
        gpu=functools.partial(_ranks_from_matrix, enough=enough),
    )


def _dominates(a: Levels, b: Levels) -> Array:
    return no_worse(a[:-1], b[:-1]) & (a[-1] < b[-1])


def _peel(is_blocked: Callable[[Array], Array], n: int, enough: int) -> Array:
    """Take off one front after another; `is_blocked(left)` says whom the rows left dominate."""

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, front = carry
        left = rank == n
        return jnp.where(left & ~is_blocked(left), front, rank), front + 1

    start = jnp.full(n, n, jnp.int32), jnp.int32(0)
    return lax.while_loop(lambda carry: (carry[0] < n).sum() < enough, peel, start)[0]


def _ranks_from_matrix(keys: Levels, enough: int) -> Array:
    matrix = _dominates(tuple(key[:, None] for key in keys), keys)
    return _peel(lambda left: (matrix & left[:, None]).any(0), len(matrix), enough)


def _ranks_from_bits(keys: Levels, enough: int) -> Array:
    """With the matrix packed into bits, peeling a front is a few ANDs and ORs a row."""
    n = len(keys[0])
    # Narrow integers fit twice as many comparisons into a vector instruction.
    dtype = jnp.int16 if (n + 1) * (len(keys) - 1) < 2**15 else jnp.int32
    n_words = -(-n // 16)
    bit = (1 << jnp.arange(16)).astype(jnp.uint16)

    def by_bit(values: Array, fill: int) -> Array:
        return jnp.pad(values, (0, 16 * n_words - n), constant_values=fill).reshape(16, n_words)

    columns = tuple(key.astype(dtype) for key in keys)
    rows, columns = materialize((tuple(by_bit(key, n + 2) for key in columns), columns))
    dominators = jnp.zeros((n_words, n), jnp.uint16)
    for b in range(16):
        dominates = _dominates(tuple(key[b, :, None] for key in rows), columns)
        dominators |= jnp.where(dominates, bit[b], jnp.uint16(0))
    dominators = materialize(dominators)

    def is_blocked(left: Array) -> Array:
        alive = jnp.where(by_bit(left, False), bit[:, None], 0).sum(0, dtype=jnp.uint16)
        return (dominators & materialize(alive)[:, None]).max(0) > 0

    return _peel(is_blocked, n, enough)


def _ranks_in_blocks(keys: Levels, size: int) -> Array:
    """In linear memory: sorted by their sum, rows can be dominated only by earlier ones."""
    n = len(keys[0])
    order = argsort(keys[-1])
    padded = (jnp.pad(key, (0, -n % size), mode="edge") for key in take(keys, order))
    blocks = tuple(key.reshape(-1, size) for key in padded)

    def after_dominators(rows: Levels, rank: Array, columns: Levels) -> Array:
        def pair(row: tuple[Levels, Array], column: Levels) -> Array:
            return jnp.where(_dominates(row[0], column), row[1] + 1, 0)

        return reduce_pairs("max", pair, (rows, rank), columns)

    def rank_block(i: Array, rank: Array) -> Array:
        block = take(blocks, i)

        def raise_floor(j: Array, floor: Array) -> Array:
            return jnp.maximum(floor, after_dominators(take(blocks, j), rank[j], block))

        def settle(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.maximum(carry[0], after_dominators(block, carry[0], block)), carry[0]

        floor = lax.fori_loop(0, i, raise_floor, jnp.zeros(size, jnp.int32))
        settled, _ = lax.while_loop(lambda c: (c[0] != c[1]).any(), settle, (floor, floor - 1))
        return rank.at[i].set(settled)

    rank = lax.fori_loop(0, len(blocks[0]), rank_block, jnp.zeros(blocks[0].shape, jnp.int32))
    return take(rank.ravel(), invert(order))
