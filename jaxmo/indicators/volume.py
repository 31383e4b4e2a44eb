"""The hypervolume indicator and its relatives."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.batching import as_points, over_batch
from jaxmo.indicators.exact_volume import device_volume, host_volume, inside, on_host
from jaxmo.indicators.inputs import as_point, at_least_one_row


def hypervolume(f: Any, *, ref: Any, mask: Any = None, maximize: Any = False) -> Array:
    """The exact volume `(...)` between the points `f` `(..., n, n_obj)` and `ref` `(..., n_obj)`.

    Larger is better. Masked rows, NaN rows and points that are not better than `ref` in every
    objective add nothing; an empty set has 0. Up to three objectives it runs on the device and
    is differentiable. Above, moocore computes it on the host.
    """
    f, mask = at_least_one_row(*as_points(f, mask, maximize))
    ref = as_point("ref", ref, f.shape[-1], maximize)
    if f.shape[-1] <= 3:
        return _device_volumes(f, mask, ref)
    f, unbounded = inside(f, mask, ref)
    return jnp.where(unbounded.any(-1), jnp.inf, on_host(host_volume, f, ref, ()))


@jax.jit
def _device_volumes(f: Array, mask: Array, ref: Array) -> Array:
    def one(f: Array, mask: Array, ref: Array) -> Array:
        f, unbounded = inside(f, mask, ref)
        return jnp.where(unbounded.any(), jnp.inf, device_volume(f, ref))

    return over_batch(one, (f, 2), (mask, 1), (ref, 1))
