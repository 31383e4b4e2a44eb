"""The tiled kernel under the indicators that compare every point of a set with another set."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.batching import over_batch
from jaxmo.indicators.inputs import at_least_one_row, clean, columns, root, unit_of
from jaxmo.kernels.pairs import reduce_pairs

Columns = tuple[Array, ...]
Measure = Callable[[Columns, Columns], Array]
Gap = Callable[[Array, Array], Array]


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


@functools.partial(jax.jit, static_argnames=("gap", "others"))
def distances(
    gap: Gap, a: Array, b: Array, mask_a: Array, mask_b: Array, others: bool = False
) -> tuple[Array, Array]:
    """`nearest`, for the Euclidean length of the objectives' gaps.

    Squares are quick, as the root can wait until the nearest is known, but have half the range.
    """
    sets = a, b, mask_a, mask_b
    squared, valid = nearest(_squared(gap), *sets, others=others)
    info = jnp.finfo(squared.dtype)
    least = float(info.tiny / info.eps)

    def has_small(f: Array) -> Array:
        return ((f != 0) & (abs(f) < least**0.5 / float(info.eps))).any()

    is_lost = (squared == jnp.inf) | ((squared < least) & (has_small(a) | has_small(b)))
    return lax.cond(
        (valid & is_lost).any(),
        lambda: nearest(_scaled(gap), *sets, others=others)[0],
        lambda: root(squared),
    ), valid


@functools.cache
def _squared(gap: Gap) -> Measure:
    return lambda a, b: functools.reduce(jnp.add, (g**2 for g in map(gap, a, b)))


@functools.cache
def _scaled(gap: Gap) -> Measure:
    def measure(a: Columns, b: Columns) -> Array:
        gaps = list(map(gap, a, b))
        unit = unit_of(functools.reduce(jnp.maximum, map(abs, gaps)))
        return unit * root(functools.reduce(jnp.add, ((g / unit) ** 2 for g in gaps)))

    return measure
