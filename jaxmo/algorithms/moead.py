"""MOEA/D.

Q. Zhang and H. Li, "MOEA/D: a multiobjective evolutionary algorithm based on decomposition", IEEE
Transactions on Evolutionary Computation 11(6), 2007. All subproblems breed at once; each then
takes the best child that it is offered, as it would one child at a time.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.algorithms.directed import Directed
from jaxmo.core.algorithm import setting
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.forms import only_if
from jaxmo.kernels.order import invert
from jaxmo.kernels.random import Random
from jaxmo.pareto.dominance import front_of, nondominated, points
from jaxmo.pareto.neighbours import nearness
from jaxmo.pareto.niches import best_offer
from jaxmo.pareto.scalarising import penalty_boundary, tchebycheff
from jaxmo.pareto.scaling import Frame, rescale

_PBI_WAIT, _FOLLOW_RATE = 0.5, 0.1


class MOEADState(Pytree):
    key: Array
    space: Space
    population: Solutions  # one row a subproblem
    frame: Frame
    progress: Array
    neighbours: Array  # (pop_size, n_neighbours)
    offered: Array  # (2 pop_size, pop_size): which members and children a subproblem may take


class MOEAD(Directed):
    """One scalar subproblem a direction, each helped by its neighbours.

    Attributes:
        n_neighbours: the size of a neighbourhood.
        neighbour_rate: the probability that parents come from it, and not from everyone.
        decomposition: "tchebycheff", "pbi", or "auto" for the second above two objectives.
        theta: PBI's penalty on the distance from the direction.
        normalize: measure objectives in units of the front's ranges.
    """

    n_neighbours: int = static(20, low=1)
    neighbour_rate: float = setting(0.9, low=0, high=1)
    decomposition: str = static("auto", choices=("auto", "tchebycheff", "pbi"))
    theta: float = setting(5.0, low=0)
    normalize: bool = static(True)
    crossover_eta: float = setting(20.0, low=0)

    def init(self, key: Array, space: Space, first: Solutions) -> MOEADState:
        weights, n = self.weights(first.f.shape[1]), self.pop_size
        place = nearness(weights)
        return MOEADState(
            key=key,
            space=space,
            population=first,
            frame=Frame.of(points(first)),
            progress=jnp.zeros(()),
            neighbours=jax.vmap(invert)(place)[:, : self.n_neighbours],
            offered=jnp.vstack([jnp.eye(n, dtype=bool), place < self.n_neighbours]),
        )

    def ask(self, state: MOEADState, progress: Array) -> tuple[Array, MOEADState]:
        rng, n = Random(state.key), self.pop_size
        size = state.neighbours.shape[1]
        near = take(state.neighbours.ravel(), size * np.arange(n) + rng.below((2, n), size))
        parents = jnp.where(rng.uniform((n,)) < self.neighbour_rate, near, rng.below((2, n), n))
        children = self.breed(rng, state.space, state.population.x, parents, n)
        return children, state.replace(key=rng.next_key(), progress=progress)

    def tell(self, state: MOEADState, evaluated: Solutions) -> MOEADState:
        pool = joined(state.population, evaluated)
        p = points(pool)
        frame = state.frame.lowered(p)
        # Under PBI, ranges that follow a young population pin it to the patch where it started.
        follows = (state.progress >= _PBI_WAIT) | (not self._uses_pbi(len(frame.span)))

        def followed() -> Array:
            change = frame.fitted(p, nondominated(p)).span / frame.span
            return frame.span * change**_FOLLOW_RATE

        frame = frame._replace(span=only_if(follows, followed, frame.span))
        span = frame.span if self.normalize else jnp.ones_like(frame.span)
        n, place = self.pop_size, rescale(p, frame.ideal, span)
        # A subproblem keeps its member unless a child that it is offered is better.
        own, offers = self._scalarised(place[:, :n]), self._scalarised(place[:, n:, None])
        excess = None if p.violation is None else jnp.split(p.violation, 2)
        best = best_offer(
            jnp.where(p.valid[:n], own, jnp.inf),
            jnp.where(p.valid[n:, None], offers, jnp.inf),
            state.offered[n:],
            excess,
        )
        return state.replace(population=take(pool, best), frame=frame)

    def result(self, state: MOEADState) -> tuple[Solutions, Solutions]:
        return front_of(state.population), state.population

    def _uses_pbi(self, n_obj: int) -> bool:
        return n_obj > 2 if self.decomposition == "auto" else self.decomposition == "pbi"

    def _scalarised(self, place: Array) -> Array:
        """Each subproblem's value `(..., pop_size)` of points `(n_obj, ..., pop_size or 1)`."""
        weights = self.weights(len(place))
        if self._uses_pbi(len(place)):
            return penalty_boundary(place, weights, self.theta)
        return tchebycheff(place, weights)
