"""Variables and outputs on scales where a stationary Gaussian process suits them."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.encoding import to_cube
from jaxmo.core.space import Space
from jaxmo.core.variables import Ordinal

BENDS = np.array([0, 0.7, 1.5, 2.3, 3.2, 4.5, 6, 8, 10, 13, 16])  # those tried for an output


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
        low, high = (
            jnp.where(counts.any(), end(values, where=counts, initial=start), 0) / 2
            for end, start in ((jnp.min, jnp.inf), (jnp.max, -jnp.inf))
        )
        span = jnp.where(high > low, high - low, jnp.where(low == 0, 1, abs(low)))
        u = jnp.clip((jnp.where(is_known, values, 0) / 2 - low) / span, 0, 1)
        return cls(jnp.where(is_known, u, 0), is_known, -low / span)


def owners(space: Space) -> np.ndarray:
    """For each feature its variable. A choice has one for each of its values."""
    return np.repeat(np.arange(space.n_var), np.maximum(space.n_choices, 1))


def features(space: Space, x: Array) -> Array:
    """Designs `(n, n_var)` in the unit cube, where two choices are 1 apart."""
    u, owner = to_cube(space, x), owners(space)
    for variable, block in space.parts():
        if isinstance(variable, Ordinal) and variable.values.numbers is not None:
            values = variable.values.numbers.astype(float)
            steps = np.diff(values)
            if len(steps) and np.isfinite(steps).all() and abs(np.sign(steps).sum()) == len(steps):
                table = jnp.asarray((values - values.min()) / np.ptp(values), float)
                u = u.at[:, block].set(table[x[:, block].astype(jnp.int32)])
    code = (np.arange(len(owner)) - np.searchsorted(owner, owner))[None].astype(x.dtype)
    is_chosen = (x - space.lower[None])[:, owner] == code
    is_choice = space.n_choices[None, owner] > 0
    return jnp.where(is_choice, is_chosen.astype(float) * 0.5**0.5, jnp.clip(u[:, owner], 0, 1))
