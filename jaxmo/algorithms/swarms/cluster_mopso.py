"""MOPSO with clustered leaders.

G. Toscano Pulido and C. A. Coello Coello, "Using clustering techniques to improve the performance
of a multi-objective particle swarm optimizer", GECCO, 2004.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.algorithms.swarms.swarm import RandomCoefficients, SwarmState, latest_undominated
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.settings import setting
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.order import position
from jaxmo.kernels.random import Random
from jaxmo.operators.selection import random_allowed
from jaxmo.pareto.archive import best_rows
from jaxmo.pareto.clustering import single_linkage
from jaxmo.pareto.crowding import crowding
from jaxmo.pareto.dominance import front_of, nondominated_by_group, points
from jaxmo.pareto.neighbours import distances_within


class Teams(Pytree):
    """The sub-swarm that each leader belongs to, and the steps taken."""

    of_leader: Array
    n_steps: Array


class ClusterMOPSO(RandomCoefficients):
    """Sub-swarms that each follow one cluster of the leaders.

    Args:
        n_swarms: the number of sub-swarms, over which the particles are shared out.
        steps_per_round: how long they fly apart before their leaders are pooled and dealt anew.

    Examples:
        >>> algorithm = mo.ClusterMOPSO(n_swarms=4)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    pop_size: int = static(40, low=1)
    archive_size: int = static(200, low=1)
    n_swarms: int = static(4, low=1)
    steps_per_round: int = setting(5, low=1)

    def prepare(self, rng: Random, state: SwarmState) -> SwarmState:
        teams = Teams(of_leader=jnp.zeros(self.archive_size, jnp.int32), n_steps=jnp.int32(0))
        return state.replace(own=teams)

    def choose_leaders(self, rng: Random, state: SwarmState) -> Array:
        own = state.own.of_leader[None] == self._team_of_particle()[:, None]
        own &= state.leaders.mask[None]
        allowed = jnp.where(own.any(1, keepdims=True), own, state.leaders.mask)
        return take(state.leaders.x, random_allowed(rng, allowed.T))

    def remember(self, rng: Random, state: SwarmState) -> SwarmState:
        pool = joined(state.leaders, state.particles)
        team = jnp.concatenate([state.own.of_leader, self._team_of_particle()])
        pool = pool.replace(mask=nondominated_by_group(points(pool), team))
        # On overflow, leaders that another sub-swarm's dominate go first, then the most crowded.
        front = front_of(pool)
        cost = jnp.where(front.mask, -crowding(points(front), is_front=True), 1)
        rows = best_rows(pool.mask, cost, self.archive_size)
        leaders, team, in_front = take((pool, team, front.mask), rows)
        dealing = position(rng.uniform((self.n_swarms,)))
        is_due = state.own.n_steps % self.steps_per_round == 0
        pooled = in_front & is_due  # under vmap both branches run, and this one then has no work
        mask, team = lax.cond(
            is_due,
            lambda: (pooled, take(dealing, self._cluster(leaders.x, pooled, state.space))),
            lambda: (leaders.mask, team),
        )
        return state.replace(
            best=latest_undominated(state)[0],
            leaders=leaders.replace(mask=mask),
            own=Teams(of_leader=team, n_steps=state.own.n_steps + 1),
        )

    def result(self, state: SwarmState) -> tuple[Solutions, Solutions]:
        return front_of(state.leaders), state.particles

    def scratch_values(self) -> int:
        return self.archive_size * 2 * (self.archive_size + self.pop_size)

    def _team_of_particle(self) -> Array:
        return jnp.arange(self.pop_size, dtype=jnp.int32) % self.n_swarms

    def _cluster(self, x: Array, valid: Array, space: Space) -> Array:
        scaled = jnp.where(valid[:, None], x / jnp.where(space.span > 0, space.span, 1)[None], 0)
        return single_linkage(distances_within(scaled.T, valid), valid, self.n_swarms)
