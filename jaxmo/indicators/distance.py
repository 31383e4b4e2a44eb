"""Indicators built on each point's distance to the nearest point of another set."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.batching import over_batch
from jaxmo.core.checks import one_of
from jaxmo.indicators.inputs import at_least_one_row, clean, columns, root, two_sets
from jaxmo.pareto.pairs import reduce_pairs

Columns = tuple[Array, ...]
Measure = Callable[[Columns, Columns], Array]

# Each takes the distances (0 in masked rows) and the number of valid rows.
CONVENTIONS: dict[str, Callable[[Array, Array], Array]] = {
    "mean": lambda d, n: d.sum(-1) / n,
    "root_sum_squares": lambda d, n: root((d**2).sum(-1)) / n,
    "power_mean": lambda d, n: root((d**2).sum(-1) / n),
    "root_sum": lambda d, n: root(d.sum(-1)) / n,
}


def igd(
    f: Any,
    reference: Any,
    *,
    mask: Any = None,
    reference_mask: Any = None,
    convention: str = "mean",
) -> Array:
    """Inverted generational distance `(...)`: from each reference point to the nearest of `f`.

    `f` is `(..., n, n_obj)` and `reference` `(..., k, n_obj)`. Smaller is better, and an empty
    set gives infinity. `convention` is as in `gd`.
    """
    f, reference, mask, reference_mask = two_sets(f, reference, mask, reference_mask)
    one_of("convention", convention, CONVENTIONS)
    return _average(_euclidean, convention, reference, f, reference_mask, mask)


def nearest(
    measure: Measure, a: Array, b: Array, mask_a: Array, mask_b: Array
) -> tuple[Array, Array]:
    """For each row of `a`, the least `measure(row of a, row of b)`; and the valid rows of `a`."""

    def one(a: Array, b: Array, mask_a: Array, mask_b: Array) -> tuple[Array, Array]:
        (a, valid_a), (b, valid_b) = clean(a, mask_a), clean(b, mask_b)

        def pair(row: tuple[Columns, Array], column: Columns) -> Array:
            return jnp.where(row[1], measure(column, row[0]), jnp.inf)

        return reduce_pairs("min", pair, (columns(b), valid_b), columns(a)), valid_a

    (a, mask_a), (b, mask_b) = at_least_one_row(a, mask_a), at_least_one_row(b, mask_b)
    return over_batch(one, (a, 2), (b, 2), (mask_a, 1), (mask_b, 1))


def difference(p: Array, q: Array) -> Array:
    """`p - q`, in which equal infinities are no distance apart."""
    return jnp.where(p == q, 0, p - q)


def _euclidean(a: Columns, b: Columns) -> Array:
    """Squared, as the root can wait until the nearest is known."""
    return functools.reduce(jnp.add, (difference(p, q) ** 2 for p, q in zip(a, b, strict=True)))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _average(squared: Measure, convention: str, *sets: Array) -> Array:
    distance, valid = nearest(squared, *sets)
    count = valid.sum(-1).astype(float)
    value = CONVENTIONS[convention](root(jnp.where(valid, distance, 0)), jnp.maximum(count, 1))
    return jnp.where(count > 0, value, jnp.inf)
