"""Categorical variables as algorithms see them: one variable in [0, 1] for each category.

Any operator on real numbers then treats all categories alike. The driver turns what an algorithm
proposes into one category by drawing with those weights.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.layout import Layout
from jaxmo.core.space import Space
from jaxmo.kernels.random import Random

# Over a design, the weight that is spread over all categories, so that none dies out.
_EXPLORATION = 0.1


def search_space(space: Space) -> Space:
    """The other variables, then a block for each categorical one."""
    if not any(space.n_choices):
        return space
    rest, n = _others(space), sum(space.n_choices)
    return space.replace(
        lower=jnp.append(space.lower[rest], jnp.zeros(n)),
        upper=jnp.append(space.upper[rest], jnp.ones(n)),
        integer=tuple(space.integer[i] for i in rest) + (False,) * n,
        n_choices=(0,) * (len(rest) + n),
        layout=Layout.of(np.zeros(len(rest) + n)),
    )


def encode(space: Space, x: Array) -> Array:
    """Designs `(n, n_var)` as points of the search space."""
    if not any(space.n_choices):
        return x
    code = x - space.lower
    blocks = (code[:, i, None] == jnp.arange(k) for i, k in enumerate(space.n_choices) if k)
    return jnp.hstack([x[:, _others(space)], *blocks])


def decode(space: Space, z: Array, rng: Random | None = None) -> Array:
    """Points of the search space as designs: the weightiest category, or with `rng` a drawn one."""
    if not any(space.n_choices):
        return z
    rest = _others(space)
    x, start = jnp.zeros((len(z), space.n_var)).at[:, rest].set(z[:, : len(rest)]), len(rest)
    for i in np.flatnonzero(space.n_choices):
        k = space.n_choices[i]
        weights, start = z[:, start : start + k], start + k
        if rng is not None:  # the first of k exponential clocks to ring
            weights = (weights + _EXPLORATION / (k * space.n_var)) / -jnp.log(
                rng.uniform((len(z), k))
            )
        x = x.at[:, i].set(space.lower[i] + weights.argmax(1))
    return x


def _others(space: Space) -> np.ndarray:
    return np.flatnonzero(np.equal(space.n_choices, 0))
