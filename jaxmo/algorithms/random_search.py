"""Uniform random search: the baseline that every other algorithm must beat."""

from jax import Array

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.random import Random
from jaxmo.pareto.archive import empty, update_crowding_archive


class RandomSearchState(Pytree):
    key: Array
    space: Space
    population: Solutions
    archive: Solutions


class RandomSearch(Algorithm):
    """Samples the space uniformly and keeps the non-dominated designs.

    Args:
        pop_size: designs a step.
        archive_size: the most designs kept; on overflow the most crowded leave.

    Examples:
        >>> algorithm = mo.RandomSearch(archive_size=20)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    takes_every_kind = takes_any_order = True

    pop_size: int = static(100, low=1)
    archive_size: int = static(100, low=1)

    def init(self, key: Array, space: Space, first: Solutions) -> RandomSearchState:
        archive = update_crowding_archive(empty(first, self.archive_size), first)
        return RandomSearchState(key=key, space=space, population=first, archive=archive)

    def ask(self, state: RandomSearchState, progress: Array) -> tuple[Array, RandomSearchState]:
        key, sample_key = Random(state.key).keys(2)
        return state.space.sample(sample_key, self.pop_size), state.replace(key=key)

    def tell(self, state: RandomSearchState, evaluated: Solutions) -> RandomSearchState:
        archive = update_crowding_archive(state.archive, evaluated)
        return state.replace(population=evaluated, archive=archive)

    def result(self, state: RandomSearchState) -> tuple[Solutions, Solutions]:
        return state.archive, state.population
