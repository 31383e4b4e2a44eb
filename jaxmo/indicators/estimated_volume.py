"""Hypervolume by quasi-Monte Carlo, on the device, for any number of objectives."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.batching import as_points, in_float64, over_batch
from jaxmo.core.checks import whole_number
from jaxmo.indicators.exact_volume import balanced, inside
from jaxmo.indicators.inputs import as_point, at_least_one_row, columns
from jaxmo.kernels.pairs import reduce_pairs

MAX_SAMPLE_ENTRIES = 2**27
_REPLICATES = 16


class Estimate(NamedTuple):
    """An estimate and its standard error, each `(...)`."""

    value: Array
    error: Array


@in_float64
def hypervolume_estimate(
    f: Any,
    *,
    ref: Any,
    mask: Any = None,
    maximize: Any = False,
    n_samples: int = 16_384,
    seed: int = 0,
) -> Estimate:
    """An unbiased estimate of the `hypervolume` of `f` `(..., n, n_obj)`, with its error.

    The error is that of 16 independently scrambled Sobol sequences.

    Args:
        n_samples: rounded up to a power of two.
        seed: fixes the samples, which all sets of a batch share.

    Examples:
        >>> volume, error = mo.indicators.hypervolume_estimate([[1, 3], [2, 2], [3, 1]], ref=[4, 4])
        >>> round(float(volume), 1), bool(error < 0.01)
        (6.0, True)
    """
    f, mask = at_least_one_row(*as_points(f, mask, maximize))
    n_obj = f.shape[-1]
    n = whole_number("n_samples", n_samples, 2 * _REPLICATES, MAX_SAMPLE_ENTRIES // n_obj)
    stretch = _stretches(n_obj, (n - 1).bit_length(), whole_number("seed", seed, 0))
    return _estimates(f, mask, as_point("ref", ref, n_obj, maximize), stretch)


@functools.lru_cache(maxsize=4)
def _stretches(n_obj: int, exponent: int, seed: int) -> np.ndarray:
    """The reciprocals `(n, n_obj)` of uniform points on the far faces of the unit cube."""
    from scipy.stats import qmc

    engines = (qmc.Sobol(n_obj, rng=rng) for rng in np.random.default_rng(seed).spawn(_REPLICATES))
    u = np.vstack([engine.random(2**exponent // _REPLICATES) for engine in engines]) + 2.0**-31
    return u.max(1, keepdims=True) / u


@jax.jit
def _estimates(f: Array, mask: Array, ref: Array, stretch: Array) -> Estimate:
    """If a ray from `ref` is dominated for the share r of its length, so is r^n_obj of its cone.

    Measuring r is as cheap as testing one sample point, and never gives a larger variance.
    """

    def reach(point: tuple[Array, ...], ray: tuple[Array, ...]) -> Array:
        shares = (p * r for p, r in zip(point, ray, strict=True))
        return functools.reduce(lambda a, b: jnp.where(b < a, b, a), shares)

    def one(f: Array, mask: Array, ref: Array, stretch: Array) -> Estimate:
        f, unbounded = inside(f, mask, ref)
        f, ref = balanced(f, ref)
        sides = (ref[None] - f).max(0, keepdims=True)
        depth = columns((ref[None] - f) / jnp.where(sides > 0, sides, 1))
        shares = reduce_pairs("max", reach, depth, columns(stretch))
        # Reshaped first: jaxlib 0.12.2 crashes on a batched power that is reshaped and then summed.
        means = (shares.reshape(_REPLICATES, -1) ** len(ref)).mean(1)
        value = jnp.where(unbounded.any(), jnp.inf, sides.prod() * means.mean())
        return Estimate(value, sides.prod() * means.std(ddof=1) / _REPLICATES**0.5)

    return over_batch(one, (f, 2), (mask, 1), (ref, 1), (stretch, 2))
