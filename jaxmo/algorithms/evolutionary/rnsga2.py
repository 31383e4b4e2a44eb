"""R-NSGA-II.

K. Deb and J. Sundar, "Reference point based multi-objective optimization using evolutionary
algorithms", Genetic and Evolutionary Computation Conference, 2006. Here the best member in each
objective stays too. Without them the front's ranges, and the distances measured in them, would
shrink around the aspirations.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.algorithms.evolutionary.genetic import Genetic, Parts
from jaxmo.core.pytree import Pytree
from jaxmo.core.settings import like, setting
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import for_each, map_rows, take
from jaxmo.kernels.native import at, materialize
from jaxmo.kernels.order import argsort, first_least, row_numbers
from jaxmo.kernels.random import Random
from jaxmo.operators import ByKind, Tournament
from jaxmo.operators.survival import _Remembering
from jaxmo.pareto.dominance import points
from jaxmo.pareto.neighbours import squared_distances
from jaxmo.pareto.niches import place_in_niche
from jaxmo.pareto.ranking import first_fronts, last_front
from jaxmo.pareto.scaling import rescale, scale_of
from jaxmo.pareto.thinning import least_of


class Preference(NamedTuple):
    aspirations: Array  # (n_obj, k), minimised
    standing: Array


class NearAspirations(_Remembering):
    """Whole fronts, then the members of the next that come nearest to an aspiration."""

    is_random = False

    aspirations: Any = setting(None, vector=True)
    epsilon: float = setting(0.001, low=0)

    def _remember(self, first: Solutions, n: int) -> Preference:
        aspirations = jnp.atleast_2d(jnp.asarray(self.aspirations, float)).T
        return Preference(aspirations, first_fronts(points(first), n))

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        p, rows = points(pool), row_numbers(pool.mask)
        rank = first_fronts(p, enough=n)
        low, span = scale_of(p, rank == 0)
        place, aims = rescale(p, low, span), (memory.aspirations - low[:, None]) / span[:, None]
        distances = squared_distances(aims, place, jnp.ones(aims.shape[1], bool))
        score = map_rows(lambda distance: place_in_niche(rank, distance), distances).min(0)
        extremes = first_least(jnp.where((rank == 0)[None], place, jnp.inf))
        score = jnp.where((extremes[:, None] == rows[None]).any(0), jnp.minimum(score, 1), score)

        in_last = rank == last_front(rank)
        penalty = (in_last.sum(dtype=jnp.int32) + 1) // 2

        def clear_around_one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            is_open, score = carry
            chosen = least_of(score, is_open)
            centre, is_open = materialize(at(place.T, chosen)), is_open & (rows != chosen)
            gaps = squared_distances(centre[:, None], place, jnp.ones(1, bool))[0]
            is_near = is_open & (gaps < self.epsilon**2)
            return is_open & ~is_near, jnp.where(is_near, score + penalty, score)

        score = lax.while_loop(lambda carry: carry[0].any(), clear_around_one, (in_last, score))[1]
        kept = argsort(rank, score)[:n]
        return take(pool, kept), memory._replace(standing=row_numbers(kept))

    def _standing(self, population: Solutions, memory: Preference) -> tuple[Array, ...]:
        return (memory.standing,)


class RNSGA2(Genetic):
    """NSGA-II that gathers its front near the objective values that you aspire to.

    Args:
        aspirations: `(k, n_obj)` or `(n_obj,)`, in the problem's own units and signs. They need
            not be reachable.
        epsilon: how far apart members keep, as a share of the front's ranges. Larger gives wider
            regions.

    Examples:
        >>> algorithm = mo.RNSGA2(aspirations=[[0.2, 0.5], [0.7, 0.1]])
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(Tournament(), ByKind(), NearAspirations())
    covers_the_front = False

    aspirations: Any = like(NearAspirations, "aspirations")
    epsilon: float = like(NearAspirations, "epsilon")

    def in_units(self, factors: np.ndarray) -> Self:
        shape = np.shape(self.aspirations)
        if len(shape) not in (1, 2) or shape[-1] != len(factors) or 0 in shape:
            raise ValueError(
                f"RNSGA2 needs aspirations=, one or more rows of {len(factors)} objective values"
                + f", not an array of shape {shape}" * bool(shape)
            )
        given = jnp.asarray(self.aspirations, float)
        return Pytree.replace(
            self, aspirations=given * for_each(factors.astype(given.dtype), given)
        )
