"""NSGA-II.

K. Deb, A. Pratap, S. Agarwal and T. Meyarivan, "A fast and elitist multiobjective genetic
algorithm: NSGA-II", IEEE Transactions on Evolutionary Computation 6(2), 2002.
"""

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.genetic import Genetic, n_parents
from jaxmo.core.arrays import concatenate, materialize, take
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.random import Random
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.operators.selection import binary_tournament
from jaxmo.pareto.crowding import crowding_by_front
from jaxmo.pareto.dominance import front_of, points
from jaxmo.pareto.order import argsort
from jaxmo.pareto.ranking import objective_levels, ranks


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
        pool = materialize(concatenate(state.population, evaluated))
        p = points(pool)
        level = objective_levels(p)
        rank = ranks(level, enough=self.pop_size)
        crowding = crowding_by_front(p, level, rank, self.pop_size)
        # Whole fronts survive, then the least crowded rows of the last one that was ranked.
        last = jnp.where(rank < len(rank), rank, 0).max()
        cost = jnp.where(rank == last, -jnp.minimum(crowding, 1e30), (rank - last) * 2e30)
        population, rank, crowding = take((pool, rank, crowding), argsort(cost)[: self.pop_size])
        return state.replace(population=population, rank=rank, crowding=crowding)

    def result(self, state: NSGA2State) -> tuple[Solutions, Solutions]:
        return front_of(state.population), state.population
