"""Variation of real, integer and ordinal variables."""

import jax.numpy as jnp
from jax import Array

from jaxmo.core.settings import setting
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import power, reshaped
from jaxmo.kernels.native import materialize
from jaxmo.kernels.order import row_numbers
from jaxmo.kernels.random import Random, to_unit
from jaxmo.operators.mutation import mutate, polynomial
from jaxmo.operators.operator import takes_a_stream
from jaxmo.operators.strategy import gaussian
from jaxmo.operators.variation import Variation, _Crossover, _Mutation


class SBX(_Crossover):
    """Simulated binary crossover (Deb and Agrawal, 1995), of each variable with probability 1/2.

    Args:
        rate: the probability that a pair of parents is crossed.
        eta: the distribution index; larger keeps children nearer their parents.

    Examples:
        >>> space = mo.Space(variables=mo.Real(0, 1, shape=4))
        >>> parents = space.sample(jax.random.key(0), 6).reshape(2, 3, -1)
        >>> mo.operators.SBX(eta=5)(jax.random.key(1), parents, space).shape
        (6, 4)
    """

    kinds = ("numbers",)

    eta: float = setting(15.0, low=0)

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        rng, (_, n, n_var) = Random.of(key), parents.shape
        # Sixteen bits decide a variable: whether to cross it, whether to swap the two children,
        # whether they lie between their parents, and 13 for how far. A flat array vectorises best.
        bits = rng.halves((n * n_var,))
        is_crossed = reshaped(
            jnp.broadcast_to(materialize(self.is_crossed(rng, n)), (n, n_var)), -1
        )
        spread = power(to_unit(bits, 13), jnp.where(bits & 0x2000, 1.0, -1.0) / (self.eta + 1))
        spread = jnp.where(bits & 0x4000, spread, -spread)
        pull = materialize(jnp.where(is_crossed & (bits >= 0x8000), (1 - spread) / 2, 0))
        pairs = reshaped(parents, 2, -1)
        return reshaped(pairs + pull[None] * (pairs[::-1] - pairs), 2 * n, n_var)


class DifferentialEvolution(Variation):
    """DE/rand/1/bin (Storn and Price, 1997): some of a parent's variables become a + scale (b - c).

    Args:
        scale: the weight of the difference.
        crossover_rate: the probability for each variable; one of them always changes.

    Examples:
        >>> space = mo.Space(variables=mo.Real(0, 1, shape=4))
        >>> parents = space.sample(jax.random.key(0), 12).reshape(4, 3, -1)
        >>> mo.operators.DifferentialEvolution(scale=0.8)(jax.random.key(1), parents, space).shape
        (3, 4)
    """

    n_parents, kinds = 4, ("numbers",)

    scale: float = setting(0.5, low=0)
    crossover_rate: float = setting(0.5, low=0, high=1)

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        rng, (own, a, b, c) = Random.of(key), parents
        is_forced = rng.below((len(own), 1), space.n_var) == row_numbers(own.T)[None]
        changes = is_forced | (to_unit(rng.halves(own.shape), 16) < self.crossover_rate)
        return jnp.where(changes, a + self.scale * (b - c), own)


class PolynomialMutation(_Mutation):
    """Polynomial mutation (Deb and Goyal, 1996).

    Args:
        rate: the probability that a variable is mutated; by default 1 / n_var.
        eta: the distribution index; larger gives smaller steps.

    Examples:
        >>> space = mo.Space(variables=mo.Real(0, 1, shape=4))
        >>> parents = space.sample(jax.random.key(0), 3).reshape(1, 3, -1)
        >>> mo.operators.PolynomialMutation(rate=0.5)(jax.random.key(1), parents, space).shape
        (3, 4)
    """

    kinds = ("numbers",)

    eta: float = setting(20.0, low=0)

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        return polynomial(Random.of(key), parents[0], space, self.rate_in(space), self.eta)


class GaussianMutation(_Mutation):
    """Adds normal noise.

    Args:
        rate: the probability that a variable is mutated; by default 1 / n_var.
        scale: the standard deviation, as a share of the variable's range.

    Examples:
        >>> space = mo.Space(variables=mo.Real(0, 1, shape=4))
        >>> parents = space.sample(jax.random.key(0), 3).reshape(1, 3, -1)
        >>> mo.operators.GaussianMutation(scale=0.2)(jax.random.key(1), parents, space).shape
        (3, 4)
    """

    kinds = ("numbers",)

    scale: float = setting(0.1, low=0)

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        def change(row: Array, value: Array, lower: Array, upper: Array, bits: Array) -> Array:
            return value + self.scale * (upper - lower) * gaussian(to_unit(bits))

        return mutate(Random.of(key), parents[0], space, self.rate_in(space), change)
