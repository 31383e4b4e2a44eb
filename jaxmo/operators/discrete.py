"""Variation of bits and of choices."""

import jax.numpy as jnp
from jax import Array

from jaxmo.core.space import Space
from jaxmo.kernels.arrays import reshaped
from jaxmo.kernels.order import row_numbers
from jaxmo.kernels.random import Random, to_unit
from jaxmo.operators.mutation import mutate
from jaxmo.operators.operator import takes_a_stream
from jaxmo.operators.variation import _Bounded, _Crossover, _Mutation


def two_places(rng: Random, n: int, k: int) -> tuple[Array, Array]:
    """For n rows, two distinct places `(n, 1)` below k, the smaller first. Below 1 both are 0."""
    a, b = rng.below((n, 1), k), rng.below((n, 1), k - 1)
    b = jnp.where((b >= a) & (k > 1), b + 1, b)
    return jnp.minimum(a, b), jnp.maximum(a, b)


def _exchanged(parents: Array, is_swapped: Array) -> Array:
    pairs, is_swapped = reshaped(parents, 2, -1), reshaped(is_swapped, -1)  # flat, it vectorises
    return reshaped(jnp.where(is_swapped[None], pairs[::-1], pairs), -1, parents.shape[-1])


class UniformCrossover(_Crossover, _Bounded):
    """Two parents exchange each variable with probability 1/2.

    Args:
        rate: the probability that a pair of parents is crossed.

    Examples:
        >>> space = mo.Space(variables=mo.Bits(4))
        >>> parents = space.sample(jax.random.key(0), 6).reshape(2, 3, -1)
        >>> mo.operators.UniformCrossover()(jax.random.key(1), parents, space).shape
        (6, 4)
    """

    kinds = ("numbers", "choices", "bits")

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        rng, (_, n, k) = Random.of(key), parents.shape
        return _exchanged(parents, self.is_crossed(rng, n) & rng.coins((n, k)))


class TwoPointCrossover(_Crossover, _Bounded):
    """Two parents exchange the variables between two random cuts.

    Args:
        rate: the probability that a pair of parents is crossed.

    Examples:
        >>> space = mo.Space(variables=mo.Bits(4))
        >>> parents = space.sample(jax.random.key(0), 6).reshape(2, 3, -1)
        >>> mo.operators.TwoPointCrossover()(jax.random.key(1), parents, space).shape
        (6, 4)
    """

    kinds = ("numbers", "choices", "bits")

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        rng, (_, n, k) = Random.of(key), parents.shape
        (first, last), places = two_places(rng, n, k), row_numbers(parents[0].T)[None]
        return _exchanged(parents, self.is_crossed(rng, n) & (first < places) & (places <= last))


class BitFlip(_Mutation):
    """Flips bits.

    Args:
        rate: the probability for each; by default 1 / n_var, and at most 1/2.

    Examples:
        >>> space = mo.Space(variables=mo.Bits(4))
        >>> parents = space.sample(jax.random.key(0), 3).reshape(1, 3, -1)
        >>> mo.operators.BitFlip()(jax.random.key(1), parents, space).shape
        (3, 4)
    """

    kinds = ("bits",)

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        rate = self.rate_in(space, most=0.5)
        return mutate(Random.of(key), parents[0], space, rate, lambda _, value, *__: 1 - value)


class RandomReset(_Mutation):
    """Gives a choice one of its other values.

    Args:
        rate: the probability for each; by default 1 / n_var, and at most 1/2.

    Examples:
        >>> space = mo.Space(variables=mo.Choice(["a", "b", "c"], shape=4))
        >>> parents = space.sample(jax.random.key(0), 3).reshape(1, 3, -1)
        >>> mo.operators.RandomReset()(jax.random.key(1), parents, space).shape
        (3, 4)
    """

    kinds = ("choices", "bits")

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        def change(row: Array, value: Array, lower: Array, upper: Array, bits: Array) -> Array:
            other = lower + jnp.floor(to_unit(bits) * (upper - lower))
            return jnp.where(other >= value, other + 1, other)

        return mutate(Random.of(key), parents[0], space, self.rate_in(space, most=0.5), change)
