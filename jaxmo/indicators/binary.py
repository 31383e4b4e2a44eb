"""Indicators that compare two sets, `a` `(..., n, n_obj)` and `b` `(..., k, n_obj)`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.batching import in_float64, in_given_precision
from jaxmo.core.checks import is_traced, signs
from jaxmo.indicators.inputs import two_sets
from jaxmo.indicators.nearest import Columns, Measure, difference, nearest
from jaxmo.indicators.volume import MAX_SECONDS, hypervolume
from jaxmo.pareto.dominance import no_worse

_ZERO = 1e-30


@in_given_precision
def coverage(
    a: Any,
    b: Any,
    *,
    mask_a: Any = None,
    mask_b: Any = None,
    maximize: Any = False,
    strict: bool = False,
) -> Array:
    """The share `(...)` of `b` that a point of `a` dominates, or unless `strict` equals.

    Larger favours `a`. It is 0 if either set is empty.

    Args:
        strict: equal points do not count.

    Examples:
        >>> float(mo.indicators.coverage([[1, 3], [3, 1]], [[2, 4], [2, 0]]))
        0.5
    """
    a, b, mask_a, mask_b = two_sets(a, b, mask_a, mask_b, maximize, "b")
    return _share(_not_dominated if strict else _not_covered, b, a, mask_b, mask_a)


@in_given_precision
def complementary_coverage(
    a: Any, b: Any, *, mask_a: Any = None, mask_b: Any = None, maximize: Any = False
) -> Array:
    """The share `(...)` of `b` that dominates some point of `a`.

    Smaller favours `a`. It is 0 if either set is empty.

    Examples:
        >>> float(mo.indicators.complementary_coverage([[1, 3], [3, 1]], [[2, 4], [2, 0]]))
        0.5
    """
    a, b, mask_a, mask_b = two_sets(a, b, mask_a, mask_b, maximize, "b")
    return _share(_not_dominated, -b, -a, mask_b, mask_a)


@in_float64
def hypervolume_difference(
    a: Any,
    b: Any,
    *,
    ref: Any,
    mask_a: Any = None,
    mask_b: Any = None,
    maximize: Any = False,
    max_seconds: float = MAX_SECONDS,
) -> Array:
    """The volume `(...)` that `a` dominates and `b` does not: HV(a and b) - HV(b).

    Larger favours `a`. It is 0 if `a` is empty, and HV(a) if `b` is. `max_seconds` is as in
    `hypervolume`.

    Examples:
        >>> a, b = [[1, 3], [3, 1]], [[2, 4], [2, 0]]
        >>> float(mo.indicators.hypervolume_difference(a, b, ref=[5, 5]))
        2.0
    """
    a, b, mask_a, mask_b = two_sets(a, b, mask_a, mask_b, name="b")
    batch = jnp.broadcast_shapes(mask_a.shape[:-1], mask_b.shape[:-1])
    both = jnp.concatenate([jnp.broadcast_to(f, batch + f.shape[-2:]) for f in (a, b)], axis=-2)
    mask = jnp.concatenate(
        [jnp.broadcast_to(m, batch + m.shape[-1:]) for m in (mask_a, mask_b)], -1
    )
    volume = functools.partial(hypervolume, ref=ref, maximize=maximize, max_seconds=max_seconds)
    return jnp.maximum(volume(both, mask=mask) - volume(b, mask=mask_b), 0)


@in_given_precision
def additive_epsilon(
    a: Any, b: Any, *, mask_a: Any = None, mask_b: Any = None, maximize: Any = False
) -> Array:
    """The least `(...)` by which `a` must improve in every objective to cover `b`.

    Smaller favours `a`. An empty `a` gives infinity, and otherwise an empty `b` minus infinity.

    Examples:
        >>> float(mo.indicators.additive_epsilon([[1, 3], [3, 1]], [[2, 4], [2, 0]]))
        1.0
    """
    return _epsilon(*two_sets(a, b, mask_a, mask_b, maximize, "b"))


@in_given_precision
def multiplicative_epsilon(
    a: Any,
    b: Any,
    *,
    mask_a: Any = None,
    mask_b: Any = None,
    maximize: Any = False,
    floor: float | None = None,
    log: bool = False,
) -> Array:
    """The least factor `(...)` by which `a` must improve to cover `b`, or its natural `log`.

    Objectives must not be negative (NaN under `jit`); those below `floor` count as `floor`. That
    is 1e-30, or the least float for sets with positive values as small. It is computed in
    logarithms, and a factor beyond the largest float is given as that float.
    Smaller favours `a`. An empty `a` gives infinity, and otherwise an empty `b` 0.

    Args:
        floor: the least value that an objective counts as.
        log: give the natural logarithm.

    Examples:
        >>> round(float(mo.indicators.multiplicative_epsilon([[2, 3]], [[1, 2]])), 3)
        2.0
    """
    a, b, mask_a, mask_b = two_sets(a, b, mask_a, mask_b, name="b")
    negative = ((a < 0).any(-1) & mask_a).any(-1) | ((b < 0).any(-1) & mask_b).any(-1)
    if not is_traced(negative) and negative.any():
        raise ValueError("ratios need objectives that are not negative; use additive_epsilon")
    sign, largest = signs(maximize, a.shape[-1]), np.finfo(a.dtype).max
    least: Any = floor
    if floor is None:
        small_a, small_b = (
            (((f > 0) & (f <= _ZERO)).any(-1) & mask).any(-1)
            for f, mask in ((a, mask_a), (b, mask_b))
        )
        least = jnp.where(small_a | small_b, np.finfo(a.dtype).tiny, _ZERO)[..., None, None]
    a, b = (
        np.broadcast_to(sign, f.shape).astype(f.dtype)
        * jnp.log(jnp.maximum(jnp.where(mask[..., None], f, 1), least))
        for f, mask in ((a, mask_a), (b, mask_b))
    )
    exponent = jnp.where(negative, jnp.nan, _epsilon(a, b, mask_a, mask_b))
    if log:
        return exponent
    return jnp.where(exponent == jnp.inf, jnp.inf, jnp.minimum(jnp.exp(exponent), largest))


def _not_covered(own: Columns, other: Columns) -> Array:
    return jnp.where(no_worse(other, own), 0.0, 1.0)


def _not_dominated(own: Columns, other: Columns) -> Array:
    return jnp.where(no_worse(other, own) & ~no_worse(own, other), 0.0, 1.0)


def _shortfall(own: Columns, other: Columns) -> Array:
    return functools.reduce(jnp.maximum, map(difference, other, own))


@functools.partial(jax.jit, static_argnums=0)
def _share(escapes: Measure, *sets: Array) -> Array:
    escaped, valid = nearest(escapes, *sets)
    return (valid & (escaped == 0)).sum(-1) / jnp.maximum(valid.sum(-1), 1)


@jax.jit
def _epsilon(a: Array, b: Array, mask_a: Array, mask_b: Array) -> Array:
    shortfall, valid = nearest(_shortfall, b, a, mask_b, mask_a)
    has_a = (mask_a & ~jnp.isnan(a).any(-1)).any(-1)
    return jnp.where(has_a, jnp.where(valid, shortfall, -jnp.inf).max(-1), jnp.inf)
