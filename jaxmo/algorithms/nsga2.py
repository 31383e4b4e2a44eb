"""NSGA-II.

K. Deb, A. Pratap, S. Agarwal and T. Meyarivan, "A fast and elitist multiobjective genetic
algorithm: NSGA-II", IEEE Transactions on Evolutionary Computation 6(2), 2002.
"""

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.genetic import Genetic, n_parents
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.random import Random
from jaxmo.operators.selection import binary_tournament
from jaxmo.operators.survival import by_rank_then_crowding
from jaxmo.pareto.dominance import front_of, objective_levels, points
from jaxmo.pareto.ranking import ranks


class NSGA2State(Pytree):
    key: Array
    space: Space
    population: Solutions
    rank: Array
    crowding: Array


class NSGA2(Genetic):
    """Elitist genetic algorithm that selects by front, then by crowding distance.

    Attributes:
        pop_size: parents, and children a generation.
    """

    pop_size: int = static(100, low=2)

    def init(self, key: Array, space: Space, first: Solutions) -> NSGA2State:
        # As in the paper, the first tournaments go by rank alone.
        rank, crowding = ranks(objective_levels(points(first))), jnp.zeros(len(first))
        return NSGA2State(key=key, space=space, population=first, rank=rank, crowding=crowding)

    def ask(self, state: NSGA2State, progress: Array) -> tuple[Array, NSGA2State]:
        rng = Random(state.key)
        parents = binary_tournament(rng, n_parents(self.pop_size), state.rank, -state.crowding)
        children = self.breed(rng, state.space, state.population.x, parents, self.pop_size)
        return children, state.replace(key=rng.next_key())

    def tell(self, state: NSGA2State, evaluated: Solutions) -> NSGA2State:
        pool = joined(state.population, evaluated)
        rows, rank, crowding = by_rank_then_crowding(points(pool), self.pop_size)
        return state.replace(population=take(pool, rows), rank=rank, crowding=crowding)

    def result(self, state: NSGA2State) -> tuple[Solutions, Solutions]:
        return front_of(state.population), state.population
