"""Sorting: by counting the smaller rows while they are few, else by radix or by a GPU's sort."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.arrays import reshaped, take
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import at, materialize, native, put, repeat
from jaxmo.kernels.pairs import FEW_ROWS, reduce_pairs
from jaxmo.kernels.radix import bucket_starts, order_by_level, radix_order

Keys = tuple[Array, ...]


_CPU_COUNTING_LIMIT = 1000
GPU_COUNTING_LIMIT = 1024


@jax.jit
def levels(*keys: Array) -> Array:
    """For each row, how many rows are strictly smaller: `(n,)` int32, shared by equal rows.

    Each key is `(n,)` and holds no NaN; later keys break the ties of earlier ones.
    """
    n = len(keys[0])
    return by_platform(
        _integers(keys),
        cpu=_count_smaller if n <= _CPU_COUNTING_LIMIT else _levels_by_radix,
        gpu=_count_smaller if n <= GPU_COUNTING_LIMIT else _levels_by_sorting,
    )


@jax.jit
def argsort(*keys: Array) -> Array:
    """The rows `(n,)` in stable ascending order of the keys."""
    rows = row_numbers(keys[0])

    def by_counting(keys: Keys) -> Array:
        return invert(_count_smaller((*keys, rows)))

    def on_cpu(keys: Keys) -> Array:
        if len(rows) > _CPU_COUNTING_LIMIT:
            return radix_order(keys)
        return order_by_level(_count_smaller(keys), None)

    return by_platform(
        _integers(keys),
        cpu=by_counting if len(rows) <= FEW_ROWS else on_cpu,
        gpu=by_counting if len(rows) <= GPU_COUNTING_LIMIT else lambda keys: _sort(keys)[-1],
    )


def small_levels(key: Array) -> Array:
    """`levels` of whole numbers from 0 to n, which a CPU finds in two passes."""
    return by_platform(key, cpu=lambda key: take(bucket_starts(key, len(key) + 1), key), gpu=levels)


def order_by_levels(*keys: Array) -> Array:
    """`argsort` of keys that are `levels`, which a CPU sorts in one pass each."""

    def in_passes(*keys: Array) -> Array:
        order = order_by_level(keys[-1], None)
        for key in keys[-2::-1]:
            order = order_by_level(key, order)
        return order

    return by_platform(*keys, cpu=in_passes, gpu=argsort)


def position(*keys: Array) -> Array:
    """Each row's place `(n,)` in a stable sort by the keys."""
    if len(keys[0]) <= _CPU_COUNTING_LIMIT:
        return levels(*keys, row_numbers(keys[0]))
    return invert(argsort(*keys))


def invert(place: Array) -> Array:
    """The row `(n,)` that stands at each place, given each row's place."""
    rows = row_numbers(place)

    def by_search(place: Array) -> Array:
        return reduce_pairs("sum", lambda r, p: jnp.where(r[0] == p, r[1], 0), (place, rows), rows)

    def by_scatter(place: Array) -> Array:
        return rows.at[place].set(
            rows, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
        )

    cpu = by_search if len(rows) <= FEW_ROWS else _invert_in_turn
    return by_platform(
        place, cpu=cpu, gpu=by_search if len(rows) <= GPU_COUNTING_LIMIT else by_scatter
    )


def invert_rows(places: Array) -> Array:
    """`invert` of each row of `(n, k)`, as one long permutation."""
    starts = places.shape[1] * lax.broadcasted_iota(jnp.int32, places.shape, 0)
    return reshaped(invert(reshaped(places + starts, -1)), *places.shape) - starts


def running_sum(values: Array, cap: int) -> Array:
    """The cumulative sum `(n,)` of int32 values in `[0, cap]`, held at `cap` once it gets there."""

    def add(a: Array, b: Array) -> Array:
        return lax.min(a + b, np.int32(cap))

    def in_turn(values: Array) -> Array:
        def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            total = add(carry[1], at(values, i))
            return put(carry[0], i, total), total

        return repeat(len(values), step, (jnp.zeros_like(values), np.int32(0)))[0]

    def at_once(values: Array) -> Array:
        if len(values) * cap >= 2**31:
            return lax.associative_scan(add, values)
        if len(values) > GPU_COUNTING_LIMIT:
            return jnp.minimum(jnp.cumsum(values, dtype=jnp.int32), cap)
        rows = row_numbers(values)  # one kernel, where XLA's cumsum takes several
        total = reduce_pairs(
            "sum", lambda r, c: jnp.where(r[1] <= c, r[0], 0), (values, rows), rows
        )
        return jnp.minimum(total, cap)

    return by_platform(values, cpu=native(in_turn), gpu=at_once)


