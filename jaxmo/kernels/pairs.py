"""Reductions over all pairs of rows, in bounded memory: the kernel under the quadratic steps."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import at, materialize, native

# Floats are selected, since `jnp.minimum`'s care for NaN takes several instructions.
_COMBINE: dict[str, Callable[[Array, Array], Array]] = {
    "sum": lax.add,
    "min": lambda a, b: lax.select(b < a, b, a) if a.dtype.kind == "f" else lax.min(a, b),
    "max": lambda a, b: lax.select(b > a, b, a) if a.dtype.kind == "f" else lax.max(a, b),
}
FEW_ROWS = 16  # so few are left to plain array code, which stays vectorised under vmap
_GPU_TILE_PAIRS = 2**25


def reduce_pairs(how: str, pair: Callable[[Any, Any], Array], rows: Any, columns: Any) -> Array:
    """For each column, the "sum", "min" or "max" over all rows of `pair(row, column)`.

    `rows` is a pytree of vectors `(n,)` or matrices `(n, k)`, and `columns` one of vectors `(k,)`.
    `pair` receives them shaped to broadcast, and must work elementwise. Returns `(k,)`.
    """
    combine, n = _COMBINE[how], _length(rows)

    def matrix(rows: Any, columns: Any) -> Array:
        rows = jax.tree.map(lambda a: a[:, None] if a.ndim == 1 else a, rows)
        return pair(rows, jax.tree.map(lambda a: a[None], columns))

    def dense(rows: Any, columns: Any) -> Array:
        values = matrix(rows, columns)
        # XLA gives int32 reductions to Triton, in tiles that can take minutes to compile.
        unsigned = how == "sum" and values.dtype == jnp.int32
        total = getattr(values.astype(jnp.uint32) if unsigned else values, how)(0)
        return total.astype(values.dtype)

    def in_tiles(rows: Any, columns: Any) -> Array:
        size = max(200, _GPU_TILE_PAIRS // max(_length(columns), 1))
        n_tiles, rest = divmod(n - 1, size)
        total = dense(jax.tree.map(lambda a: a[: rest + 1], rows), columns)
        if n_tiles == 0:
            return total
        tiles = jax.tree.map(lambda a: a[rest + 1 :].reshape(n_tiles, size, *a.shape[1:]), rows)
        return lax.scan(lambda t, tile: (combine(t, dense(tile, columns)), None), total, tiles)[0]

    def folded(rows: Any, columns: Any) -> Array:
        values = materialize(matrix(*materialize((rows, columns))))
        return materialize(functools.reduce(combine, lax.split(values, [1] * n))[0])

    cpu = folded if n <= FEW_ROWS else native(functools.partial(in_turn, how, pair))
    return by_platform(rows, columns, cpu=cpu, gpu=in_tiles)


def unshared(tree: Any) -> Any:
    """The same values, but XLA takes nothing computed from them for what it has computed before.

    On a GPU it would store a matrix that two reductions share, though making it twice is cheaper.
    """
    return lax.optimization_barrier(tree)


def in_turn(how: str, pair: Callable[[Any, Any], Array], rows: Any, columns: Any) -> Array:
    """`reduce_pairs` for use within a native kernel.

    XLA's CPU reductions are scalar loops or go through memory. Adding a few rows at a time to the
    totals of all columns vectorises.
    """
    n, n_arrays, k = _length(rows), len(jax.tree.leaves(rows)), _length(columns)
    if k % 8 and all(a.ndim == 1 for a in jax.tree.leaves(rows)):  # a scalar tail costs as much
        whole = jax.tree.map(lambda a: jnp.pad(a, (0, -k % 8)), columns)
        return in_turn(how, pair, rows, whole)[:k]
    step = (
        8 if n > 1000 else next((size for size in (4, 3, 5) if n % size == 0), 4 if n > 20 else 1)
    )
    step = step if n_arrays <= 8 else 1  # many objectives are enough work for a turn

    @jax.jit  # traced once
    def value(i: Array, rows: Any, columns: Any) -> Array:
        return pair(jax.tree.map(lambda a: at(a, i), rows), columns)

    def add(total: Array, first: Any, count: int) -> Array:
        values = (value(first + np.int32(j), rows, columns) for j in range(count))
        return functools.reduce(_COMBINE[how], values, total)

    like = value.eval_shape(np.int32(0), rows, columns)
    total = jnp.full(like.shape, _neutral(how, like.dtype), like.dtype)
    total = lax.fori_loop(
        np.int32(0), np.int32(n // step), lambda i, t: add(t, i * step, step), total
    )
    return add(total, np.int32(n - n % step), n % step)


def _neutral(how: str, dtype: Any) -> Any:
    if how == "sum":
        return 0
    if dtype.kind == "f":
        return jnp.inf if how == "min" else -jnp.inf
    return jnp.iinfo(dtype).max if how == "min" else jnp.iinfo(dtype).min


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])
