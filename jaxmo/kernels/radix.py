"""Stable sorts in linear time, as native loops. XLA's own CPU sort is several times slower."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.native import at, materialize, native, put, repeat


@native
def radix_order(keys: tuple[Array, ...]) -> Array:
    """The rows `(n,)` in ascending order of signed integer keys; later keys break ties."""
    words = jnp.stack([word for key in reversed(keys) for word in _words(key)])
    n = words.shape[1]
    n_bits, n_digits = (8, 4) if n < 2**12 else (11, 3)

    def by_digit(turn: Array, order: Array) -> Array:
        word = at(words, lax.div(turn, np.int32(n_digits)))
        shift = (lax.rem(turn, np.int32(n_digits)) * n_bits).astype(jnp.uint32)
        digit = materialize(((word >> shift) & (2**n_bits - 1)).astype(jnp.int32))

        # A digit that all rows share, as feasible rows do their violation, is passed over.
        varies = (digit != digit[0]).any()
        return lax.cond(
            varies, lambda: _deal(digit, bucket_starts(digit, 2**n_bits), order), lambda: order
        )

    return repeat(len(words) * n_digits, by_digit, jnp.arange(n, dtype=jnp.int32))


@native
def order_by_level(level: Array, order: Array | None) -> Array:
    """The rows `(n,)`, or those of `order`, stably sorted by how many rows are smaller."""
    return _deal(level, jnp.arange(len(level), dtype=jnp.int32), order)


def bucket_starts(bucket: Array, n_buckets: int) -> Array:
    """`(n_buckets,)`: how many rows lie in earlier buckets, given each row's `(n,)`."""

    def in_turn(bucket: Array) -> Array:
        def count(i: Array, sizes: Array) -> Array:
            return put(sizes, at(bucket, i), at(sizes, at(bucket, i)) + 1)

        def accumulate(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return put(carry[0], i, carry[1]), carry[1] + at(sizes, i)

        zeros = jnp.zeros(n_buckets, jnp.int32)
        sizes = repeat(len(bucket), count, zeros)
        return repeat(n_buckets, accumulate, (zeros, np.int32(0)))[0]

    return native(in_turn)(bucket)


def _deal(bucket: Array, starts: Array, order: Array | None) -> Array:
    """Each row of `order` in turn takes the next free place of its bucket."""

    def place(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        row = i if order is None else at(order, i)
        own = at(bucket, row)
        free = put(carry[0], own, at(carry[0], own) + 1)
        return free, put(carry[1], at(free, own) - 1, row)

    return repeat(len(bucket), place, (starts, jnp.zeros_like(bucket)))[1]


def _words(key: Array) -> list[Array]:
    """Unsigned 32-bit words in the key's order, the least significant first."""
    sign = np.uint32(2**31)
    if key.dtype.itemsize == 8:
        return [key.astype(jnp.uint32), (key >> 32).astype(jnp.uint32) ^ sign]
    return [key.astype(jnp.int32).astype(jnp.uint32) ^ sign]
