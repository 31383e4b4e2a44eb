"""Array helpers that keep XLA on its fast paths."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import at, materialize, native, put, repeat

_LANES = 16
_ROOT_HALF_BITS = 0x3F3504F3
_LOG2_SERIES = [2 / math.log(2) / k for k in (1, 3, 5, 7)]
_EXP2_SERIES = [math.log(2) ** k / math.factorial(k) for k in range(7)]


def take(tree: Any, index: Any, *, distinct: bool = False) -> Any:
    """Rows `index` of every leaf. The caller guarantees that they exist.

    If they are `distinct`, the gradient's sums have a fixed order on a GPU.
    """

    index = jnp.asarray(index)
    where = index.astype(jnp.uint32)[..., None]

    def rows(leaf: Array) -> Array:
        # Whole rows go from store to store, or XLA finds each index anew for every column.
        store = materialize if leaf.ndim > 1 and index.ndim else lambda same: same
        within = tuple(range(index.ndim, index.ndim + leaf.ndim - 1))
        axes, sizes = lax.GatherDimensionNumbers(within, (0,), (0,)), (1, *leaf.shape[1:])
        options: Any = {"mode": "promise_in_bounds", "unique_indices": distinct}
        leaf, places = store((leaf, where))
        return store(lax.gather(leaf, places, axes, sizes, **options))

    return jax.tree.map(rows, tree)


def rows_in_place(matrix: Array, index: Array) -> Array:
    """`take`, for a reader that goes through the rows once: they are not copied."""
    return matrix.at[index.astype(jnp.uint32)].get(mode="promise_in_bounds")


def along_rows(values: Array, index: Array) -> Array:
    """`take_along_axis` of the last axis, for matrices of one shape, as one flat gather."""
    starts = values.shape[1] * lax.broadcasted_iota(jnp.int32, index.shape, 0)
    return reshaped(take(reshaped(values, -1), reshaped(index + starts, -1)), *index.shape)


def as_row(tree: Any) -> Any:
    """Every leaf with a leading axis of one."""
    return jax.tree.map(lambda leaf: leaf[None], tree)


def for_each(vector: Any, array: Any) -> Array:
    """`vector` with the leading axes that it lacks beside `array`."""
    return jnp.expand_dims(jnp.asarray(vector), range(jnp.ndim(array) - jnp.ndim(vector)))


def concatenate(*trees: Any, axis: int = 0) -> Any:
    """The rows of like pytrees, one after another."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves, axis), *trees)


def joined(*trees: Any, axis: int = 0) -> Any:
    """`concatenate`, stored once, for a pool that many kernels read."""
    return materialize(concatenate(*materialize(trees), axis=axis))


def padded_to_lanes(tree: Any) -> Any:
    """With zeros up to whole vectors on the last axis. A CPU takes a rest number by number."""

    def padded(leaf: Array) -> Array:
        n = leaf.shape[-1]
        return jnp.pad(leaf, [(0, 0)] * (leaf.ndim - 1) + [(0, -n % (_LANES if n > 8 else 8))])

    return materialize(jax.tree.map(padded, materialize(tree)))


def reshaped(array: Array, *shape: int) -> Array:
    """`reshape` of a stored array. Fused into a reader, it would divide every index."""
    return materialize(materialize(array).reshape(shape))


