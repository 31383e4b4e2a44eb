"""NSGA-III.

K. Deb and H. Jain, "An evolutionary many-objective optimization algorithm using reference-point-
based nondominated sorting approach, part I", IEEE Transactions on Evolutionary Computation 18(4),
2014.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.algorithms.directed import Directed
from jaxmo.algorithms.genetic import n_parents
from jaxmo.core.pytree import Pytree
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.order import argsort, first_least
from jaxmo.kernels.random import Random
from jaxmo.operators.selection import binary_tournament
from jaxmo.pareto.dominance import Points, front_of, points
from jaxmo.pareto.niches import associate, first_in_niche, place_in_niche, unit
from jaxmo.pareto.ranking import first_fronts, last_front
from jaxmo.pareto.scaling import Frame, rescale


class NSGA3State(Pytree):
    key: Array
    space: Space
    population: Solutions
    frame: Frame  # the ideal point and the intercepts
    extremes: Array  # (n_obj, n_obj), a column for each axis; NaN until there are any


class NSGA3(Directed):
    """Selects by front, then fills the emptiest reference directions."""

    def allows_spare_members(self) -> bool:
        return True

    def init(self, key: Array, space: Space, first: Solutions) -> NSGA3State:
        n_obj, frame = first.f.shape[1], Frame.of(points(first))
        extremes = jnp.full((n_obj, n_obj), jnp.nan, first.f.dtype)
        return NSGA3State(key=key, space=space, population=first, frame=frame, extremes=extremes)

    def ask(self, state: NSGA3State, progress: Array) -> tuple[Array, NSGA3State]:
        rng = Random(state.key)
        parents = binary_tournament(rng, n_parents(self.pop_size), points(state.population).excess)
        children = self.breed(rng, state.space, state.population.x, parents, self.pop_size)
        return children, state.replace(key=rng.next_key())

    def tell(self, state: NSGA3State, evaluated: Solutions) -> NSGA3State:
        rng, pool = Random(state.key), joined(state.population, evaluated)
        p = points(pool)
        rank = first_fronts(p, enough=self.pop_size)
        last = last_front(rank)
        frame, extremes = _normalise(p, rank == 0, state.frame.lowered(p), state.extremes)
        directions = unit(self.weights(len(extremes)))[0]
        niche, chord, length = associate(rescale(p, frame.ideal, frame.span), directions)
        off_line = length**2 * chord * (1 - chord / 4)

        # Algorithm 4 serves an emptiest niche again and again: first with its nearest member, then
        # with random ones. Numbering each niche's members in that order and cutting does the same.
        earlier, later, (order, tie_break) = rank < last, rank > last, rng.uniform((2, len(rank)))
        is_first = first_in_niche(
            niche, jnp.where(earlier, -1, jnp.where(later, jnp.inf, off_line))
        )
        number = place_in_niche(niche, jnp.where(later, 2, jnp.where(earlier | is_first, 0, order)))
        cost = jnp.where(earlier, -1, jnp.where(later, jnp.inf, number + tie_break / 2))
        population = take(pool, argsort(cost)[: self.pop_size])
        return state.replace(
            key=rng.next_key(), population=population, frame=frame, extremes=extremes
        )

    def result(self, state: NSGA3State) -> tuple[Solutions, Solutions]:
        return front_of(state.population), state.population


def _normalise(p: Points, is_best: Array, frame: Frame, extremes: Array) -> tuple[Frame, Array]:
    """Algorithm 2: the intercepts of the plane through the point nearest to each axis.

    As Blank, Deb and Roy (2019) advise, earlier extremes compete too, and where the plane is
    degenerate the front's own range stands in.
    """
    candidates, n_obj = jnp.where(is_best & p.valid, p.stacked(), jnp.nan), len(extremes)
    f = joined(extremes, candidates, axis=1)
    place = frame.place_of(f)
    is_finite = functools.reduce(jnp.logical_and, jnp.isfinite(place))
    weights = np.where(np.eye(n_obj, dtype=bool)[..., None], 1, 1e6)
    achievement = functools.reduce(
        jnp.maximum, weights * jnp.where(place < 1e-3, 0, place)[:, None]
    )
    chosen = first_least(jnp.where(is_finite, achievement, jnp.inf))
    intercepts = frame.span / _solve_for_ones(place[:, chosen].T)
    is_sound = ((intercepts > 1e-6 * frame.span) & (intercepts < jnp.inf)).all()
    span = jnp.where(
        is_sound, jnp.minimum(intercepts, frame.fitted(p).span), frame.fitted(p, is_best).span
    )
    is_feasible = (p.excess == 0).any()  # infeasible extremes must not outlive their time
    return frame._replace(span=span), jnp.where(is_feasible, f[:, chosen], jnp.nan)


def _solve_for_ones(matrix: Array) -> Array:
    """Gauss-Jordan elimination. Extreme points give a heavy diagonal, so it needs no pivoting."""

    def eliminate(i: Array, system: Array) -> Array:
        row = system[i] / system[i, i]
        return jnp.where(
            jnp.arange(len(system))[:, None] == i, row, system - system[:, i, None] * row
        )

    system = jnp.pad(matrix, ((0, 0), (0, 1)), constant_values=1)
    return lax.fori_loop(0, len(matrix), eliminate, system, unroll=len(matrix) <= 3)[:, -1]
