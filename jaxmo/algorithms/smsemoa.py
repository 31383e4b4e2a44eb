"""SMS-EMOA.

N. Beume, B. Naujoks and M. Emmerich, "SMS-EMOA: multiobjective selection based on dominated
hypervolume", European Journal of Operational Research 181(3), 2007.
"""

from jax import Array

from jaxmo.algorithms.genetic import Genetic, n_parents
from jaxmo.core.algorithm import setting
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined
from jaxmo.kernels.random import Random
from jaxmo.operators.survival import by_rank_then_volume
from jaxmo.pareto.dominance import front_of


class SMSEMOAState(Pytree):
    key: Array
    space: Space
    population: Solutions


class SMSEMOA(Genetic):
    """Drops from the worst front the member that adds the least hypervolume.

    Attributes:
        n_offspring: children a step; the paper has one. As many members leave, one at a time.
        offset: how far the reference point lies beyond that front, in units of its ranges.
        n_samples: the rays that estimate the contributions above three objectives.
    """

    pop_size: int = static(100, low=2)
    n_offspring: int = static(1, low=1)
    offset: float = setting(1.0, low=1e-6)
    n_samples: int = static(2048, low=1)

    def init(self, key: Array, space: Space, first: Solutions) -> SMSEMOAState:
        return SMSEMOAState(key=key, space=space, population=first)

    def ask(self, state: SMSEMOAState, progress: Array) -> tuple[Array, SMSEMOAState]:
        rng = Random(state.key)
        parents = rng.below((n_parents(self.n_offspring),), self.pop_size)
        children = self.breed(rng, state.space, state.population.x, parents, self.n_offspring)
        return children, state.replace(key=rng.next_key())

    def tell(self, state: SMSEMOAState, evaluated: Solutions) -> SMSEMOAState:
        rng, pool = Random(state.key), joined(state.population, evaluated)
        population = by_rank_then_volume(rng, pool, self.pop_size, self.offset, self.n_samples)
        return state.replace(key=rng.next_key(), population=population)

    def result(self, state: SMSEMOAState) -> tuple[Solutions, Solutions]:
        return front_of(state.population), state.population

    def scratch_values(self) -> int:
        n = self.pop_size + self.n_offspring
        return 3 * n * max(n, self.n_samples)