def clip_columns(x: Array, lower: Any, upper: Any) -> Array:
    """`x` `(..., k)` moved between `lower` and `upper`, each `(k,)`."""

    def clip(x: Array, lower: Any, upper: Any) -> Array:
        lower, upper = for_each(lower, x), for_each(upper, x)
        x = jnp.where(x <= lower, lower, x)  # on a CPU, faster than `jnp.clip`
        return jnp.where(x >= upper, upper, x)

    def in_long_rows(x: Array, lower: Any, upper: Any) -> Array:
        # LLVM unrolls a short row in full, which compiles slowly and leaves a scalar tail.
        k = x.shape[-1]
        n = x.size // k
        per_row = next((m for m in range(-(-64 // k), 33) if n % m == 0 and m * k % 8 == 0), 1)
        if per_row == 1:
            return clip(x, lower, upper)
        bounds = jnp.tile(jnp.stack([lower, upper])[:, None], (1, per_row, 1))
        lower, upper = reshaped(bounds, 2, -1)
        return reshaped(clip(reshaped(x, -1, per_row * k), lower, upper), *x.shape)

    return by_platform(x, lower, upper, cpu=in_long_rows, gpu=clip)


def select(condition: Array, if_true: Any, if_false: Any) -> Any:
    """Row by row, one of two like pytrees; `condition` spans the leading axes."""

    def rows(a: Array, b: Array) -> Array:
        return jnp.where(jnp.expand_dims(condition, range(condition.ndim, a.ndim)), a, b)

    return jax.tree.map(rows, if_true, if_false)


def without_row(tree: Any, i: Array) -> Any:
    """Every leaf without its row `i`."""

    def shifted(leaf: Array) -> Array:  # flat, it vectorises, which gathering short rows does not
        size = leaf[0].size
        if not 0 < leaf.size <= 2**14:
            rows = lax.iota(jnp.int32, len(leaf) - 1)
            return take(leaf, jnp.where(rows >= i, rows + 1, rows))
        flat = reshaped(leaf, -1)
        is_before = np.arange(leaf.size - size, dtype=np.int32) // size < i
        return reshaped(jnp.where(is_before, flat[:-size], flat[size:]), -1, *leaf.shape[1:])

    return jax.tree.map(shifted, tree)


def with_row(tree: Any, i: Array, row: Any, is_wanted: Array) -> Any:
    """If it `is_wanted`, every leaf with its row `i` replaced by the one row of `row`."""

    def replaced(leaf: Array, new: Array) -> Array:
        return put(leaf, i, jnp.where(is_wanted, new[0], at(leaf, i)))

    return jax.tree.map(replaced, tree, row)


def replace_entries(values: Array, index: Array, new: Any) -> Array:
    """`values` `(n,)` with `new` `(k,)` at a rising `index` `(k,)`, as far as that is below n."""

    def at_once(values: Array, index: Array, new: Array) -> Array:
        distinct = jnp.minimum(index, len(values) + jnp.arange(len(index), dtype=index.dtype))
        return values.at[distinct].set(
            new, mode="drop", unique_indices=True, wrap_negative_indices=False
        )

    return by_platform(values, index, new, cpu=_replace_in_turn, gpu=at_once)


@native
def _replace_in_turn(values: Array, index: Array, new: Array) -> Array:
    n_inside = (index < len(values)).sum(dtype=jnp.int32)
    return repeat(n_inside, lambda i, values: put(values, at(index, i), at(new, i)), values)


def row_hashes(x: Array) -> Array:
    """`(n,)`: a number for each row `(n, k)`; different rows seldom share one."""
    weights = np.random.default_rng(0).normal(size=x.shape[1]).astype(x.dtype)
    return materialize(jnp.dot(materialize(x), weights, precision="highest"))


def map_rows(fn: Callable[..., Any], *stacks: Any) -> Any:
    """`fn` of each row of the stacks, compiled once: in turn on a CPU, at once on a GPU."""
    return by_platform(*stacks, cpu=lambda *s: lax.map(lambda row: fn(*row), s), gpu=jax.vmap(fn))


def scan(fn: Callable[..., Any], start: Any, rows: Any, reverse: bool = False) -> Any:
    """`lax.scan` over a few rows, written out for a GPU, which would wait at each turn."""
    looped = functools.partial(lax.scan, fn, reverse=reverse)
    return by_platform(start, rows, cpu=looped, gpu=functools.partial(looped, unroll=True))


def map_groups(fn: Callable[[Any], Any], tree: Any, size: int) -> Any:
    """`fn` of so many rows at a time, in turn. Rows of zeros fill the last group."""
    n = len(jax.tree.leaves(tree)[0])

    def grouped(leaf: Array) -> Array:
        padded = jnp.pad(leaf, [(0, -n % size)] + [(0, 0)] * (leaf.ndim - 1))
        return padded.reshape(-1, size, *leaf.shape[1:])

    found = lax.map(fn, jax.tree.map(grouped, tree))
    return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2)[:n], found)


def power(base: Array, exponent: Any) -> Array:
    """`base ** exponent` for a positive, normal base and a result within 2 ** -126 and 2 ** 127.

    In float32 these two series are as exact as XLA's logarithm and exponential, and without
    their special cases they take half the instructions.
    """
    if base.dtype != jnp.float32:
        return jnp.exp(jnp.log(base) * exponent)
    bits = lax.bitcast_convert_type(base, jnp.int32)
    octave = (bits - _ROOT_HALF_BITS) >> 23
    rest = lax.bitcast_convert_type(bits - (octave << 23), jnp.float32)  # within a root of 2 of 1
    s = (rest - 1) / (rest + 1)
    log2 = (s * _horner(s * s, _LOG2_SERIES) + octave.astype(jnp.float32)) * exponent
    whole = lax.round(log2, lax.RoundingMethod.TO_NEAREST_EVEN)
    scale = lax.bitcast_convert_type((whole.astype(jnp.int32) + 127) << 23, jnp.float32)
    return _horner(log2 - whole, _EXP2_SERIES) * scale


def _horner(x: Array, coefficients: list[Any]) -> Array:
    return functools.reduce(lambda total, c: total * x + c, coefficients[-2::-1], coefficients[-1])


def sin_turns(t: Array) -> Array:
    """`sin(t * pi / 2)` for `t` in [-1, 1].

    XLA's CPU sine is a scalar library call. In float32 this polynomial is as exact, to a few
    units in the last place, and vectorises.
    """
    angle = t * (math.pi / 2)
    if angle.dtype != jnp.float32:
        return jnp.sin(angle)
    square, series = angle * angle, jnp.ones_like(angle)
    for k in (12, 10, 8, 6, 4, 2):  # Taylor's series by Horner's rule
        series = 1 - square * (1 / (k * (k + 1))) * series
    return angle * series
