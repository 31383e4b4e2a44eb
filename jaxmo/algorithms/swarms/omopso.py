"""OMOPSO.

M. Reyes Sierra and C. A. Coello Coello, "A new multi-objective particle swarm optimizer with
improved selection and diversity mechanisms", technical report, CINVESTAV-IPN, 2004.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.algorithms.swarms.swarm import RandomCoefficients, SwarmState, latest_undominated
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.settings import or_default, setting
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.random import Random
from jaxmo.operators.mutation import in_thirds
from jaxmo.operators.selection import uncrowded_member
from jaxmo.pareto.archive import empty, keep_least_crowded, merge
from jaxmo.pareto.dominance import points
from jaxmo.pareto.epsilon import update_epsilon_archive
from jaxmo.pareto.scaling import extent

_DRIFT = 0.1  # how far the leaders' range may change before derived boxes are laid anew


class Boxes(Pytree):
    """The epsilon archive, the leaders' extent when its boxes were laid, and the rows it lost."""

    archive: Solutions
    low: Array
    span: Array
    n_overflowed: Array
    zoom: Array  # what epsilon has been multiplied by to reach a wanted size


class OMOPSO(RandomCoefficients):
    """Swarm with crowding-based leaders, mutation in thirds and an epsilon archive.

    Args:
        pop_size: the number of particles, and the most leaders.
        archive_size: the capacity of the epsilon archive, which is the result.
        epsilon: the side of a box in the objectives' units: one number, or one per objective. By
            default it follows the leaders' range, so as to give about 100 solutions.
        mutation_rate: the probability that a variable is mutated; by default 1 / n_var.
        mutation_width: the window of the uniform mutation, as a share of the variable's range.
        mutation_decay: how fast the non-uniform mutation narrows.
        keep_extremes: also keep the best solution in each objective.
        target_size: adapt epsilon during the run to give about this many solutions.

    Examples:
        >>> algorithm = mo.OMOPSO(epsilon=0.01)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    archive_size: int = static(200, low=1)
    epsilon: Any = setting(None, low=1e-30, vector=True)
    mutation_rate: float | None = setting(None, low=0, high=1)
    mutation_width: float = setting(0.5, low=0)
    mutation_decay: float = setting(0.5, low=0)
    keep_extremes: bool = static(False)
    target_size: int | None = static(None, low=2)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.target_size and self.archive_size < 1.2 * self.target_size:
            raise ValueError(
                f"target_size needs room to spare: raise archive_size to {2 * self.target_size}"
            )

    def prepare(self, rng: Random, state: SwarmState) -> SwarmState:
        n_obj = state.particles.f.shape[1]
        if np.shape(self.epsilon) not in ((), (n_obj,)):
            raise ValueError(f"epsilon must be one number, or one for each of {n_obj} objectives")
        zeros = jnp.zeros(n_obj)
        boxes = Boxes(
            archive=state.leaders,
            low=zeros,
            span=zeros,
            n_overflowed=jnp.int32(0),
            zoom=jnp.ones(()),
        )
        return state.replace(leaders=empty(state.particles, self.pop_size), own=boxes)

    def choose_leaders(self, rng: Random, state: SwarmState) -> Array:
        return uncrowded_member(rng, self.pop_size, state.leaders)

    def mutate(self, rng: Random, x: Array, space: Space, progress: Array) -> Array:
        rate = or_default(self.mutation_rate, 1 / space.n_var)
        return in_thirds(rng, x, space, rate, self.mutation_width, self.mutation_decay, progress)

    def remember(self, rng: Random, state: SwarmState) -> SwarmState:
        best, improved = latest_undominated(state)
        leaders = merge(state.leaders, state.particles.replace(mask=improved))
        # The older leaders have been sent to the epsilon archive before.
        entrants = state.particles.replace(mask=leaders.mask[self.pop_size :])
        boxes = self._archive(_follow(state.own, leaders), entrants)
        if self.target_size:
            boxes = _zoomed(
                boxes, self.target_size, leaders.mask.sum() >= min(self.pop_size, self.target_size)
            )
        return state.replace(
            best=best, leaders=keep_least_crowded(leaders, self.pop_size), own=boxes
        )

    def result(self, state: SwarmState) -> tuple[Solutions, Solutions]:
        # The leaders fill boxes that were laid after they entered; with a given epsilon, none.
        return self._archive(state.own, state.leaders).archive, state.particles

    def _archive(self, boxes: Boxes, entrants: Solutions) -> Boxes:
        n_obj = len(boxes.span)
        # The paper's choices for 100 solutions on unit ranges: 0.0075 at two objectives, and
        # about 0.07 at three.
        share = 0.75 * 100 ** (-1 / max(n_obj - 1, 1))
        # Where the leaders have no range, any worse value falls into a later box.
        derived = share * boxes.span
        epsilon = or_default(self.epsilon, derived)
        epsilon = jnp.maximum(epsilon * boxes.zoom, jnp.finfo(derived.dtype).tiny)
        origin = jnp.where(jnp.isnan(or_default(self.epsilon, jnp.nan)), boxes.low, 0)
        archive, lost = update_epsilon_archive(
            boxes.archive, entrants, origin, epsilon, self.keep_extremes
        )
        return boxes.replace(archive=archive, n_overflowed=boxes.n_overflowed + lost)


def _follow(boxes: Boxes, leaders: Solutions) -> Boxes:
    """Boxes that moved at every step would wear the archive away, so they move seldom."""
    low, span = extent(points(leaders))
    drift = jnp.maximum(abs(span - boxes.span), abs(low - boxes.low))
    stale = (drift > _DRIFT * boxes.span).any() | (span == 0).any()
    return boxes.replace(
        low=jnp.where(stale, low, boxes.low), span=jnp.where(stale, span, boxes.span)
    )


def _zoomed(boxes: Boxes, target: int, has_plenty: Array) -> Boxes:
    """Boxes grow at once, but shrink slowly, and only when there are solutions to fill them."""
    fullness, power = boxes.archive.mask.sum() / target, 1 / max(len(boxes.span) - 1, 1)
    shrunk = jnp.where(has_plenty & (fullness < 0.95), jnp.maximum(fullness, 0.5) ** (power / 5), 1)
    factor = jnp.where(fullness > 1.05, fullness ** (power / 2), shrunk)
    return boxes.replace(zoom=jnp.maximum(boxes.zoom * factor, 1e-6))
