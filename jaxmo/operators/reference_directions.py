"""Survival along reference directions, with the numbers of Deb and Jain's algorithms."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import is_traced
from jaxmo.core.settings import setting
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.linear import solve_for_ones
from jaxmo.kernels.order import argsort, first_least
from jaxmo.kernels.random import Random
from jaxmo.operators.survival import _Remembering
from jaxmo.pareto.directions import filled_lattice
from jaxmo.pareto.dominance import Points, points
from jaxmo.pareto.niches import associate, first_in_niche, place_in_niche, unit
from jaxmo.pareto.ranking import first_fronts, last_front
from jaxmo.pareto.scaling import Frame, rescale

_NEAR_AXIS, _SURVEY, _NO_BUDGET = 0.9, 0.5, 1e-5


class _AlongDirections(_Remembering):
    directions: Any = setting(None, low=0, vector=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.directions is None:
            return
        shape = np.shape(self.directions)
        if (
            len(shape) != 2
            or shape[0] < 2
            or not (is_traced(self.directions) or self.directions.any(1).all())
        ):
            raise ValueError(
                "directions must have shape (k, n_obj), with k > 1 and no row of zeros"
            )

    def _weights(self, n_obj: int, n: int) -> Array:
        """The directions `(n_obj, k)` for a population of n, each summing to 1."""
        if np.ndim(self.directions) == 0:
            return jnp.asarray(filled_lattice(n_obj, n).T, float)
        k, width = self.directions.shape
        if width != n_obj or k > n:
            raise ValueError(
                f"directions has {width} columns for {n_obj} objectives, "
                f"and {k} rows for {n} members"
            )
        return jnp.asarray(self.directions.T / self.directions.sum(1)[None], float)

    def _aims(self, n_obj: int, n: int, progress: Any) -> tuple[Array, Any, Any]:
        """The directions for now; whether they survey the front; whether its ranges are settled.

        Directions that leave out an axis would shrink the ranges to where they point, and so point
        elsewhere. For half of the run the first of them therefore give way to the axes.
        """
        weights = self._weights(n_obj, n)
        if np.ndim(self.directions) == 0:
            return weights, np.False_, np.False_
        is_narrow = (weights.max(1) < _NEAR_AXIS).any() & (progress > _NO_BUDGET)
        surveys, axes = (
            is_narrow & (progress < _SURVEY),
            np.eye(*weights.shape, dtype=weights.dtype),
        )
        return (
            jnp.where(surveys & (axes.sum(0, keepdims=True) > 0), axes, weights),
            surveys,
            is_narrow & ~surveys,
        )

    def _scratch_values(self, n_pool: int, n: int) -> int:
        return n_pool**2


class Normalisation(NamedTuple):
    frame: Frame  # the ideal point and the intercepts
    extremes: Array  # (n_obj, n_obj), a column for each axis; NaN until there are any
    spent: Array  # the share of the budget


class DirectionSurvival(_AlongDirections):
    """NSGA-III's: whole fronts, then members of the next for the emptiest reference directions.

    Args:
        directions: `(k, n_obj)`, not negative. By default as many evenly spread ones as members.

    Examples:
        >>> pool = mo.Solutions.of(jnp.eye(4), jnp.array([[0, 4], [3, 3], [2, 2], [4, 0]]))
        >>> sorted(mo.operators.DirectionSurvival()(jax.random.key(0), pool, 3).tolist())
        [0, 2, 3]
    """

    def _remember(self, first: Solutions, n: int) -> Normalisation:
        n_obj = first.f.shape[1]
        return Normalisation(
            Frame.of(points(first)), jnp.full((n_obj, n_obj), jnp.nan, first.f.dtype), jnp.zeros(())
        )

    def _at(self, memory: Normalisation, progress: Array) -> Normalisation:
        return memory._replace(spent=progress)

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        p = points(pool)
        rank = first_fronts(p, enough=n)
        last = last_front(rank)
        frame, extremes = _normalise(p, rank == 0, memory.frame.lowered(p), memory.extremes)
        weights, _, is_settled = self._aims(len(extremes), n, memory.spent)
        frame = frame._replace(span=jnp.where(is_settled, memory.frame.span, frame.span))
        directions = unit(weights)[0]
        niche, chord, length = associate(rescale(p, frame.ideal, frame.span), directions)
        off_line = length**2 * chord * (1 - chord / 4)

        # Algorithm 4 serves an emptiest niche again and again: first with its nearest member, then
        # with random ones. Numbering each niche's members in that order and cutting does the same.
        earlier, later, (order, tie_break) = rank < last, rank > last, rng.uniform((2, len(rank)))
        order = jnp.where(is_settled, off_line / (1 + off_line), order)  # gather at few directions
        is_first = first_in_niche(
            niche, jnp.where(earlier, -1, jnp.where(later, jnp.inf, off_line))
        )
        number = place_in_niche(niche, jnp.where(later, 2, jnp.where(earlier | is_first, 0, order)))
        cost = jnp.where(
            earlier, -1, jnp.where(later, jnp.inf, number.astype(float) + tie_break / 2)
        )
        return take(pool, argsort(cost)[:n]), Normalisation(frame, extremes, memory.spent)

    def _standing(self, population: Solutions, memory: Any) -> tuple[Array, ...]:
        return (points(population).excess,)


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
    intercepts = frame.span / solve_for_ones(place[:, chosen].T)
    is_sound = ((intercepts > 1e-6 * frame.span) & (intercepts < jnp.inf)).all()
    span = jnp.where(
        is_sound, jnp.minimum(intercepts, frame.fitted(p).span), frame.fitted(p, is_best).span
    )
    is_feasible = (p.excess == 0).any()  # infeasible extremes must not outlive their time
    return frame._replace(span=span), jnp.where(is_feasible, f[:, chosen], jnp.nan)
