"""What the real-coded genetic algorithms share: SBX, then polynomial mutation."""

from jax import Array

from jaxmo.core.algorithm import Algorithm, or_default, setting
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import take
from jaxmo.kernels.random import Random
from jaxmo.operators.crossover import simulated_binary
from jaxmo.operators.mutation import polynomial


class Genetic(Algorithm):
    """Settings of the variation operators.

    Attributes:
        crossover_rate: the probability that a pair of parents is crossed.
        crossover_eta: SBX's distribution index; larger keeps children nearer their parents.
        mutation_rate: the probability that a variable is mutated; by default 1 / n_var.
        mutation_eta: the mutation's distribution index.
    """

    crossover_rate: float = setting(0.9, low=0, high=1)
    crossover_eta: float = setting(15.0, low=0)
    mutation_rate: float | None = setting(None, low=0, high=1)
    mutation_eta: float = setting(20.0, low=0)

    def breed(self, rng: Random, space: Space, x: Array, parents: Array, n: int) -> Array:
        """`n` children of the rows `parents` of `x`; the first half mates with the second."""
        pairs = take(x, parents).reshape(2, -1, space.n_var)
        children = simulated_binary(rng, pairs, self.crossover_rate, self.crossover_eta)
        children = space.clip(children.reshape(-1, space.n_var)[:n])
        rate = or_default(self.mutation_rate, 1 / space.n_var)
        return polynomial(rng, children, space, rate, self.mutation_eta)


def n_parents(n_children: int) -> int:
    """Parents come in pairs."""
    return n_children + n_children % 2
