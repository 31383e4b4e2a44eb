"""Variables and outputs on scales where a stationary Gaussian process suits them."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.encoding import to_cube
from jaxmo.core.space import Space

BENDS = np.array([0, 0.7, 1.5, 2.3, 3.2, 4.5, 6, 8, 10, 13, 16])  # those tried for an output
# A gap so many times the range below it sets values apart: a few or equal ones, or any at all.
_STRAY, _PENALTY = 10, 1e5
_BEYOND = 0.1  # of that range, within which they then lie


def bent(u: Array, bend: Array) -> Array:
    """[0, 1] onto itself: the logarithm of a quantity that grows by the factor exp(`bend`)."""
    bend = _not_zero(bend)
    return jnp.log1p(u * jnp.expm1(bend)) / bend


def slope(u: Array, bend: Array) -> Array:
    bend = _not_zero(bend)
    return jnp.expm1(bend) / bend / (1 + u * jnp.expm1(bend))


def straightened(z: Array, bend: Array) -> Array:
    """Undoes `bent`, and goes on in a straight line beyond both ends."""
    bend, inside = _not_zero(bend), jnp.clip(z, 0, 1)
    u = jnp.expm1(bend * inside) / jnp.expm1(bend)
    return u + (z - inside) / slope(u, bend)


def _not_zero(bend: Array) -> Array:
    return bend + jnp.where(abs(bend) < 1e-2, jnp.where(bend < 0, -1e-2, 1e-2), 0)


class Output(NamedTuple):
    """Observed values `(n,)` from 0 at the least to 1 at the greatest, and where zero lies."""

    u: Array
    is_known: Array
    zero: Array

    @classmethod
    def of(cls, values: Array, is_known: Array) -> Self:
        counts = is_known & jnp.isfinite(values)
        values, with_zero = jnp.append(values, 0), jnp.append(counts, False)
        values, is_stray = _drawn_in(values, with_zero)
        values = -_drawn_in(-values, with_zero)[0]
        values, zero = values[:-1], values[-1]
        low, high = (
            jnp.where(counts.any(), end(values, where=counts, initial=start), 0) / 2
            for end, start in ((jnp.min, jnp.inf), (jnp.max, -jnp.inf))
        )
        span = jnp.where(high > low, high - low, jnp.where(low == 0, 1, abs(low)))
        u = jnp.clip((jnp.where(is_known, values, 0) / 2 - low) / span, 0, 1)
        return cls(jnp.where(is_known, u, 0), is_known & ~is_stray[:-1], (zero / 2 - low) / span)


def _drawn_in(values: Array, counts: Array) -> tuple[Array, Array]:
    """With those far above all others, such as a penalty for a failure, just above them.

    Beside these the rest would look all alike. Their order is kept. Also gives which of them
    are strays, which say nothing of their neighbourhood: a few that no equal value bears out.
    """
    ordered = jnp.sort(jnp.where(counts, values / 2, jnp.inf))
    ranges, gaps = ordered[:-1] - ordered[0], jnp.diff(ordered)
    n_below = jnp.cumsum(jnp.append(True, gaps[:-1] > 0), dtype=jnp.int32)  # distinct ones
    n_above = counts.sum(dtype=jnp.int32) - jnp.arange(1, len(ordered), dtype=jnp.int32)
    are_few = (4 * n_above <= n_below) & (gaps > _STRAY * ranges)
    are_alike = ordered.max(where=ordered < jnp.inf, initial=-jnp.inf) - ordered[1:] < 0.01 * gaps
    is_gap = are_few | (gaps > jnp.where(are_alike, _STRAY, _PENALTY) * ranges)
    is_gap &= (n_above > 0) & (n_below > 2)
    at = is_gap.argmax()
    edge, span = 2 * ordered[at], 2 * ranges[at]
    is_beyond = is_gap.any() & (values > edge)
    share = 1 - 1 / (1 + jnp.log1p((values - edge) / span))
    is_stray = is_beyond & counts & are_few[at] & ~(are_alike[at] & (n_above[at] > 1))
    return jnp.where(is_beyond, edge + _BEYOND * span * share, values), is_stray


def owners(space: Space) -> np.ndarray:
    """For each feature its variable. A choice has one for each of its values."""
    return np.repeat(np.arange(space.n_var), np.maximum(space.n_choices, 1))


def features(space: Space, x: Array) -> Array:
    """Designs `(n, n_var)` in the unit cube, where two choices are 1 apart."""
    u, owner = to_cube(space, x), owners(space)
    for variable, block in space.parts():
        if variable.levels is not None:
            values = np.array(variable.levels)
            steps = np.diff(values)
            if len(steps) and np.isfinite(steps).all() and abs(np.sign(steps).sum()) == len(steps):
                table = jnp.asarray((values - values.min()) / np.ptp(values), float)
                u = u.at[:, block].set(table[x[:, block].astype(jnp.int32)])
    code = (np.arange(len(owner)) - np.searchsorted(owner, owner))[None].astype(x.dtype)
    is_chosen = (x - space.lower[None])[:, owner] == code
    is_choice = space.n_choices[None, owner] > 0
    return jnp.where(is_choice, is_chosen.astype(float) * 0.5**0.5, jnp.clip(u[:, owner], 0, 1))
