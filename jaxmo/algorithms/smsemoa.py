"""SMS-EMOA.

N. Beume, B. Naujoks and M. Emmerich, "SMS-EMOA: multiobjective selection based on dominated
hypervolume", European Journal of Operational Research 181(3), 2007.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.algorithms.genetic import Genetic, n_parents
from jaxmo.core.algorithm import setting
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.indicators.contributions import estimated_exclusive_volumes, exclusive_volumes
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.native import materialize
from jaxmo.kernels.random import Random
from jaxmo.pareto.archive import kept_first
from jaxmo.pareto.dominance import front_of, objective_levels, points
from jaxmo.pareto.ranking import ranks
from jaxmo.pareto.scaling import coordinates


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
        p = points(pool)
        rank = ranks(objective_levels(p), enough=self.pop_size)
        last = jnp.where(rank < len(rank), rank, 0).max()
        contributions = self._contributions(rng, materialize(coordinates(p, rank == last).T))

        def drop_one(_: Array, keep: Array) -> Array:
            in_last = keep & (rank == last)
            worst = jnp.where(in_last, contributions(in_last & p.valid), jnp.inf).argmin()
            return keep & (jnp.arange(len(keep)) != worst)

        keep = rank <= last
        keep = lax.fori_loop(jnp.int32(self.pop_size), keep.sum(dtype=jnp.int32), drop_one, keep)
        population = take(pool, kept_first(keep)[: self.pop_size])
        return state.replace(key=rng.next_key(), population=population)

    def result(self, state: SMSEMOAState) -> tuple[Solutions, Solutions]:
        return front_of(state.population), state.population

    def scratch_values(self) -> int:
        n = self.pop_size + self.n_offspring
        return 3 * n * max(n, self.n_samples)

    def _contributions(self, rng: Random, place: Array) -> Callable[[Array], Array]:
        """A function from the rows that count to each row's contribution."""
        ref = jnp.full(place.shape[1], 1 + self.offset)
        place = jnp.clip(place, -self.offset, ref)  # infinite objectives
        if len(ref) <= 3:
            return lambda counts: exclusive_volumes(jnp.where(counts[:, None], place, ref), ref)
        u = rng.uniform((len(ref), self.n_samples))
        return lambda counts: estimated_exclusive_volumes(
            jnp.where(counts[:, None], place, ref), ref, u
        )
