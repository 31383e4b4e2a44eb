"""MOPSO with the sigma method.

S. Mostaghim and J. Teich, "Strategies for finding good local guides in multi-objective particle
swarm optimization (MOPSO)", IEEE Swarm Intelligence Symposium, 2003.
"""

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.swarms.swarm import FixedCoefficients, SwarmState, latest_undominated
from jaxmo.core.pytree import static
from jaxmo.core.settings import setting
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import concatenate, select, take
from jaxmo.kernels.random import Random
from jaxmo.operators.mutation import rescale, turbulence
from jaxmo.pareto.dominance import dominates, points
from jaxmo.pareto.neighbours import nearest_row, squared_distances
from jaxmo.pareto.scaling import coordinates
from jaxmo.pareto.truncation import update_neighbour_archive

_DISPLACEMENTS = {"stretch": turbulence, "rescale": rescale}


class SigmaMOPSO(FixedCoefficients):
    """Swarm in which each particle follows the leader in its own direction.

    Args:
        turbulence: the probability that a particle is displaced after its flight.
        displacement: "stretch" moves it away from the lower bounds. "rescale" multiplies each
            variable by its own number from 0 to 2, so it depends on where the origin is.
        replace_best: a personal best gives way "unless_dominating" the new position, or only
            "if_dominated" by it.
        normalize: measure directions from the archive's best values, in units of its ranges.

    Examples:
        >>> algorithm = mo.SigmaMOPSO(turbulence=0.1)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    pop_size: int = static(200, low=1)
    turbulence: float = setting(0.01, low=0, high=1)
    normalize: bool = static(True)
    displacement: str = static("stretch", choices=_DISPLACEMENTS)
    replace_best: str = static("unless_dominating", choices=("unless_dominating", "if_dominated"))

    def choose_leaders(self, rng: Random, state: SwarmState) -> Array:
        both = points(concatenate(state.leaders, state.particles))
        is_leader = jnp.arange(len(both.mask)) < self.archive_size
        # Sigma holds the differences of these shares for every pair of objectives. As the shares
        # sum to 1, the nearest in sigma is the nearest in shares.
        squares = coordinates(both, is_leader, normalize=self.normalize) ** 2
        total = squares.sum(0, keepdims=True)
        shares = jnp.where(total > 0, squares / jnp.where(total > 0, total, 1), 1 / len(squares))
        leaders, particles = jnp.split(shares, [self.archive_size], axis=1)
        nearest = nearest_row(squared_distances(leaders, particles, state.leaders.mask))
        return take(state.leaders.x, nearest)

    def mutate(self, rng: Random, x: Array, space: Space, progress: Array) -> Array:
        return _DISPLACEMENTS[self.displacement](rng, x, space, self.turbulence)

    def remember(self, rng: Random, state: SwarmState) -> SwarmState:
        leaders = update_neighbour_archive(state.leaders, state.particles, self.normalize)
        if self.replace_best == "unless_dominating":
            return state.replace(best=latest_undominated(state)[0], leaders=leaders)
        is_beaten = dominates(points(state.particles), points(state.best))
        return state.replace(best=select(is_beaten, state.particles, state.best), leaders=leaders)

    def scratch_values(self) -> int:
        return 2 * (self.pop_size + self.archive_size) ** 2
