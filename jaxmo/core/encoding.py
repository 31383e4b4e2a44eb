"""The same designs in other terms: a part of the variables, or all of them as plain reals."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.layout import Layout
from jaxmo.core.space import Space
from jaxmo.kernels.random import Random

# Over a design, the weight that is spread over all categories, so that none dies out.
_EXPLORATION = 0.1


def columns_of(x: Array, columns: np.ndarray) -> Array:
    """`x[..., columns]`, as a slice where they are neighbours."""
    if len(columns) and (np.diff(columns) == 1).all():
        return x[..., columns[0] : columns[-1] + 1]
    return x[..., columns]


def assembled(parts: Sequence[Array], columns: Sequence[np.ndarray]) -> Array:
    """Designs from parts that hold each of their columns once."""
    return columns_of(jnp.concatenate(parts, -1), np.argsort(np.concatenate(columns)))


def scaled(space: Space, x: Array, columns: np.ndarray) -> Array:
    """Some columns of designs `(..., n_var)`, as logarithms where that is their scale."""
    part, is_log = columns_of(x, columns), space.is_log[columns]
    if not is_log.any():
        return part
    is_log = np.broadcast_to(is_log, part.shape)
    return jnp.where(is_log, jnp.log(jnp.where(is_log, part, 1)), part)


def unscaled(space: Space, part: Array, columns: np.ndarray) -> Array:
    """Undoes `scaled`, for a part `(n, k)`."""
    if not (is_log := space.is_log[None, columns]).any():
        return part
    plain = jnp.where(is_log, jnp.exp(jnp.where(is_log, part, 0)), part)
    return jnp.clip(plain, space.lower[None, columns], space.upper[None, columns])


def subspace(space: Space, columns: np.ndarray) -> Space:
    """The space of `scaled` columns."""
    whole = np.array(space.integer) & ~space.is_log
    return space.replace(
        lower=scaled(space, space.lower, columns),
        upper=scaled(space, space.upper, columns),
        integer=tuple(whole[columns].tolist()),
        n_choices=tuple(space.n_choices[i] for i in columns),
        layout=Layout.of(np.zeros(len(columns))),
    )


def to_cube(space: Space, x: Array) -> Array:
    """Designs `(n, n_var)` from 0 at the lower bounds to 1 at the upper, each on its own scale."""
    cube = subspace(space, columns := np.arange(space.n_var))
    span = jnp.where(cube.span > 0, cube.span, 1)
    return (scaled(space, x, columns) - cube.lower[None]) / span[None]


def from_cube(space: Space, u: Array) -> Array:
    """Undoes `to_cube`, within the bounds."""
    cube = subspace(space, columns := np.arange(space.n_var))
    return space.clip(unscaled(space, cube.lower[None] + u * cube.span[None], columns))


class AsDeclared:
    """How an algorithm that takes every kind sees a space: as it is."""

    def __init__(self, space: Space, by_kind: bool = False) -> None:
        self.space, self._by_kind = space, by_kind

    def encode(self, x: Array) -> Array:
        return x

    def decode(self, z: Array) -> Array:
        return z

    def designs(self, rng: Random, z: Array) -> Array:
        """What to evaluate for the points that an algorithm proposes."""
        return (self.space.rounded if self._by_kind else self.space.snap)(rng, z)


class AsReals(AsDeclared):
    """How any other sees it: the ordered variables, then one in [0, 1] for each category.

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
        ordered, width = subspace(declared, self._ordered), len(self._ordered) + n + len(self._logs)
        self.space = ordered.replace(
            lower=jnp.concatenate([ordered.lower, jnp.zeros(n), declared.lower[self._logs]]),
            upper=jnp.concatenate([ordered.upper, jnp.ones(n), declared.upper[self._logs]]),
            integer=ordered.integer + (False,) * (width - ordered.n_var),
            n_choices=(0,) * width,
            layout=Layout.of(np.zeros(width)),
            n_in_all=int(width),
        )

    def encode(self, x: Array) -> Array:
        codes = x[:, self._owner] - self._declared.lower[None, self._owner]
        weights = (codes == self._code[None].astype(x.dtype)).astype(x.dtype)
        return jnp.hstack([scaled(self._declared, x, self._ordered), weights, x[:, self._logs]])

    def decode(self, z: Array) -> Array:
        ordered, weights, exact = self._split(z)
        is_linear = ~self._declared.is_log[self._ordered]
        parts = [ordered[:, np.flatnonzero(is_linear)], self._weightiest(weights), exact]
        return assembled(parts, [self._ordered[is_linear], self._choices, self._logs])

    def designs(self, rng: Random, z: Array) -> Array:
        ordered, weights, _ = self._split(z)
        floor = (_EXPLORATION / (self._sizes[None] * self._declared.n_var)).astype(z.dtype)
        rings = (weights + floor) / -jnp.log(rng.uniform(weights.shape))  # exponential clocks
        parts = [unscaled(self._declared, ordered, self._ordered), self._weightiest(rings)]
        return self._declared.snap(rng, assembled(parts, [self._ordered, self._choices]))

    def _split(self, z: Array) -> list[Array]:
        return jnp.split(z, np.cumsum([len(self._ordered), len(self._owner)]), axis=1)

    def _weightiest(self, weights: Array) -> Array:
        if not len(self._choices):
            return weights
        code = weights[:, self._slots].argmax(-1).astype(weights.dtype)
        return self._declared.lower[None, self._choices] + code
