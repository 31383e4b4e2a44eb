"""IBEA, with the additive epsilon indicator.

E. Zitzler and S. Künzli, "Indicator-based selection in multiobjective search", Parallel Problem
Solving from Nature VIII, 2004.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.evolutionary.genetic import Genetic, Parts
from jaxmo.core.settings import like, setting
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import take
from jaxmo.kernels.native import at, materialize, repeat
from jaxmo.kernels.order import row_numbers
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.kernels.random import Random
from jaxmo.operators import ByKind, Tournament
from jaxmo.operators.survival import _Remembering
from jaxmo.pareto.archive import kept_first
from jaxmo.pareto.dominance import points
from jaxmo.pareto.scaling import coordinates
from jaxmo.pareto.thinning import feasible_first, least_of

_MAX_EXPONENT = 70  # sums of such terms stay finite in float32


class IndicatorSurvival(_Remembering):
    """The least fit leave one at a time, after the infeasible. It remembers the fitness."""

    is_random = False

    kappa: float = setting(0.05, low=1e-4)

    def _remember(self, first: Solutions, n: int) -> Array:
        return self._survivors(None, first, len(first), None)[1]

    def _survivors(
        self, rng: Random | None, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        p, rows = points(pool), row_numbers(pool.mask)
        is_feasible = p.excess == 0
        shifts = (f[:, None] - f[None] for f in coordinates(p, is_feasible))
        exponent = jnp.minimum(-functools.reduce(jnp.maximum, shifts) / self.kappa, _MAX_EXPONENT)
        counts = is_feasible[:, None] & (rows[:, None] != rows[None])
        harm = materialize(jnp.where(counts, jnp.exp(exponent), 0))

        def drop_one(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            keep, fitness = carry
            victim = least_of(feasible_first(fitness, p.excess, p.mask), keep)
            return keep & (rows != victim), fitness + at(harm, victim)

        start = jnp.ones_like(pool.mask), -reduce_pairs("sum", lambda h, _: h, harm, rows)
        keep, fitness = repeat(len(pool) - n, drop_one, start) if len(pool) > n else start
        return take((pool, jnp.where(is_feasible, fitness, 0)), kept_first(keep)[:n])

    def _standing(self, population: Solutions, memory: Array) -> tuple[Array, ...]:
        return points(population).excess, -memory

    def _scratch_values(self, n_pool: int, n: int) -> int:
        return n_pool**2


class IBEA(Genetic):
    """Drops the member that the others come closest to dominating, one at a time.

    Args:
        kappa: the scale of that closeness, as a share of the objectives' ranges.

    Examples:
        >>> algorithm = mo.IBEA(kappa=0.02)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(Tournament(), ByKind(), IndicatorSurvival())

    kappa: float = like(IndicatorSurvival, "kappa")
