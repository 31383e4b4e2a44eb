"""The exact hypervolume, and each point's contribution to it."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.batching import as_points, in_float64, over_batch
from jaxmo.core.checks import is_traced
from jaxmo.indicators import exact_volume
from jaxmo.indicators.contributions import exclusive_volumes
from jaxmo.indicators.exact_volume import balanced, device_volume, inside, on_host
from jaxmo.indicators.inputs import as_point, at_least_one_row
from jaxmo.pareto.api import is_nondominated
from jaxmo.pareto.dominance import Points, nondominated

MAX_SECONDS = 1800
_MAX_EXACT_OBJECTIVES = 31  # moocore takes no more
_MAX_SLICED_POINTS = 4096  # three objectives take memory for every pair of points


@in_float64
def hypervolume(
    f: Any, *, ref: Any, mask: Any = None, maximize: Any = False, max_seconds: float = MAX_SECONDS
) -> Array:
    """The exact volume `(...)` between the points `f` `(..., n, n_obj)` and `ref` `(..., n_obj)`.

    Larger is better. Masked rows, NaN rows and points that are not better than `ref` in every
    objective add nothing; an empty set has 0. Up to three objectives it runs on the device and
    is differentiable. Above, moocore computes it on the host, unless that is expected to take
    more than `max_seconds`. It takes at most 31 objectives.

    Examples:
        >>> float(mo.indicators.hypervolume([[1, 3], [2, 2], [3, 1]], ref=[4, 4]))
        6.0
    """
    f, mask = at_least_one_row(*as_points(f, mask, maximize))
    ref = as_point("ref", ref, f.shape[-1], maximize)
    if f.shape[-1] <= 3:
        return _device_volumes(f, mask, ref)
    f, unbounded = inside(f, mask, ref)
    _refuse_if_slow(f, ref, 1, max_seconds)
    volume = on_host(exact_volume.host_volume, *balanced(f, ref), ())
    return jnp.where(unbounded.any(-1), jnp.inf, volume)


@in_float64
def hypervolume_contributions(
    f: Any, *, ref: Any, mask: Any = None, maximize: Any = False, max_seconds: float = MAX_SECONDS
) -> Array:
    """`(..., n)`: the volume lost with each non-dominated point of `f` `(..., n, n_obj)`.

    Dominated points are left out first, so none of them makes up for a point that is taken away.
    They, masked rows and repeated points get 0. The arguments are those of `hypervolume`.

    Examples:
        >>> mo.indicators.hypervolume_contributions([[1, 3], [2, 2], [3, 1]], ref=[5, 4]).tolist()
        [1.0, 1.0, 2.0]
    """
    f, mask = as_points(f, mask, maximize)
    (n, n_obj), ref = f.shape[-2:], as_point("ref", ref, f.shape[-1], maximize)
    if n == 0:
        return jnp.zeros(mask.shape)
    if n_obj < 3 or (n_obj == 3 and n <= _MAX_SLICED_POINTS):
        return _device_contributions(f, mask, ref)
    f, unbounded = inside(f, mask, ref)
    _refuse_if_slow(f, ref, n, max_seconds)
    volumes = on_host(exact_volume.host_contributions, *balanced(f, ref), (n,))
    return jnp.where(unbounded, jnp.inf, volumes)


def exact_seconds(n_points: int, n_obj: int) -> float:
    """Roughly how long moocore takes for a non-dominated set; fitted from 4 to 20 objectives."""
    if n_obj > _MAX_EXACT_OBJECTIVES:
        return math.inf
    if n_points <= 12 or n_obj <= 3:  # few points have a fast route of their own
        return 0.0
    return 1.5e-8 * min(math.comb(n_points + n_obj - 4, n_obj - 3), 10**300)


def _refuse_if_slow(f: Array, ref: Array, repeats: int, max_seconds: float) -> None:
    if f.shape[-1] > _MAX_EXACT_OBJECTIVES:
        raise ValueError(
            f"the exact hypervolume takes at most {_MAX_EXACT_OBJECTIVES} objectives; "
            "use hypervolume_estimate"
        )

    def seconds(sizes: Any) -> float:
        counts = zip(*np.unique(sizes, return_counts=True), strict=True)
        return repeats * sum(times * exact_seconds(int(n), f.shape[-1]) for n, times in counts)

    expected = seconds(np.full(f.shape[:-2], f.shape[-2]))
    if expected > max_seconds and not is_traced(f):
        counts = (f < ref[..., None, :]).all(-1)
        expected = seconds(is_nondominated(f, mask=counts, distinct=True).sum(-1))
    if expected > max_seconds:
        raise ValueError(
            f"the exact hypervolume at {f.shape[-1]} objectives would take about "
            f"{expected / 3600:.2g} hours here; use hypervolume_estimate, "
            "or insist with max_seconds=math.inf"
        )


@jax.jit
def _device_volumes(f: Array, mask: Array, ref: Array) -> Array:
    def one(f: Array, mask: Array, ref: Array) -> Array:
        f, unbounded = inside(f, mask, ref)
        return jnp.where(unbounded.any(), jnp.inf, device_volume(*balanced(f, ref)))

    return over_batch(one, (f, 2), (mask, 1), (ref, 1))


@jax.jit
def _device_contributions(f: Array, mask: Array, ref: Array) -> Array:
    def one(f: Array, mask: Array, ref: Array) -> Array:
        f, unbounded = inside(f, nondominated(Points.of(f, mask)), ref)
        return jnp.where(unbounded, jnp.inf, exclusive_volumes(*balanced(f, ref)))

    return over_batch(one, (f, 2), (mask, 1), (ref, 1))
