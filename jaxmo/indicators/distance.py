"""Indicators built on each point's distance to the nearest point of another set.

`f` is `(..., n, n_obj)` and `reference` `(..., k, n_obj)`; their masks are `(..., n)` and
`(..., k)`, and rows with NaN count as masked. Each returns `(...)`. Smaller is better, and an
empty set gives infinity, unless stated.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.batching import in_given_precision
from jaxmo.core.checks import one_of
from jaxmo.indicators.inputs import length, root, two_sets
from jaxmo.indicators.nearest import Gap, difference, distances

# Each takes the distances (0 in masked rows) and the number of valid rows.
CONVENTIONS: dict[str, Callable[[Array, Array], Array]] = {
    "mean": lambda d, n: d.sum(-1) / n,
    "root_sum_squares": lambda d, n: length(d) / n,
    "power_mean": lambda d, n: length(d) / jnp.sqrt(n),
    "root_sum": lambda d, n: root(d.sum(-1)) / n,
}


@in_given_precision
def gd(
    f: Any,
    reference: Any,
    *,
    mask: Any = None,
    reference_mask: Any = None,
    convention: str = "mean",
) -> Array:
    """Generational distance `(...)`, from each point of `f` `(..., n, n_obj)` to `reference`.

    Args:
        convention: with d the n distances, "mean", "root_sum_squares" (sqrt(sum d^2) / n),
            "power_mean" (sqrt(mean d^2)) or "root_sum" (sqrt(sum d) / n).

    Examples:
        >>> float(mo.indicators.gd([[0, 3], [5, 0]], [[0, 0], [1, 0]]))
        3.5
    """
    one_of("convention", convention, CONVENTIONS)
    return _average(difference, convention, *two_sets(f, reference, mask, reference_mask))


@in_given_precision
def igd(
    f: Any,
    reference: Any,
    *,
    mask: Any = None,
    reference_mask: Any = None,
    convention: str = "mean",
) -> Array:
    """Inverted generational distance `(...)`, from each reference point to `f` `(..., n, n_obj)`.

    Args:
        convention: as in `gd`, with n the number of reference points.

    Examples:
        >>> float(mo.indicators.igd([[0, 0]], [[0, 3], [4, 0]]))
        3.5
    """
    f, reference, mask, reference_mask = two_sets(f, reference, mask, reference_mask)
    return gd(reference, f, mask=reference_mask, reference_mask=mask, convention=convention)


@in_given_precision
def m1_star(f: Any, reference: Any, *, mask: Any = None, reference_mask: Any = None) -> Array:
    """Zitzler's M1* `(...)`: the mean distance from `f` `(..., n, n_obj)` to `reference`.

    Examples:
        >>> float(mo.indicators.m1_star([[0, 3], [5, 0]], [[0, 0], [1, 0]]))
        3.5
    """
    return gd(f, reference, mask=mask, reference_mask=reference_mask)


@in_given_precision
def gd_plus(
    f: Any, reference: Any, *, mask: Any = None, reference_mask: Any = None, maximize: Any = False
) -> Array:
    """GD+ `(...)`: `gd`, counting only the objectives in which `f` `(..., n, n_obj)` is worse.

    Examples:
        >>> float(mo.indicators.gd_plus([[3, 0]], [[1, 1]]))
        2.0
    """
    return _average(_excess, "mean", *two_sets(f, reference, mask, reference_mask, maximize))


@in_given_precision
def igd_plus(
    f: Any, reference: Any, *, mask: Any = None, reference_mask: Any = None, maximize: Any = False
) -> Array:
    """IGD+ `(...)`: `igd`, counting only the objectives in which `f` `(..., n, n_obj)` is worse.

    Examples:
        >>> float(mo.indicators.igd_plus([[3, 0]], [[1, 1], [4, 4]]))
        1.0
    """
    f, reference, mask, reference_mask = two_sets(f, reference, mask, reference_mask, maximize)
    return _average(_excess, "mean", -reference, -f, reference_mask, mask)


@in_given_precision
def averaged_hausdorff(
    f: Any, reference: Any, *, mask: Any = None, reference_mask: Any = None, p: int = 1
) -> Array:
    """Delta_p `(...)` of `f` `(..., n, n_obj)`: the larger of GD and IGD as `p`-power means.

    Args:
        p: the power of the mean.

    Examples:
        >>> float(mo.indicators.averaged_hausdorff([[0, 3], [5, 0]], [[0, 0], [1, 0]], p=1))
        3.5
    """
    if not p >= 1:
        raise ValueError(f"p must be at least 1, not {p}")
    return _hausdorff(p, *two_sets(f, reference, mask, reference_mask))


@in_given_precision
def minimum_distance(
    f: Any, reference: Any, *, mask: Any = None, reference_mask: Any = None
) -> Array:
    """The distance `(...)` to `reference` from the nearest point of `f` `(..., n, n_obj)`.

    Examples:
        >>> float(mo.indicators.minimum_distance([[0, 3], [5, 0]], [[0, 0], [1, 0]]))
        3.0
    """
    distance, valid = distances(difference, *two_sets(f, reference, mask, reference_mask))
    return jnp.where(valid, distance, jnp.inf).min(-1)


@in_given_precision
def success_count(
    f: Any, reference: Any, *, tolerance: Any, mask: Any = None, reference_mask: Any = None
) -> Array:
    """SCC `(...)`: how many points of `f` `(..., n, n_obj)` are within `tolerance` of `reference`.

    Larger is better, and an empty set gives 0.

    Args:
        tolerance: the greatest distance.

    Examples:
        >>> int(mo.indicators.success_count([[0, 3], [5, 0]], [[0, 0], [1, 0]], tolerance=3.5))
        1
    """
    distance, valid = distances(difference, *two_sets(f, reference, mask, reference_mask))
    return (valid & (distance <= tolerance)).sum(-1)


def _excess(p: Array, q: Array) -> Array:
    return jnp.maximum(difference(p, q), 0)


def _distances(gap: Gap, *sets: Any) -> tuple[Array, Array]:
    """Distances with 0 in masked rows, and the number of valid ones."""
    distance, valid = distances(gap, *sets)
    return jnp.where(valid, distance, 0), valid.sum(-1).astype(float)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _average(gap: Gap, convention: str, *sets: Array) -> Array:
    distance, count = _distances(gap, *sets)
    return jnp.where(count > 0, CONVENTIONS[convention](distance, jnp.maximum(count, 1)), jnp.inf)


@functools.partial(jax.jit, static_argnums=0)
def _hausdorff(p: float, a: Array, b: Array, mask_a: Array, mask_b: Array) -> Array:
    def power_mean(*sets: Array) -> Array:
        distance, count = _distances(difference, *sets)
        largest = distance.max(-1)  # taken out, so that a high power cannot underflow
        shares = distance / jnp.where(largest > 0, largest, 1)[..., None]
        mean = ((shares**p).sum(-1) / jnp.maximum(count, 1)) ** (1 / p)
        return jnp.where((count > 0) & (largest < jnp.inf), largest * mean, jnp.inf)

    return jnp.maximum(power_mean(a, b, mask_a, mask_b), power_mean(b, a, mask_b, mask_a))
