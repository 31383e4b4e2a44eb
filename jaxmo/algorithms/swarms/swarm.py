"""What the particle swarms share: choose a leader, fly, mutate, then update the memories."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.settings import setting
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import select
from jaxmo.kernels.forms import only_if
from jaxmo.kernels.random import Random
from jaxmo.operators.flight import AT_BOUND, Coefficients, fly
from jaxmo.pareto.archive import empty
from jaxmo.pareto.dominance import dominates, points


class SwarmState(Pytree):
    key: Array
    space: Space
    particles: Solutions
    velocity: Array
    best: Solutions  # each particle's memory
    leaders: Solutions
    own: Any = None  # whatever else an algorithm keeps


class Swarm(Algorithm):
    """A swarm is defined by its `choose_leaders`, `coefficients`, `mutate` and `remember`.

    Args:
        pop_size: the number of particles.
        archive_size: the most solutions kept.
        draw_per: draw the flight's random factors for each "variable" or each "particle".
        at_bound: a particle stops at a bound, and that velocity component will "reverse" or "stop".
    """

    pop_size: int = static(100, low=1)
    archive_size: int = static(100, low=1)
    draw_per: str = static("variable", choices=("variable", "particle"))
    at_bound: str = static("reverse", choices=AT_BOUND)

    def choose_leaders(self, rng: Random, state: SwarmState) -> Array:
        """The design `(pop_size, n_var)` that each particle follows."""
        raise NotImplementedError

    def coefficients(self, rng: Random) -> Coefficients:
        raise NotImplementedError

    def remember(self, rng: Random, state: SwarmState) -> SwarmState:
        """Update the personal bests and the leaders from the particles just evaluated."""
        raise NotImplementedError

    def mutate(self, rng: Random, x: Array, space: Space, progress: Array) -> Array:
        return x

    def choose_bests(self, rng: Random, state: SwarmState) -> Array:
        return state.best.x

    def speed_limit(self) -> Any:
        return None

    def prepare(self, rng: Random, state: SwarmState) -> SwarmState:
        """Adjust the first state, before the first particles are remembered."""
        return state

    def init(self, key: Array, space: Space, first: Solutions) -> SwarmState:
        rng = Random(key)
        state = SwarmState(
            key=rng.next_key(),
            space=space,
            particles=first,
            velocity=jnp.zeros_like(first.x),
            best=first,
            leaders=empty(first, self.archive_size),
        )
        return self.remember(rng, self.prepare(rng, state))

    def ask(self, state: SwarmState, progress: Array) -> tuple[Array, SwarmState]:
        rng = Random(state.key)
        key, scouting_key = rng.keys(2)
        # While every evaluation has failed there is no leader, so particles head anywhere.
        leaders = only_if(
            ~state.leaders.mask.any(),
            lambda: state.space.sample(scouting_key, self.pop_size),
            self.choose_leaders(rng, state),
        )
        x, velocity = fly(
            rng,
            state.space,
            state.particles.x,
            state.velocity,
            self.choose_bests(rng, state),
            leaders,
            self.coefficients(rng),
            per_variable=self.draw_per == "variable",
            at_bound=self.at_bound,
            max_speed=self.speed_limit(),
        )
        return self.mutate(rng, x, state.space, progress), state.replace(key=key, velocity=velocity)

    def tell(self, state: SwarmState, evaluated: Solutions) -> SwarmState:
        rng = Random(state.key)
        return self.remember(rng, state.replace(key=rng.next_key(), particles=evaluated))

    def result(self, state: SwarmState) -> tuple[Solutions, Solutions]:
        return state.leaders, state.particles


class FixedCoefficients(Swarm):
    """A swarm whose `inertia`, `cognitive` and `social` weights are constants.

    Args:
        inertia: the weight of a particle's velocity.
        cognitive: that of the pull towards its own best.
        social: that of the pull towards its leader.
    """

    inertia: float = setting(0.4, low=-1, high=1)
    cognitive: float = setting(1.0, low=0)
    social: float = setting(1.0, low=0)

    def coefficients(self, rng: Random) -> Coefficients:
        return Coefficients(self.inertia, self.cognitive, self.social)


class RandomCoefficients(Swarm):
    """A swarm whose particles draw their inertia and their two learning factors at every step.

    Args:
        inertia_min: the least weight of a particle's velocity.
        inertia_max: the greatest.
        learning_min: the least weight of the pulls towards its own best and its leader.
        learning_max: the greatest.
    """

    draw_per: str = static("particle", choices=("variable", "particle"))
    inertia_min: float = setting(0.1, low=-1, high=1)
    inertia_max: float = setting(0.5, low=-1, high=1)
    learning_min: float = setting(1.5, low=0)
    learning_max: float = setting(2.0, low=0)

    def coefficients(self, rng: Random) -> Coefficients:
        u = rng.uniform((3, self.pop_size, 1))
        inertia = self.inertia_min + u[0] * (self.inertia_max - self.inertia_min)
        learning = self.learning_min + u[1:] * (self.learning_max - self.learning_min)
        return Coefficients(inertia, learning[0], learning[1])


def latest_undominated(state: SwarmState) -> tuple[Solutions, Array]:
    """Personal bests that give way unless they dominate the new position; and which gave way."""
    replaced = ~dominates(points(state.best), points(state.particles))
    return select(replaced, state.particles, state.best), replaced
