"""MOEA/D.

Q. Zhang and H. Li, "MOEA/D: a multiobjective evolutionary algorithm based on decomposition", IEEE
Transactions on Evolutionary Computation 11(6), 2007. All subproblems breed at once; each then
takes the best child that it is offered, as it would one child at a time.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.algorithms.evolutionary.directed import Directed
from jaxmo.algorithms.evolutionary.genetic import Parts
from jaxmo.core.pytree import static
from jaxmo.core.settings import like, setting
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import take
from jaxmo.kernels.forms import only_if
from jaxmo.kernels.order import invert
from jaxmo.kernels.random import Random
from jaxmo.operators import SBX, ByKind, Members, Selection, Variation
from jaxmo.operators.operator import takes_a_stream
from jaxmo.operators.reference_directions import _AlongDirections
from jaxmo.pareto.dominance import nondominated, points
from jaxmo.pareto.neighbours import nearness
from jaxmo.pareto.niches import best_offer
from jaxmo.pareto.scalarising import penalty_boundary, tchebycheff
from jaxmo.pareto.scaling import Frame, rescale

_HALF_WAY, _FOLLOW_RATE = 0.5, 0.1


class Subproblems(NamedTuple):
    frame: Frame
    progress: Array
    neighbours: Array  # (pop_size, n_neighbours)
    offered: Array  # (2 pop_size, pop_size): which members and children a subproblem may take


class Neighbourhood(Selection):
    """One mating for each subproblem, mostly among its neighbours."""

    neighbour_rate: float = setting(0.9, low=0, high=1)

    @takes_a_stream
    def __call__(self, key: Array, members: Members, shape: tuple[int, int]) -> Array:
        if not isinstance(members.memory, Subproblems):
            raise ValueError("MOEAD's own selection needs its own survival; give selection= too")
        rng, (n, size) = Random.of(key), members.memory.neighbours.shape
        starts = size * np.arange(n, dtype=np.int32)[None]
        near = take(members.memory.neighbours.ravel(), starts + rng.below(shape, size))
        return jnp.where(rng.uniform((n,))[None] < self.neighbour_rate, near, rng.below(shape, n))


class Decomposition(_AlongDirections):
    """Each subproblem keeps its member, unless a child that it is offered is better."""

    is_random = False

    n_neighbours: int = static(20, low=1)
    decomposition: str = static("auto", choices=("auto", "tchebycheff", "pbi"))
    theta: float = setting(5.0, low=0)
    normalize: bool = static(True)

    def _remember(self, first: Solutions, n: int) -> Subproblems:
        place = nearness(self._weights(first.f.shape[1], n))
        neighbours = jax.vmap(invert)(place)[:, : self.n_neighbours]
        offered = jnp.vstack([jnp.eye(n, dtype=bool), place < self.n_neighbours])
        return Subproblems(Frame.of(points(first)), jnp.zeros(()), neighbours, offered)

    def _at(self, memory: Subproblems, progress: Array) -> Subproblems:
        return memory._replace(progress=progress)

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        p, n_obj = points(pool), pool.f.shape[1]
        is_late = memory.progress >= _HALF_WAY
        name = "tchebycheff" if self.decomposition == "auto" and n_obj <= 2 else self.decomposition
        frame = memory.frame.lowered(p)
        weights, surveys, is_settled = self._aims(n_obj, n, memory.progress)

        def followed() -> Array:
            change = frame.fitted(p, nondominated(p)).span / frame.span
            return frame.span * change**_FOLLOW_RATE

        def scalarised(place: Array, valid: Array) -> Array:
            # From the start, PBI would lose whole pieces of a front.
            uses_pbi = is_late if name == "auto" else name == "pbi"
            by_pbi = penalty_boundary(place, weights, self.theta)
            value = jnp.where(uses_pbi, by_pbi, tchebycheff(place, weights))
            return jnp.where(valid, value, jnp.inf)

        # Ranges that follow a young population can pin it to the patch where it started.
        follows_at_once = n_obj <= 2 and name == "tchebycheff"
        follows = (is_late | follows_at_once | surveys) & ~is_settled
        frame = frame._replace(span=only_if(follows, followed, frame.span))
        place = rescale(p, frame.ideal, frame.span if self.normalize else jnp.ones_like(frame.span))
        own = scalarised(place[:, :n], p.valid[:n])
        offers = scalarised(place[:, n:, None], p.valid[n:, None])
        excess = None if p.violation is None else jnp.split(p.violation, 2)
        claims = self._claims(rng, memory.offered[n:], own, offers, excess)
        return take(pool, best_offer(own, offers, claims, excess)), memory._replace(frame=frame)

    def _claims(
        self, rng: Random, near: Array, own: Array, offers: Array, excess: list[Array] | None
    ) -> Array:
        """`(children, subproblems)`: where each child competes."""
        return near


class MOEAD(Directed):
    """One scalar subproblem a direction, each helped by its neighbours.

    Args:
        n_neighbours: the size of a neighbourhood.
        neighbour_rate: the probability that parents come from it, and not from everyone.
        decomposition: "tchebycheff", "pbi", or "auto": the first, but above two objectives the
            second from half of the budget on.
        theta: PBI's penalty on the distance from the direction.
        normalize: measure objectives in units of the front's ranges.

    Examples:
        >>> algorithm = mo.MOEAD(decomposition="pbi")
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(Neighbourhood(), ByKind(), Decomposition())

    n_neighbours: int = like(Decomposition, "n_neighbours")
    neighbour_rate: float = like(Neighbourhood, "neighbour_rate")
    decomposition: str = like(Decomposition, "decomposition")
    theta: float = like(Decomposition, "theta")
    normalize: bool = like(Decomposition, "normalize")
    crossover_eta: float = like(SBX, "eta", 20.0)

    def n_matings(self, variation: Variation) -> int:
        return self.pop_size
