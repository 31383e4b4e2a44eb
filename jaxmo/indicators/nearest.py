"""The tiled kernel under the indicators that compare every point of a set with another set."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.batching import over_batch
from jaxmo.indicators.inputs import at_least_one_row, clean, columns
from jaxmo.kernels.pairs import reduce_pairs

Columns = tuple[Array, ...]
Measure = Callable[[Columns, Columns], Array]


@functools.partial(jax.jit, static_argnames=("measure", "others"))
def nearest(
    measure: Measure, a: Array, b: Array, mask_a: Array, mask_b: Array, others: bool = False
) -> tuple[Array, Array]:
    """For each row of `a`, the least `measure(row of a, row of b)`; and the valid rows of `a`.

    With `others`, the two sets are the same and a row is not compared with itself.
    """

    def one(a: Array, b: Array, mask_a: Array, mask_b: Array) -> tuple[Array, Array]:
        (a, valid_a), (b, valid_b) = clean(a, mask_a), clean(b, mask_b)

        def pair(row: tuple[Columns, Array, Array], column: tuple[Columns, Array]) -> Array:
            counts = row[1] & (row[2] != column[1]) if others else row[1]
            return jnp.where(counts, measure(column[0], row[0]), jnp.inf)

        rows = columns(b), valid_b, jnp.arange(len(b))
        return reduce_pairs("min", pair, rows, (columns(a), jnp.arange(len(a)))), valid_a

    (a, mask_a), (b, mask_b) = at_least_one_row(a, mask_a), at_least_one_row(b, mask_b)
    return over_batch(one, (a, 2), (b, 2), (mask_a, 1), (mask_b, 1))


def difference(p: Array, q: Array) -> Array:
    """`p - q`, in which equal infinities are no distance apart."""
    return jnp.where(p == q, 0, p - q)


def euclidean(a: Columns, b: Columns) -> Array:
    """Squared, as the root can wait until the nearest is known."""
    return functools.reduce(jnp.add, (difference(p, q) ** 2 for p, q in zip(a, b, strict=True)))
