"""How many points a front has, and how evenly they lie."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.batching import as_points, in_given_precision, over_batch
from jaxmo.indicators.inputs import at_least_one_row, clean, length, two_sets
from jaxmo.indicators.nearest import Columns, difference, distances, nearest
from jaxmo.kernels.order import argsort
from jaxmo.pareto.api import is_nondominated


@in_given_precision
def onvg(f: Any, *, mask: Any = None, maximize: Any = False) -> Array:
    """The number `(...)` of distinct non-dominated points in `f` `(..., n, n_obj)`.

    Examples:
        >>> int(mo.indicators.onvg([[1, 2], [1, 2], [2, 1], [3, 3]]))
        2
    """
    return is_nondominated(f, mask=mask, maximize=maximize, distinct=True).sum(-1)


@in_given_precision
def spacing(f: Any, *, mask: Any = None, ddof: int = 1) -> Array:
    """Schott's spacing `(...)` of `f` `(..., n, n_obj)`; 0 is even.

    It is the standard deviation, with divisor `n - ddof`, of each point's L1 distance to its
    nearest neighbour. Fewer than two points give NaN.

    Args:
        ddof: what is taken from the divisor.

    Examples:
        >>> float(mo.indicators.spacing([[1, 3], [2, 2], [3, 1]]))
        0.0
    """
    return _spacing(*as_points(f, mask), ddof)


@in_given_precision
def spread(
    f: Any, reference: Any, *, mask: Any = None, reference_mask: Any = None, maximize: Any = False
) -> Array:
    """The spread `(...)` of `f` `(..., n, n_obj)`; 0 is even and reaches the ends of `reference`.

    It is (e + sum |d - mean d|) / (e + sum d). At two objectives (Deb et al., 2002), d are the
    gaps between consecutive points, and e sums the distances between the two sets' ends.
    Otherwise (Zhou et al., 2006), d are the distances to nearest neighbours, and e sums those
    from the reference's worst point in each objective. One point gives 1, and none infinity.

    Examples:
        >>> float(mo.indicators.spread([[1, 3], [2, 2], [3, 1]], [[1, 3], [3, 1]]))
        0.0
    """
    f, reference, mask, reference_mask = two_sets(f, reference, mask, reference_mask, maximize)
    return _spread(*at_least_one_row(f, mask), *at_least_one_row(reference, reference_mask))


def _manhattan(a: Columns, b: Columns) -> Array:
    return functools.reduce(jnp.add, (abs(difference(p, q)) for p, q in zip(a, b, strict=True)))


def _deviations(d: Array, valid: Array) -> Array:
    d = jnp.where(valid, d, 0)
    mean = d.sum(-1, keepdims=True) / jnp.maximum(valid.sum(-1, keepdims=True, dtype=d.dtype), 1)
    return jnp.where(valid, d - mean, 0)


@jax.jit
def _spacing(f: Array, mask: Array, ddof: int) -> Array:
    d, valid = nearest(_manhattan, f, f, mask, mask, others=True)
    n = valid.sum(-1)
    deviations = _deviations(d, valid)
    deviation = length(deviations) / jnp.sqrt(jnp.maximum(n - ddof, 1))
    return jnp.where((n > 1) & ~jnp.isnan(deviations).any(-1), deviation, jnp.nan)


@jax.jit
def _spread(f: Array, mask: Array, reference: Array, reference_mask: Array) -> Array:
    def one(f: Array, mask: Array, reference: Array, reference_mask: Array) -> Array:
        (f, valid), (reference, known) = clean(f, mask), clean(reference, reference_mask)
        worst, n = reference[jnp.where(known[:, None], reference, -jnp.inf).argmax(0)], valid.sum()
        if f.shape[1] == 2:
            f = f[argsort(jnp.where(valid, f[:, 0], jnp.inf), -f[:, 1])]
            d, counts = length(jnp.diff(f, axis=0)), jnp.arange(1, len(f)) < n
            ends = length(jnp.stack([f[n - 1], f[0]]) - worst).sum()
        else:
            d = distances(difference, f, f, valid, valid, others=True)[0]
            counts = valid & (n > 1)
            ends = distances(difference, worst, f, jnp.ones(len(worst), bool), valid)[0].sum()
        total = ends + jnp.where(counts, d, 0).sum()
        value = (ends + abs(_deviations(d, counts)).sum()) / jnp.where(total > 0, total, 1)
        return jnp.where((n > 0) & known.any(), jnp.where(total > 0, value, 1), jnp.inf)

    return over_batch(one, (f, 2), (mask, 1), (reference, 2), (reference_mask, 1))
