"""Moore and Chapman's MOPSO (1999), as Algorithm 4 of this paper states it:

M. Torres and B. Barán, "Optimización de enjambre de partículas para problemas de muchos
objetivos", XLI Latin American Computing Conference, 2015.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.swarms.swarm import FixedCoefficients, SwarmState
from jaxmo.core.pytree import static
from jaxmo.core.settings import setting
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import select
from jaxmo.kernels.random import Random
from jaxmo.operators.flight import AT_BOUND
from jaxmo.operators.selection import random_member, uncrowded_member
from jaxmo.pareto.archive import empty, update_crowding_archive, update_random_archive


class MooreChapmanMOPSO(FixedCoefficients):
    """Swarm with a repository for each particle and a global one, and random leaders.

    Args:
        memory_size: the capacity of each particle's own repository.
        max_speed: the limit on each velocity component, as a share of the variable's range.
        crowding: choose leaders and evict by crowding, the paper's future work, not at random.

    Examples:
        >>> algorithm = mo.MooreChapmanMOPSO(crowding=True)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    archive_size: int = static(1000, low=1)
    memory_size: int = static(10, low=1)
    at_bound: str = static("stop", choices=AT_BOUND)
    inertia: float = setting(0.7298, low=-1, high=1)
    cognitive: float = setting(1.4962, low=0)
    social: float = setting(1.4962, low=0)
    max_speed: float = setting(0.5, low=0)
    crowding: bool = static(False)

    def prepare(self, rng: Random, state: SwarmState) -> SwarmState:
        share = (2 * rng.uniform(state.velocity.shape) - 1) * self.max_speed
        velocity = share * state.space.span[None]
        memories = jax.vmap(lambda _: empty(state.particles, self.memory_size))(velocity)
        return state.replace(velocity=velocity, best=memories)

    def speed_limit(self) -> Any:
        return self.max_speed

    def choose_bests(self, rng: Random, state: SwarmState) -> Array:
        size = state.best.mask.sum(1, dtype=jnp.int32)
        chosen = state.best.x[jnp.arange(self.pop_size), rng.below(size.shape, size)]
        return select(size > 0, chosen, state.particles.x)

    def choose_leaders(self, rng: Random, state: SwarmState) -> Array:
        return (uncrowded_member if self.crowding else random_member)(
            rng, self.pop_size, state.leaders
        )

    def remember(self, rng: Random, state: SwarmState) -> SwarmState:
        visits = jax.tree.map(lambda leaf: leaf[:, None], state.particles)
        memories = jax.vmap(lambda key, memory, visit: self._update(Random(key), memory, visit))(
            rng.keys(self.pop_size), state.best, visits
        )
        leaders = self._update(rng, state.leaders, state.particles)
        return state.replace(best=memories, leaders=leaders)

    def _update(self, rng: Random, repository: Solutions, entrants: Solutions) -> Solutions:
        if self.crowding:
            return update_crowding_archive(repository, entrants)
        return update_random_archive(rng, repository, entrants)
