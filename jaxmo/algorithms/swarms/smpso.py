"""SMPSO.

A. J. Nebro, J. J. Durillo, J. García-Nieto, C. A. Coello Coello, F. Luna and E. Alba, "SMPSO: a new
PSO-based metaheuristic for multi-objective optimization", IEEE Symposium on Computational
Intelligence in Multi-Criteria Decision-Making, 2009.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.swarms.swarm import RandomCoefficients, SwarmState, latest_undominated
from jaxmo.core.settings import or_default, setting
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import select, take
from jaxmo.kernels.order import row_numbers
from jaxmo.kernels.random import Random
from jaxmo.operators.flight import Coefficients
from jaxmo.operators.mutation import polynomial
from jaxmo.operators.selection import uncrowded_member
from jaxmo.pareto.archive import update_crowding_archive


class SMPSO(RandomCoefficients):
    """Swarm with constricted, limited speed and leaders chosen by crowding.

    Args:
        max_speed: the limit on each velocity component, as a share of the variable's range.
        mutation_rate: the probability that a variable of every sixth particle is mutated; by
            default 1 / n_var.
        mutation_eta: the polynomial mutation's distribution index.

    Examples:
        >>> algorithm = mo.SMPSO(max_speed=0.25)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    inertia_max: float = setting(0.1, low=-1, high=1)
    learning_max: float = setting(2.5, low=0)
    max_speed: float = setting(0.5, low=0)
    mutation_rate: float | None = setting(None, low=0, high=1)
    mutation_eta: float = setting(20.0, low=0)

    def choose_leaders(self, rng: Random, state: SwarmState) -> Array:
        return uncrowded_member(rng, self.pop_size, state.leaders)

    def coefficients(self, rng: Random) -> Coefficients:
        drawn = super().coefficients(rng)
        phi = jnp.maximum(drawn.cognitive + drawn.social, 4)
        # Negative, as in the paper; the reversed flights are part of how it searches.
        chi = jnp.where(phi > 4, 2 / (2 - phi - jnp.sqrt(phi * (phi - 4))), 1)
        return Coefficients(*(chi * weight for weight in drawn))

    def speed_limit(self) -> Any:
        return self.max_speed

    def mutate(self, rng: Random, x: Array, space: Space, progress: Array) -> Array:
        rate = or_default(self.mutation_rate, 1 / space.n_var)
        mutants = polynomial(rng, x[::6], space, rate, self.mutation_eta)
        rows = row_numbers(x)
        return select(rows % 6 == 0, take(mutants, rows // 6), x)

    def remember(self, rng: Random, state: SwarmState) -> SwarmState:
        leaders = update_crowding_archive(state.leaders, state.particles)
        return state.replace(best=latest_undominated(state)[0], leaders=leaders)
