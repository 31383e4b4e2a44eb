"""The R2 indicator."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.batching import as_points, in_given_precision, over_batch
from jaxmo.indicators.inputs import as_point, at_least_one_row
from jaxmo.indicators.nearest import Columns, nearest
from jaxmo.kernels.order import argsort
from jaxmo.pareto.directions import most_divisions, simplex_lattice
from jaxmo.pareto.dominance import Points, nondominated

_N_WEIGHTS = 1000


@in_given_precision
def r2(
    f: Any, *, ideal: Any, weights: Any = None, mask: Any = None, maximize: Any = False
) -> Array:
    """R2 `(...)`: the mean over weights w of the least `max(w * (f - ideal))` in a set.

    Smaller is better; an empty set gives infinity.

    Args:
        ideal: `(..., n_obj)`. Values that are better count as equal to it.
        weights: `(k, n_obj)`. By default the mean is the exact integral over all weights at two
            objectives, and otherwise taken over the finest simplex lattice of at most 1,000.

    Examples:
        >>> round(float(mo.indicators.r2([[1, 1]], ideal=[0, 0])), 3)
        0.75
    """
    f, mask = at_least_one_row(*as_points(f, mask, maximize))
    n_obj = f.shape[-1]
    f = jnp.maximum(f - as_point("ideal", ideal, n_obj, maximize)[..., None, :], 0)
    if weights is None and n_obj == 2:
        return _exact(f, mask)
    if weights is None:
        weights = simplex_lattice(n_obj, max(most_divisions(n_obj, _N_WEIGHTS), 1))
    weights, every = as_points(weights, None, name="weights")
    if weights.shape[-1] != n_obj:
        raise ValueError(f"weights have {weights.shape[-1]} columns for {n_obj} objectives")
    return nearest(_tchebycheff, weights, f, every, mask)[0].mean(-1)


def _tchebycheff(weight: Columns, f: Columns) -> Array:
    terms = (jnp.where(w > 0, w * value, 0) for w, value in zip(weight, f, strict=True))
    return functools.reduce(jnp.maximum, terms)


@jax.jit
def _exact(f: Array, mask: Array) -> Array:
    def one(f: Array, mask: Array) -> Array:
        keep = nondominated(Points.of(f, mask & jnp.isfinite(f).all(1)), distinct=True)
        order, n = argsort(jnp.where(keep, f[:, 0], jnp.inf)), keep.sum()
        (x, y), rows = jnp.where(keep[:, None], f, 1)[order].T, jnp.arange(len(f))

        def weight_through(x: Array, y: Array) -> Array:
            return y / jnp.where(x + y > 0, x + y, 1)

        # As the first weight falls from 1 to 0, each point is best between the corners of the
        # staircase on its two sides, and its first objective decides until its own weight.
        high = jnp.where(rows == 0, 1, weight_through(x, jnp.roll(y, 1)))
        low = jnp.where(rows == n - 1, 0, weight_through(jnp.roll(x, -1), y))
        own = weight_through(x, y)
        area = x * (high - own) * (high + own) + y * (own - low) * (2 - own - low)
        return jnp.where(n > 0, jnp.where(rows < n, area, 0).sum() / 2, jnp.inf)

    return over_batch(one, (f, 2), (mask, 1))
