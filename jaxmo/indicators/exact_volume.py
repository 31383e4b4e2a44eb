"""Exact hypervolume of one set: on the device up to three objectives, else through moocore."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.indicators.inputs import columns
from jaxmo.kernels.arrays import for_each, take
from jaxmo.kernels.callbacks import call_back
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import materialize
from jaxmo.kernels.order import argsort

_DENSE_LIMIT = 1024


def inside(f: Array, mask: Array, ref: Array) -> tuple[Array, Array]:
    """Points that add no volume moved onto `ref`, and which of the others reach to -infinity."""
    counts = mask & (f < for_each(ref[..., None, :], f)).all(-1)
    unbounded = counts & jnp.isinf(f).any(-1)
    return jnp.where((counts & ~unbounded)[..., None], f, ref[..., None, :]), unbounded


def balanced(f: Array, ref: Array) -> tuple[Array, Array]:
    """Points within `ref`, and `ref`, with objectives of like range and the same volumes.

    Otherwise a product of some sides can overflow, though that of all fits. Powers of two change
    no digit.
    """
    if f.shape[-1] < 3:
        return f, ref
    ref = for_each(ref, f[..., 0, :])
    exponents = jnp.frexp(lax.stop_gradient(ref - f.min(-2)))[1]
    mean, rest = jnp.divmod(exponents.sum(-1, keepdims=True, dtype=jnp.int32), f.shape[-1])
    places = for_each(jnp.arange(f.shape[-1], dtype=jnp.int32), rest)
    shift = jnp.where(places < rest, mean + 1, mean) - exponents
    for part in (shift // 2, shift - shift // 2):  # the whole factor may not be a float
        factor = jnp.ldexp(jnp.ones((), f.dtype), part)
        f, ref = f * factor[..., None, :], ref * factor
    return f, ref


def device_volume(f: Array, ref: Array) -> Array:
    """The volume that points `(n, n_obj)` within `ref` dominate, for one to three objectives."""
    if len(ref) == 1:
        return ref[0] - f.min()
    order = argsort(f[:, 0])
    x, y, *z = materialize(columns(take(f, order, distinct=True)))
    width = jnp.diff(x, append=ref[0])
    if not z:
        return (width * (ref[1] - lax.cummin(y))).sum()
    # Slices along the third objective: each is the area of the points at or below its level.
    level = take(z[0], argsort(z[0]), distinct=True)
    dense = _areas_at_once if len(f) <= _DENSE_LIMIT else _areas_by_sweep
    area = by_platform(width, ref[1] - y, z[0], level, cpu=_areas_by_sweep, gpu=dense)
    return (area * jnp.diff(level, append=ref[2])).sum()


def _areas_at_once(width: Array, height: Array, z: Array, level: Array) -> Array:
    tallest = lax.cummax(jnp.where(z[:, None] <= level[None], height[:, None], 0))
    return (width[:, None] * tallest).sum(0)


def _areas_by_sweep(width: Array, height: Array, z: Array, level: Array) -> Array:
    """One pass over the points, with all slices side by side in the vector lanes."""

    def add(
        carry: tuple[Array, Array], point: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], None]:
        (tallest, area), (width, height, z) = carry, point
        tallest = jnp.where((z <= level) & (height > tallest), height, tallest)
        return (tallest, area + width * tallest), None

    zeros = jnp.zeros_like(level)
    return lax.scan(add, (zeros, zeros), (width, height, z), unroll=4)[0][1]


def on_host(
    fn: Callable[[np.ndarray, np.ndarray], np.ndarray], f: Array, ref: Array, tail: tuple[int, ...]
) -> Array:
    """`fn(points, ref)`, of shape `tail`, for every set: one host call, also under `vmap`."""

    def all_sets(f: np.ndarray, ref: np.ndarray) -> np.ndarray:
        f, ref = np.asarray(f), np.asarray(ref)
        out = np.empty(f.shape[:-2] + tail, f.dtype)
        for at in np.ndindex(f.shape[:-2]):
            out[at] = fn(f[at].astype(float), ref[at].astype(float))
        return out

    ref = jnp.broadcast_to(ref, (*f.shape[:-2], f.shape[-1]))
    if not isinstance(f, jax.core.Tracer):
        return jnp.asarray(all_sets(np.asarray(f), np.asarray(ref)))
    return call_back(all_sets, f.shape[:-2] + tail, f, ref)


def host_volume(f: np.ndarray, ref: np.ndarray) -> np.ndarray:
    import moocore

    f = f[(f < ref).all(1)]
    return np.array(moocore.hypervolume(f, ref=ref) if len(f) else 0.0)


def host_contributions(f: np.ndarray, ref: np.ndarray) -> np.ndarray:
    import moocore

    counts, volumes = (f < ref).all(1), np.zeros(len(f))
    if counts.any():
        volumes[counts] = moocore.hv_contributions(f[counts], ref=ref)
    return volumes
