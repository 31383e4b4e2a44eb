"""RVEA.

R. Cheng, Y. Jin, M. Olhofer and B. Sendhoff, "A reference vector guided evolutionary algorithm for
many-objective optimization", IEEE Transactions on Evolutionary Computation 20(5), 2016.
"""

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.directed import Directed
from jaxmo.algorithms.genetic import n_parents
from jaxmo.core.algorithm import setting
from jaxmo.core.pytree import Pytree
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.order import levels
from jaxmo.kernels.random import Random
from jaxmo.pareto.archive import pack
from jaxmo.pareto.dominance import front_of, points
from jaxmo.pareto.neighbours import distances_within, smallest
from jaxmo.pareto.niches import angle_of, associate, first_in_niche, unit
from jaxmo.pareto.scaling import Frame, rescale


class RVEAState(Pytree):
    key: Array
    space: Space
    population: Solutions  # a row for each direction that has a member, those first
    frame: Frame
    gap: Array  # the angle from each direction to its nearest neighbour
    progress: Array
    n_adapted: Array


class RVEA(Directed):
    """Keeps for each reference vector the member of least angle-penalised distance.

    The paper stretches the vectors to the objectives' ranges. Here the objectives are scaled to
    the vectors instead, so that distances and angles have no units.

    Attributes:
        alpha: how late in the run the angle begins to count.
        adapt_every: the share of the run after which the ranges are measured again.
    """

    alpha: float = setting(2.0, low=0)
    adapt_every: float = setting(0.1, low=1e-6)

    def init(self, key: Array, space: Space, first: Solutions) -> RVEAState:
        vectors = unit(self.weights(first.f.shape[1]))[0]
        nearest = smallest(distances_within(vectors, jnp.ones(self.pop_size, bool)), 1)[0]
        return RVEAState(
            key=key,
            space=space,
            population=first,
            frame=Frame.of(points(first)),
            gap=jnp.maximum(angle_of(nearest), 1e-6),
            progress=jnp.zeros(()),
            n_adapted=jnp.zeros(()),
        )

    def ask(self, state: RVEAState, progress: Array) -> tuple[Array, RVEAState]:
        rng, population = Random(state.key), state.population
        parents = rng.below((n_parents(self.pop_size),), population.mask.sum(dtype=jnp.int32))
        children = self.breed(rng, state.space, population.x, parents, self.pop_size)
        return children, state.replace(key=rng.next_key(), progress=progress)

    def tell(self, state: RVEAState, evaluated: Solutions) -> RVEAState:
        pool = joined(state.population, evaluated)
        p, n_obj = points(pool), pool.f.shape[1]
        frame = state.frame.lowered(p)
        place = rescale(p, frame.ideal, frame.span)
        niche, chord, length = associate(place, unit(self.weights(n_obj))[0])
        penalty = n_obj * state.progress**self.alpha * angle_of(chord) / take(state.gap, niche)
        cost = jnp.where(p.valid, (1 + penalty) * length, jnp.inf)
        cost = cost if p.violation is None else levels(p.excess, cost)
        # Failed designs are kept only while there is nothing else to breed from.
        is_best = p.valid & first_in_niche(niche, cost)
        is_new = jnp.arange(len(pool)) >= self.pop_size
        population = pack(
            pool.replace(mask=jnp.where(p.valid.any(), is_best, is_new)), self.pop_size
        )

        n_due = jnp.floor(state.progress / self.adapt_every)
        span = jnp.where(n_due > state.n_adapted, frame.fitted(p, is_best).span, frame.span)
        return state.replace(
            population=population, frame=frame._replace(span=span), n_adapted=n_due
        )

    def result(self, state: RVEAState) -> tuple[Solutions, Solutions]:
        return front_of(state.population), state.population
