"""AGE-MOEA-II.

A. Panichella, "An improved Pareto front modeling algorithm for large-scale many-objective
optimization", Genetic and Evolutionary Computation Conference, 2022.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.evolutionary.genetic import Genetic, Parts
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import take
from jaxmo.kernels.linear import solve_for_ones
from jaxmo.kernels.native import at, materialize, repeat
from jaxmo.kernels.order import argsort, as_integers, first_least, row_numbers
from jaxmo.kernels.random import Random
from jaxmo.operators import ByKind, CrowdingSurvival, Tournament
from jaxmo.operators.survival import Ranked
from jaxmo.pareto.dominance import points
from jaxmo.pareto.ranking import first_fronts
from jaxmo.pareto.scaling import coordinates
from jaxmo.pareto.thinning import least_of

_NEWTON_STEPS, _TINY, _FAR = 8, 1e-20, 1e9


def _total(columns: Array) -> Array:
    return functools.reduce(jnp.add, columns)


def norm(place: Array, power: Array) -> Array:
    """`(n,)`, of points `(n_obj, n)`."""
    place = jnp.maximum(place, _TINY)
    top = functools.reduce(jnp.maximum, place)
    terms = materialize(jnp.exp(power * jnp.log(place / top[None])))
    return materialize(top * jnp.exp(jnp.log(_total(terms)) / power))


def curvature(point: Array) -> Array:
    """The power whose norm is 1 at a point `(n_obj,)`, by Newton's method."""
    logs = jnp.log(jnp.maximum(point, _TINY))

    def step(_: Array, power: Array) -> Array:
        terms = jnp.where(point > 0, jnp.exp(power * logs), 0)
        return power - terms.sum() * jnp.log(terms.sum()) / (terms * logs).sum()

    power = repeat(_NEWTON_STEPS, step, jnp.ones((), point.dtype))
    return jnp.where(power > 0.1, jnp.minimum(power, 20), 1)


def geodesics(origin: Array, surface: Array, power: Array) -> Array:
    """`(n,)`, from `(n_obj,)` to `(n_obj, n)` on that norm's unit sphere, through the midpoint."""
    middle = materialize(origin[:, None] + surface)
    middle /= norm(middle, power)[None]
    return jnp.add(*(jnp.sqrt(_total((end - middle) ** 2)) for end in (origin[:, None], surface)))


def _normalised(place: Array, is_best: Array) -> tuple[Array, Array]:
    """In units of the intercepts of the plane through the corners; and which rows those are."""
    corners = first_least(jnp.where(is_best[None], _total(place**2)[None] - place**2, jnp.inf))
    stretch = solve_for_ones(take(place.T, corners))
    stretch = jnp.where(((stretch > 1e-3) & (stretch < 1e3)).all(), stretch, 1)
    return materialize(
        (place * stretch[:, None], (corners[:, None] == row_numbers(is_best)[None]).any(0))
    )


class GeodesicSurvival(CrowdingSurvival):
    """Whole fronts; the first is scored by spread along its curved surface, others by nearness."""

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        p, rows = points(pool), row_numbers(pool.mask)
        rank = first_fronts(p, enough=n)
        is_best = rank == 0
        place, is_corner = _normalised(jnp.clip(coordinates(p, is_best), 0, _FAR), is_best)
        is_inner = is_best & ~is_corner
        central = first_least(jnp.where(is_inner, _total(place**2), jnp.inf))
        power = jnp.where(is_inner.any(), curvature(at(place.T, central)), 1)
        length = norm(place, power)
        surface = materialize(place / length[None])

        def choose_one(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            is_open, score, nearest, second = carry
            offer = jnp.where(is_corner, jnp.inf, (nearest + second) / jnp.maximum(length, 1e-6))
            chosen = least_of(as_integers(-offer), is_open)
            gap = geodesics(materialize(at(surface.T, chosen)), surface, power)
            two_least = jnp.minimum(nearest, gap), jnp.minimum(second, jnp.maximum(nearest, gap))
            return is_open & (rows != chosen), jnp.where(rows == chosen, offer, score), *two_least

        far, n_chosen = jnp.full_like(length, _FAR), jnp.minimum(is_best.sum(dtype=jnp.int32), n)
        score = repeat(
            n_chosen, choose_one, (is_best, jnp.where(is_best, -1, 1 / length), far, far)
        )[1]
        kept = argsort(rank, -score)[:n]
        return take(pool, kept), take(Ranked(rank, score), kept)


class AGEMOEA2(Genetic):
    """NSGA-II with distances measured along a surface that is fitted to the front.

    Examples:
        >>> result = mo.optimize(mo.problems.get("dtlz2"), mo.AGEMOEA2(), key=0, max_evals=2000)
    """

    own_parts = Parts(Tournament(), ByKind(), GeodesicSurvival())
