"""Reductions over all pairs of rows, in bounded memory: the kernel under the quadratic steps."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxmo.core.arrays import by_platform, materialize

# Selections, not `jnp.minimum`: XLA hands float reductions that it recognises to a library,
# which cannot fuse `pair` and then takes ten times as long.
_COMBINE: dict[str, Callable[[Array, Array], Array]] = {
    "sum": lax.add,
    "min": lambda a, b: lax.select(b < a, b, a),
    "max": lambda a, b: lax.select(b > a, b, a),
}
_LONGEST_FUSED_REDUCTION = 32
_CPU_ONE_TILE, _CPU_TILE = 512, 256
_GPU_TILE_PAIRS = 2**25


def reduce_pairs(how: str, pair: Callable[[Any, Any], Array], rows: Any, columns: Any) -> Array:
    """For each column, the "sum", "min" or "max" over all rows of `pair(row, column)`.

    `rows` is a pytree of vectors `(n,)` or matrices `(n, k)`, and `columns` one of vectors `(k,)`.
    `pair` receives them shaped to broadcast, and must work elementwise. Returns `(k,)`.
    """
    combine = _COMBINE[how]

    def values(rows: Any, columns: Any) -> Array:
        return pair(jax.tree.map(lambda a: a[:, None] if a.ndim == 1 else a, rows), columns)

    def dense(rows: Any, columns: Any) -> Array:
        matrix = values(rows, columns)
        return getattr(matrix, how)(0).astype(matrix.dtype)

    def reduce(matrix: Array) -> Array:
        if how == "sum":
            return lax.reduce(matrix, np.zeros((), matrix.dtype), combine, (0,))
        return functools.reduce(combine, lax.split(materialize(matrix), [1] * len(matrix)))[0]

    def unrolled(rows: Any, columns: Any) -> Array:
        # XLA's CPU reductions are scalar loops or go through memory. Combining several slices
        # elementwise first leaves them a small part of the work, and the rest vectorises.
        n = _length(rows)
        if n <= _LONGEST_FUSED_REDUCTION:
            return reduce(values(rows, columns))
        n_slices = _n_slices(n)
        step, rest = divmod(n, n_slices)
        parts = (values(_slice(rows, i * step, (i + 1) * step), columns) for i in range(n_slices))
        total = reduce(functools.reduce(combine, parts))
        return combine(total, reduce(values(_slice(rows, n - rest, n), columns))) if rest else total

    def tiled(kernel: Callable[[Any, Any], Array], size: int) -> Callable[[Any, Any], Array]:
        def run(rows: Any, columns: Any) -> Array:
            n_tiles, rest = divmod(_length(rows) - 1, size)
            total = kernel(_slice(rows, 0, rest + 1), columns)
            if n_tiles == 0:
                return total

            def add_tile(total: Array, tile: Any) -> tuple[Array, None]:
                return combine(total, kernel(materialize(tile), columns)), None

            tiles = jax.tree.map(lambda a: a[rest + 1 :].reshape(n_tiles, size, *a.shape[1:]), rows)
            return lax.scan(add_tile, total, tiles)[0]

        return run

    cpu = tiled(unrolled, _CPU_ONE_TILE if _length(rows) <= _CPU_ONE_TILE else _CPU_TILE)
    gpu = tiled(dense, max(_CPU_TILE, _GPU_TILE_PAIRS // max(_length(columns), 1)))
    return materialize(by_platform(*materialize((rows, columns)), cpu=cpu, gpu=gpu))


def _n_slices(n: int) -> int:
    """Few, as they cost compilation, and without a remainder if possible."""
    least = -(-n // _LONGEST_FUSED_REDUCTION)
    return next((k for k in range(max(least, 4), 17) if n % k == 0), max(least, 4))


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def _slice(tree: Any, start: int, stop: int) -> Any:
    return jax.tree.map(lambda a: lax.slice_in_dim(a, start, stop), tree)
