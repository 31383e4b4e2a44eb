"""The same designs in other terms: in the unit cube, or as plain reals."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.space import Space, assembled
from jaxmo.kernels.random import Random

# Over a design, the weight that is spread over all categories, so that none dies out.
_EXPLORATION = 0.1


def to_cube(space: Space, x: Array) -> Array:
    """Designs `(n, n_var)` from 0 at the lower bounds to 1 at the upper, each on its own scale."""
    cube = space.subspace(columns := np.arange(space.n_var))
    span = jnp.where(cube.span > 0, cube.span, 1)
    return (space.scaled(x, columns) - cube.start[None]) / span[None]


def from_cube(space: Space, u: Array) -> Array:
    """Undoes `to_cube`, within the bounds."""
    cube = space.subspace(columns := np.arange(space.n_var))
    return space.clip(space.unscaled(cube.start[None] + u * cube.span[None], columns))


class AsReals:
    """For an algorithm on reals: the ordered variables, then one in [0, 1] for each category.

    Any operator on reals then treats all categories alike. Last comes a copy of each variable with
    a log scale, which the search ignores: from the logarithm it would come back rounded.
    """

    def __init__(self, declared: Space) -> None:
        self._declared, self._logs = declared, np.flatnonzero(declared.is_log)
        self._ordered = np.flatnonzero(np.equal(declared.n_choices, 0))
        self._choices = np.flatnonzero(declared.n_choices)
        sizes = np.array(declared.n_choices, int)[self._choices]
        self._owner, n = np.repeat(self._choices, sizes), sizes.sum()
        # Each choice's weights as a row, filled up with its last one.
        starts, codes = np.cumsum(sizes) - sizes, np.arange(sizes.max(initial=0))
        self._slots = starts[:, None] + np.minimum(codes, sizes[:, None] - 1)
        self._code, self._sizes = np.arange(n) - np.repeat(starts, sizes), np.repeat(sizes, sizes)
        ordered, width = declared.subspace(self._ordered), len(self._ordered) + n + len(self._logs)
        self.space = ordered.as_floats(
            jnp.concatenate([ordered.lower, jnp.zeros(n), declared.lower[self._logs]]),
            jnp.concatenate([ordered.upper, jnp.ones(n), declared.upper[self._logs]]),
            np.pad(ordered.integer, (0, width - ordered.n_var)),
            np.zeros(width, int),
        ).replace(n_in_all=int(width))

    def encode(self, x: Array) -> Array:
        codes = x[:, self._owner] - self._declared.lower[None, self._owner]
        weights = (codes == self._code[None].astype(x.dtype)).astype(x.dtype)
        return jnp.hstack([self._declared.scaled(x, self._ordered), weights, x[:, self._logs]])

    def slopes(self, x: Array, slopes: Array) -> Array:
        """Gradients `(k, n_var)` at one design, for the reals."""
        ordered = (slopes * jnp.where(self._declared.is_log, x, 1)[None])[:, self._ordered]
        return jnp.pad(ordered, ((0, 0), (0, self.space.n_var - len(self._ordered))))

    def decode(self, z: Array) -> Array:
        ordered, weights, exact = self._split(z)
        is_linear = ~self._declared.is_log[self._ordered]
        parts = [ordered[:, np.flatnonzero(is_linear)], self._weightiest(weights), exact]
        return assembled(parts, [self._ordered[is_linear], self._choices, self._logs])

    def designs(self, rng: Random, z: Array) -> Array:
        ordered, weights, _ = self._split(z)
        floor = (_EXPLORATION / (self._sizes[None] * self._declared.n_var)).astype(z.dtype)
        rings = (weights + floor) / -jnp.log(rng.uniform(weights.shape))  # exponential clocks
        parts = [self._declared.unscaled(ordered, self._ordered), self._weightiest(rings)]
        return self._declared.snap(rng, assembled(parts, [self._ordered, self._choices]))

    def _split(self, z: Array) -> list[Array]:
        return jnp.split(z, np.cumsum([len(self._ordered), len(self._owner)]), axis=1)

    def _weightiest(self, weights: Array) -> Array:
        if not len(self._choices):
            return weights
        code = weights[:, self._slots].argmax(-1).astype(weights.dtype)
        return self._declared.lower[None, self._choices] + code
