"""MO-CMA-ES, generational.

C. Igel, N. Hansen and S. Roth, "Covariance matrix adaptation for multi-objective optimization",
Evolutionary Computation 15(1), 2007, with the notion of success of T. Voss, N. Hansen and C. Igel,
"Improved step size adaptation for the MO-CMA-ES", GECCO 2010.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.encoding import from_cube, to_cube
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.settings import like, setting
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.order import argsort, row_numbers
from jaxmo.kernels.random import Random
from jaxmo.operators import HypervolumeSurvival
from jaxmo.operators.strategy import gaussian
from jaxmo.pareto.dominance import front_of, points
from jaxmo.pareto.scaling import scale_of

TARGET_RATE, STALL_RATE = 2 / 11, 0.44
_PENALTY, _STEP_LIMITS = 1e-6, (1e-12, 100)


class Strategy(NamedTuple):
    """One member's. Its covariance is `factor @ factor.T`."""

    step: Array
    success_rate: Array
    path: Array
    factor: Array
    inverse: Array

    def after(self, success: Array) -> "Strategy":
        learning = TARGET_RATE / (2 + TARGET_RATE)
        rate = (1 - learning) * self.success_rate + jnp.where(success, learning, 0)
        change = (rate - TARGET_RATE) / ((1 + len(self.path) / 2) * (1 - TARGET_RATE))
        return self._replace(
            step=jnp.clip(self.step * jnp.exp(change), *_STEP_LIMITS), success_rate=rate
        )

    def along(self, move: Array) -> "Strategy":
        """With the rank-one update of the covariance, made on its factor and on that's inverse."""
        c, beta = 2 / (len(move) + 2), 2 / (len(move) ** 2 + 6)
        learns = self.success_rate < STALL_RATE
        path = (1 - c) * self.path + jnp.where(learns, (c * (2 - c)) ** 0.5 * move, 0)
        alpha = 1 - beta + jnp.where(learns, 0, beta * c * (2 - c))
        w = _times(self.inverse, path)
        s = jnp.sqrt(1 + beta / alpha * (w**2).sum())
        weight = beta / (alpha * (1 + s))
        factor = self.factor + weight * jnp.outer(path, w)
        inverse = self.inverse - weight / s * jnp.outer(w, _times(self.inverse.T, w))
        return self._replace(path=path, factor=factor * alpha**0.5, inverse=inverse / alpha**0.5)


def _times(matrix: Array, vector: Array) -> Array:
    return jnp.matmul(matrix, vector, precision="highest")


class State(Pytree):
    key: Array
    space: Space
    population: Solutions
    strategies: Strategy
    outside: Array  # how far each member lies beyond the box, to which its design is clipped
    moves: Array  # of the children, in units of their steps


class MOCMAES(Algorithm):
    """Each member adapts its own normal distribution, and hypervolume selects.

    Args:
        pop_size: the members, each of which has one child a generation.
        step: the first step size, as a share of each variable's range.
        offset: how far the reference point lies beyond the last front, in units of its ranges.
        n_samples: the rays that estimate the contributions above three objectives.

    Examples:
        >>> algorithm = mo.MOCMAES(pop_size=20)
        >>> result = mo.optimize(mo.problems.get("kursawe"), algorithm, key=0, max_evals=2000)
    """

    pop_size: int = static(100, low=1)
    step: float = setting(0.2, low=1e-12)
    offset: float = like(HypervolumeSurvival, "offset")
    n_samples: int = like(HypervolumeSurvival, "n_samples")

    def init(self, key: Array, space: Space, first: Solutions) -> State:
        zeros, unit = jnp.zeros_like(first.x), jnp.eye(space.n_var)
        own = Strategy(jnp.asarray(self.step), jnp.asarray(TARGET_RATE), zeros[0], unit, unit)
        strategies = jax.tree.map(
            lambda a: jnp.broadcast_to(a, (len(first), *a.shape)).astype(zeros.dtype), own
        )
        given = {"key": key, "space": space, "population": first, "strategies": strategies}
        return State(outside=zeros, moves=zeros, **given)

    def ask(self, state: State, progress: Array) -> tuple[Array, State]:
        rng = Random(state.key)
        moves = jax.vmap(_times)(state.strategies.factor, gaussian(rng.uniform(state.moves.shape)))
        state = state.replace(key=rng.next_key(), moves=moves)
        return from_cube(state.space, _children(state)), state

    def tell(self, state: State, evaluated: Solutions) -> State:
        rng, children = Random(state.key), _children(state)
        pool = joined(evaluated, state.population)
        outside = joined(children - jnp.clip(children, 0, 1), state.outside)
        kept = self._survivors(rng, pool, (outside**2).sum(1))
        has_survived = (kept[:, None] == row_numbers(children)[None]).any(0)

        # A child inherits what its parent has just learnt from it.
        judged = jax.vmap(Strategy.after)(state.strategies, has_survived)
        adapted = jax.vmap(Strategy.along)(judged, state.moves)
        population, strategies, outside = take((pool, joined(adapted, judged), outside), kept)
        return state.replace(
            key=rng.next_key(), population=population, strategies=strategies, outside=outside
        )

    def result(self, state: State) -> tuple[Solutions, Solutions]:
        return front_of(state.population), state.population

    def scratch_values(self) -> int:
        return self._survival._scratch_values(2 * self.pop_size, self.pop_size)

    @property
    def _survival(self) -> HypervolumeSurvival:
        return HypervolumeSurvival().with_flat({"offset": self.offset, "n_samples": self.n_samples})

    def _survivors(self, rng: Random, pool: Solutions, beyond: Array) -> Array:
        """Of equal rows the first leaves, so the order breaks ties that the penalty rounds to."""
        penalised = pool.f + _PENALTY * beyond[:, None] * scale_of(points(pool))[1][None]
        order = argsort(-beyond)
        ordered = take(pool.replace(f=penalised), order)
        return take(order, self._survival(self._survival.key_from(rng), ordered, self.pop_size))


def _children(state: State) -> Array:
    """In the unit cube, or beyond it."""
    parents = to_cube(state.space, state.population.x) + state.outside
    return parents + state.strategies.step[:, None] * state.moves
