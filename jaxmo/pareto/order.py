"""Sorting. On a CPU, counting smaller rows beats XLA's sort up to a few thousand of them."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.arrays import by_platform, take
from jaxmo.pareto.pairs import reduce_pairs

_COUNTING_LIMIT = 2048


def levels(*keys: Array) -> Array:
    """For each row, how many rows are strictly smaller: `(n,)` int32, shared by equal rows.

    Each key is `(n,)` and holds no NaN; later keys break the ties of earlier ones.
    """
    if len(keys[0]) > _COUNTING_LIMIT:
        return _levels_by_sorting(keys)
    return by_platform(keys, cpu=_levels_by_counting, gpu=_levels_by_sorting)


def position(*keys: Array) -> Array:
    """Each row's place `(n,)` in a stable sort by the keys."""
    rows = jnp.arange(len(keys[0]), dtype=jnp.int32)
    if len(keys) > 1 or len(rows) > _COUNTING_LIMIT or keys[0].dtype.kind != "f":
        return levels(*keys, rows)
    return by_platform(keys[0], rows, cpu=_position_by_counting, gpu=lambda *keys: levels(*keys))


def position_of_small(key: Array, bound: int) -> Array:
    """`position` for integer keys in `[0, bound)`, which can share a word with the row number."""
    n = len(key)
    if (bound + 2) * n >= 2**32:
        return position(key)
    return levels((key - bound // 2) * n + jnp.arange(n, dtype=jnp.int32))


def invert(place: Array) -> Array:
    """The row `(n,)` that stands at each place, given each row's place."""
    rows = jnp.arange(len(place), dtype=jnp.int32)
    return rows.at[place].set(
        rows, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
    )


def argsort(*keys: Array) -> Array:
    """The rows `(n,)` in stable ascending order of the keys."""
    return invert(position(*keys))


def running_sum(values: Array, cap: int) -> Array:
    """The cumulative sum `(n,)` of int32 values in `[0, cap]`, held at `cap` once it gets there."""

    def add(a: Array, b: Array) -> Array:
        return jnp.minimum(a + b, cap)

    def in_turn(values: Array) -> Array:
        # XLA's CPU compiler makes one kernel of so small a loop, which beats its `cumsum`.
        return lax.scan(lambda total, value: (add(total, value),) * 2, jnp.int32(0), values)[1]

    def at_once(values: Array) -> Array:
        if len(values) * cap >= 2**31:
            return lax.associative_scan(add, values)
        return jnp.minimum(jnp.cumsum(values, dtype=jnp.int32), cap)

    return by_platform(values, cpu=in_turn, gpu=at_once)


def as_integers(key: Array) -> Array:
    """Floats as integers in the same order, which a CPU compares more than twice as fast."""
    if key.dtype.kind != "f":
        return key
    magnitude = lax.bitcast_convert_type(jnp.abs(key), f"int{8 * key.dtype.itemsize}")
    return jnp.where(key < 0, -magnitude, jnp.where(key == 0, 0, magnitude))


def precedes(a: Array, b: Array, on_tie: Array | bool) -> Array:
    """Whether `a < b`, or they are equal and `on_tie`. With integers that is one comparison."""
    return a < b + jnp.asarray(on_tie, b.dtype)


def _position_by_counting(key: Array, rows: Array) -> Array:
    keyed = as_integers(key), rows

    def before(row: tuple[Array, Array], column: tuple[Array, Array]) -> Array:
        return precedes(row[0], column[0], row[1] < column[1]).astype(jnp.int32)

    return reduce_pairs("sum", before, keyed, keyed)


def _levels_by_counting(keys: tuple[Array, ...]) -> Array:
    def smaller(row: tuple[Array, ...], column: tuple[Array, ...]) -> Array:
        less = row[-1] < column[-1]
        for a, b in zip(row[-2::-1], column[-2::-1], strict=True):
            less = (a < b) | ((a == b) & less)
        return less.astype(jnp.int32)

    keys = tuple(map(as_integers, keys))
    return reduce_pairs("sum", smaller, keys, keys)


def _levels_by_sorting(keys: tuple[Array, ...]) -> Array:
    rows = jnp.arange(len(keys[0]), dtype=jnp.int32)
    *ordered, order = lax.sort((*keys, rows), num_keys=len(keys), is_stable=False)
    is_new = functools.reduce(jnp.logical_or, (key != jnp.roll(key, 1) for key in ordered))
    return take(lax.cummax(jnp.where(is_new, rows, 0)), invert(order))
