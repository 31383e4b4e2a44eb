"""Reductions over all pairs of rows, in bounded memory: the kernel under the quadratic steps."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.arrays import by_platform, materialize

_REDUCERS: dict[str, tuple[Callable[..., Array], Callable[..., Array]]] = {
    "sum": (jnp.add, lambda a: a.sum(0, dtype=a.dtype)),
    "min": (jnp.minimum, lambda a: a.min(0)),
    "max": (jnp.maximum, lambda a: a.max(0)),
}
_UNROLL = 8
_CPU_TILE = 256
_GPU_TILE = 4096


def reduce_pairs(how: str, pair: Callable[[Any, Any], Array], rows: Any, columns: Any) -> Array:
    """For each column, the "sum", "min" or "max" over all rows of `pair(row, column)`.

    `rows` is a pytree of vectors `(n,)` and `columns` one of vectors `(k,)`. `pair` receives
    them shaped to broadcast against each other, and must work elementwise. Returns `(k,)`.
    """
    combine, reduce = _REDUCERS[how]

    def dense(rows: Any, columns: Any) -> Array:
        return reduce(pair(jax.tree.map(lambda a: a[:, None], rows), columns))

    def unrolled(rows: Any, columns: Any) -> Array:
        # XLA's CPU reductions are scalar loops or go through memory. Combining several slices
        # elementwise first leaves them an eighth of the work, and that part vectorises.
        step = _length(rows) // _UNROLL
        if step == 0:
            return dense(rows, columns)
        total = None
        for start in range(0, step * _UNROLL, step):
            part = pair(jax.tree.map(lambda a, i=start: a[i : i + step, None], rows), columns)
            total = part if total is None else combine(total, part)
        if _length(rows) == step * _UNROLL:
            return reduce(total)
        return combine(reduce(total), dense(_slice(rows, step * _UNROLL, None), columns))

    def tiled(kernel: Callable[[Any, Any], Array], size: int) -> Callable[[Any, Any], Array]:
        def run(rows: Any, columns: Any) -> Array:
            n_tiles, rest = divmod(_length(rows) - 1, size)
            total = kernel(_slice(rows, 0, rest + 1), columns)
            if n_tiles == 0:
                return total
            tiles = jax.tree.map(lambda a: a[rest + 1 :].reshape(n_tiles, size), rows)
            return lax.scan(
                lambda t, tile: (combine(t, kernel(tile, columns)), None), total, tiles
            )[0]

        return run

    rows, columns = materialize((rows, columns))
    gpu_tile = max(_CPU_TILE, min(_GPU_TILE, 2**25 // max(_length(columns), 1)))
    total = by_platform(rows, columns, cpu=tiled(unrolled, _CPU_TILE), gpu=tiled(dense, gpu_tile))
    return materialize(total)


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def _slice(tree: Any, start: int, stop: int | None) -> Any:
    return jax.tree.map(lambda a: a[start:stop], tree)
