"""Reductions over all pairs of rows, in bounded memory: the kernel under the quadratic steps."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax

from jaxmo.core.arrays import by_platform, materialize

# Floats are selected, since `jnp.minimum`'s care for NaN takes several instructions.
_COMBINE: dict[str, Callable[[Array, Array], Array]] = {
    "sum": lax.add,
    "min": lambda a, b: lax.select(b < a, b, a) if a.dtype.kind == "f" else lax.min(a, b),
    "max": lambda a, b: lax.select(b > a, b, a) if a.dtype.kind == "f" else lax.max(a, b),
}
_CPU_SLICES = (10, 8, 12, 9, 11, 7, 6, 5)
_CPU_ONE_TILE, _CPU_TILE = 320, 200
_GPU_TILE_PAIRS = 2**25


def reduce_pairs(how: str, pair: Callable[[Any, Any], Array], rows: Any, columns: Any) -> Array:
    """For each column, the "sum", "min" or "max" over all rows of `pair(row, column)`.

    `rows` is a pytree of vectors `(n,)` or matrices `(n, k)`, and `columns` one of vectors `(k,)`.
    `pair` receives them shaped to broadcast, and must work elementwise. Returns `(k,)`.
    """
    combine = _COMBINE[how]

    @jax.jit  # traced once for all slices
    def values(rows: Any, columns: Any) -> Array:
        return pair(jax.tree.map(lambda a: a[:, None] if a.ndim == 1 else a, rows), columns)

    def dense(rows: Any, columns: Any) -> Array:
        matrix = values(rows, columns)
        return getattr(matrix, how)(0).astype(matrix.dtype)

    def sliced(rows: Any, columns: Any) -> Array:
        # XLA's CPU reductions are scalar loops or go through memory. Combining slices
        # elementwise, in two stages, vectorises.
        n = _length(rows)
        if n <= 16:
            return _fold(how, values(rows, columns))
        n_slices = next((k for k in _CPU_SLICES if n % k == 0), _CPU_SLICES[0])
        step, rest = divmod(n, n_slices)
        parts = (values(_slice(rows, i * step, (i + 1) * step), columns) for i in range(n_slices))
        total = _fold(how, functools.reduce(combine, parts))
        if rest:
            total = combine(total, _fold(how, values(_slice(rows, n - rest, n), columns)))
        return total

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

    cpu = tiled(sliced, _CPU_ONE_TILE if _length(rows) <= _CPU_ONE_TILE else _CPU_TILE)
    gpu = tiled(dense, max(_CPU_TILE, _GPU_TILE_PAIRS // max(_length(columns), 1)))
    return materialize(by_platform(*materialize((rows, columns)), cpu=cpu, gpu=gpu))


@functools.partial(jax.jit, static_argnums=0)
def _fold(how: str, matrix: Array) -> Array:
    return functools.reduce(_COMBINE[how], lax.split(materialize(matrix), [1] * len(matrix)))[0]


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def _slice(tree: Any, start: int, stop: int) -> Any:
    return jax.tree.map(lambda a: lax.slice_in_dim(a, start, stop), tree)
