"""RVEA.

R. Cheng, Y. Jin, M. Olhofer and B. Sendhoff, "A reference vector guided evolutionary algorithm for
many-objective optimization", IEEE Transactions on Evolutionary Computation 20(5), 2016.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.evolutionary.directed import Directed
from jaxmo.algorithms.evolutionary.genetic import Parts
from jaxmo.core.settings import like, setting
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import take
from jaxmo.kernels.order import levels
from jaxmo.kernels.random import Random
from jaxmo.operators import ByKind, RandomSelection
from jaxmo.operators.reference_directions import _AlongDirections
from jaxmo.pareto.archive import pack
from jaxmo.pareto.dominance import points
from jaxmo.pareto.neighbours import distances_within, smallest
from jaxmo.pareto.niches import angle_of, associate, first_in_niche, unit
from jaxmo.pareto.scaling import Frame, rescale

_SURVEY_STRICTNESS = 10  # or the members for the axes would stop short of the ends


class Vectors(NamedTuple):
    frame: Frame
    gap: Array  # the angle from each direction to its nearest neighbour
    progress: Array
    n_adapted: Array


class AnglePenalty(_AlongDirections):
    """One survivor for each direction that has a member."""

    is_random = False

    alpha: float = setting(2.0, low=0)
    adapt_every: float = setting(0.1, low=1e-6)

    def _remember(self, first: Solutions, n: int) -> Vectors:
        vectors = unit(self._weights(first.f.shape[1], n))[0]
        nearest = smallest(distances_within(vectors, jnp.ones(n, bool)), 1)[0]
        gap = jnp.maximum(angle_of(nearest), 1e-6)
        return Vectors(Frame.of(points(first)), gap, jnp.zeros(()), jnp.zeros(()))

    def _at(self, memory: Vectors, progress: Array) -> Vectors:
        return memory._replace(progress=progress)

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        p, n_obj = points(pool), pool.f.shape[1]
        frame = memory.frame.lowered(p)
        place = rescale(p, frame.ideal, frame.span)
        weights, surveys, is_settled = self._aims(n_obj, n, memory.progress)
        niche, chord, length = associate(place, unit(weights)[0])
        strictness = jnp.where(surveys, _SURVEY_STRICTNESS, memory.progress**self.alpha)
        penalty = n_obj * strictness * angle_of(chord) / take(memory.gap, niche)
        cost = jnp.where(p.valid, (1 + penalty) * length, jnp.inf)
        cost = cost if p.violation is None else levels(p.excess, cost)

        # Failed designs are kept only while there is nothing else to breed from.
        is_best, is_new = p.valid & first_in_niche(niche, cost), jnp.arange(len(pool)) >= n
        population = pack(pool.replace(mask=jnp.where(p.valid.any(), is_best, is_new)), n)

        n_due = jnp.floor(memory.progress / self.adapt_every)
        adapts = (n_due > memory.n_adapted) & ~is_settled
        span = jnp.where(adapts, frame.fitted(p, is_best).span, frame.span)
        return population, memory._replace(frame=frame._replace(span=span), n_adapted=n_due)


class RVEA(Directed):
    """Keeps for each reference vector the member of least angle-penalised distance.

    The paper stretches the vectors to the objectives' ranges. Here the objectives are scaled to
    the vectors instead, so that distances and angles have no units.

    Args:
        alpha: how late in the run the angle begins to count.
        adapt_every: the share of the run after which the ranges are measured again.

    Examples:
        >>> algorithm = mo.RVEA(alpha=1.0)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(RandomSelection(), ByKind(), AnglePenalty())

    alpha: float = like(AnglePenalty, "alpha")
    adapt_every: float = like(AnglePenalty, "adapt_every")
