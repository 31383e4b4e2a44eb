"""MOPSO with an adaptive grid.

C. A. Coello Coello and M. Salazar Lechuga, "MOPSO: a proposal for multiple objective particle
swarm optimization", Congress on Evolutionary Computation, 2002. The mutation is that of Coello
Coello, Toscano Pulido and Salazar Lechuga, IEEE Transactions on Evolutionary Computation, 2004.
"""

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.swarms.swarm import FixedCoefficients, SwarmState
from jaxmo.core.pytree import static
from jaxmo.core.settings import setting
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import select, take
from jaxmo.kernels.random import Random
from jaxmo.operators.mutation import redraw_one
from jaxmo.operators.selection import roulette
from jaxmo.pareto.dominance import dominates, points
from jaxmo.pareto.grid import cells, occupancy, update_grid_archive


class GridMOPSO(FixedCoefficients):
    """Swarm led from the sparse hypercubes of a repository.

    Args:
        divisions: grid cells along each objective.
        mutation_rate: 0 gives the 2002 algorithm. Otherwise particles mutate during this share of
            the run, ever less often and less far; the 2004 paper uses 0.5.

    Examples:
        >>> algorithm = mo.GridMOPSO(mutation_rate=0.5)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    pop_size: int = static(40, low=1)
    archive_size: int = static(200, low=1)
    divisions: int = setting(30, low=1, high=2**20)
    mutation_rate: float = setting(0.0, low=0, high=1)

    def choose_leaders(self, rng: Random, state: SwarmState) -> Array:
        # Roulette over hypercubes by 1 / count, then a random member, is 1 / count^2 a member.
        count = occupancy(cells(points(state.leaders), self.divisions)).astype(float)
        weights = jnp.where(state.leaders.mask, 1 / count**2, 0)
        return take(state.leaders.x, roulette(rng, self.pop_size, weights))

    def mutate(self, rng: Random, x: Array, space: Space, progress: Array) -> Array:
        left = jnp.maximum(self.mutation_rate - progress, 0) / jnp.maximum(self.mutation_rate, 1e-9)
        probability = left**1.5
        return redraw_one(rng, x, space, probability, reach=probability / 2)

    def remember(self, rng: Random, state: SwarmState) -> SwarmState:
        old, new = points(state.best), points(state.particles)
        coin = rng.uniform((self.pop_size,)) < 0.5
        replaced = dominates(new, old) | (coin & ~dominates(old, new))
        return state.replace(
            best=select(replaced, state.particles, state.best),
            leaders=update_grid_archive(rng, state.leaders, state.particles, self.divisions),
        )
