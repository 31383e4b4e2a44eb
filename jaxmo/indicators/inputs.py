"""Input handling that the indicators share."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.batching import as_points
from jaxmo.core.checks import is_traced, signs


def two_sets(
    a: Any, b: Any, mask_a: Any, mask_b: Any, maximize: Any = False, name: str = "reference"
) -> tuple[Array, Array, Array, Array]:
    """Two sets of minimised points with their masks, checked against each other."""
    (a, mask_a), (b, mask_b) = as_points(a, mask_a), as_points(b, mask_b, name=name)
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(f"the two sets have {a.shape[-1]} and {b.shape[-1]} objectives")
    return as_points(a, None, maximize)[0], as_points(b, None, maximize)[0], mask_a, mask_b


def as_point(name: str, point: Any, n_obj: int, maximize: Any = False) -> Array:
    """A minimised point `(..., n_obj)`; a scalar stands for every objective."""
    if not is_traced(point) and not np.isfinite(np.asarray(point, float)).all():
        raise ValueError(f"{name} must be finite, not {point}")
    point = jnp.asarray(point, float)
    if point.shape[-1:] not in ((), (n_obj,)):
        raise ValueError(f"{name} has shape {point.shape} but there are {n_obj} objectives")
    point = jnp.broadcast_to(point, (*point.shape[:-1], n_obj))
    return jnp.where(signs(maximize, n_obj) < 0, -point, point)


def clean(f: Array, mask: Array, fill: Any = 0.0) -> tuple[Array, Array]:
    """`f` with `fill` in masked and NaN rows, and which rows are left.

    Replacing them before any arithmetic keeps them out of gradients too.
    """
    valid = mask & ~jnp.isnan(f).any(-1)
    return jnp.where(valid[..., None], f, fill), valid


def columns(f: Array) -> tuple[Array, ...]:
    return tuple(f[..., k] for k in range(f.shape[-1]))


def at_least_one_row(f: Array, mask: Array) -> tuple[Array, Array]:
    """An empty set as one masked row, so that reductions have something to work on."""
    if f.shape[-2]:
        return f, mask
    return jnp.zeros((*f.shape[:-2], 1, f.shape[-1])), jnp.zeros((*mask.shape[:-1], 1), bool)


def root(value: Array) -> Array:
    """A square root whose gradient at 0 is 0."""
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), 0)


def unit_of(largest: Array) -> Array:
    """What to divide values by, so that their squares neither overflow nor vanish."""
    is_usable = (largest > 0) & (largest < jnp.inf)
    return lax.stop_gradient(jnp.where(is_usable, jnp.minimum(largest, _largest_unit(largest)), 1))


def length(values: Array) -> Array:
    """The Euclidean length along the last axis, at any scale."""
    unit = unit_of(abs(values).max(-1, keepdims=True, initial=0))
    return unit[..., 0] * root(((values / unit) ** 2).sum(-1))


def _largest_unit(like: Array) -> float:
    """XLA may divide by multiplying with the reciprocal, which must not be flushed to zero."""
    return 1 / float(jnp.finfo(like.dtype).tiny)