def row_numbers(like: Array) -> Array:
    return lax.iota(jnp.int32, len(like))


@jax.jit
def as_integers(key: Array) -> Array:
    """Floats as integers in the same order, which a CPU compares more than twice as fast."""
    if key.dtype.kind != "f":
        return key
    key = lax.stop_gradient(key)
    magnitude = lax.bitcast_convert_type(jnp.abs(key), f"int{8 * key.dtype.itemsize}")
    return jnp.where(key < 0, -magnitude, jnp.where(key == 0, 0, magnitude))


def least(values: Array) -> Array:
    """`values.min(-1)` of floats without NaN, taken as integers, which a CPU vectorises."""
    return _as_numbers(materialize(as_integers(values)).min(-1), values.dtype)


def least_of_each(*vectors: Array) -> list[Array]:
    """The least of each of several like vectors without NaN, in one vectorised pass."""
    keys = tuple(map(as_integers, vectors))
    if len(keys) == 1:  # XLA would cut a lone reduction into pieces too short to vectorise
        low, high = least_of_each(keys[0], ~keys[0])
        return [_as_numbers(lax.min(low, ~high), vectors[0].dtype)]
    highest = tuple(np.array(jnp.iinfo(key.dtype).max, key.dtype) for key in keys)
    found = lax.reduce(keys, highest, lambda a, b: tuple(map(lax.min, a, b)), (0,))
    return [_as_numbers(key, like.dtype) for key, like in zip(found, vectors, strict=True)]


def _as_numbers(key: Array, dtype: Any) -> Array:
    """Undoes `as_integers`."""
    if dtype.kind != "f":
        return key
    magnitude = lax.bitcast_convert_type(abs(key), dtype)
    return jnp.where(key < 0, -magnitude, magnitude)


def greatest(values: Array) -> Array:
    return -least(-values)


def first_least(values: Array) -> Array:
    """`values.argmin(-1)` of numbers without NaN, likewise."""
    keys = materialize(as_integers(values))
    places = lax.broadcasted_iota(jnp.int32, keys.shape, keys.ndim - 1)
    return jnp.where(keys == keys.min(-1, keepdims=True), places, keys.shape[-1]).min(-1)


def precedes(a: Array, b: Array, on_tie: Array | bool) -> Array:
    """Whether `a < b`, or they are equal and `on_tie`, for any integers but the lowest."""
    return a - jnp.asarray(on_tie, a.dtype) < b


def comes_first(a: Keys, b: Keys) -> Array:
    """Whether integer keys `a` are lexicographically smaller than `b`."""
    less = a[-1] < b[-1]
    for p, q in zip(a[-2::-1], b[-2::-1], strict=True):
        less = precedes(p, q, less)
    return less


def differs_from_previous(*keys: Array) -> Array:
    """`(n,)`: whether a row differs in any key from the row before it; the first does."""
    changes = functools.reduce(jnp.logical_or, (key[1:] != key[:-1] for key in keys))
    return jnp.pad(changes, (1, 0), constant_values=True)


def _integers(keys: Keys) -> Keys:
    return tuple(map(as_integers, keys))


def _count_smaller(keys: Keys) -> Array:
    return reduce_pairs("sum", lambda a, b: comes_first(a, b).astype(jnp.int32), keys, keys)


@native
def _levels_by_radix(keys: Keys) -> Array:
    order = radix_order(keys)
    is_new = differs_from_previous(*take(keys, order))

    def visit(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        level = lax.select(at(is_new, i), i, carry[1])
        return put(carry[0], at(order, i), level), level

    return repeat(len(order), visit, (jnp.zeros_like(order), np.int32(0)))[0]


def _levels_by_sorting(keys: Keys) -> Array:
    *ordered, order = _sort(keys)
    starts = jnp.where(differs_from_previous(*ordered), row_numbers(order), 0)
    return take(lax.cummax(starts), invert(order))


def _sort(keys: Keys) -> Keys:
    return tuple(lax.sort((*keys, row_numbers(keys[0])), num_keys=len(keys), is_stable=True))


@native
def _invert_in_turn(place: Array) -> Array:
    return repeat(len(place), lambda i, rows: put(rows, at(place, i), i), jnp.zeros_like(place))
