"""GDE3.

S. Kukkonen and J. Lampinen, "GDE3: the third evolution step of generalized differential
evolution", IEEE Congress on Evolutionary Computation, 2005. Infeasible designs are compared by
their summed violation, as everywhere in jaxmo.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.evolutionary.genetic import Genetic, Parts
from jaxmo.core.pytree import static
from jaxmo.core.settings import like
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.random import Random
from jaxmo.operators import ByKind, DifferentialEvolution, Members, Selection
from jaxmo.operators.cuts import by_rank_then_pruning
from jaxmo.operators.operator import takes_a_stream
from jaxmo.operators.selection import distinct_from
from jaxmo.operators.survival import _Remembering
from jaxmo.pareto.dominance import covers, dominates, points


class EachWithOthers(Selection):
    """Every member in turn, with random others, all different."""

    @takes_a_stream
    def __call__(self, key: Array, members: Members, shape: tuple[int, int]) -> Array:
        own = jnp.arange(shape[1], dtype=jnp.int32) % members.size
        return distinct_from(Random.of(key), own, shape[0], members.size)


class TrialAgainstParent(_Remembering):
    """Each trial meets its parent, and both stay only if neither wins. Then crowding prunes."""

    is_random = False

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        p = points(pool)
        parents, trials = jax.tree.map(lambda a: a[:n], p), jax.tree.map(lambda a: a[n:], p)
        loses = joined(covers(trials, parents), dominates(parents, trials))
        return take(
            pool, by_rank_then_pruning(points(pool.replace(mask=pool.mask & ~loses)), n)
        ), None


class GDE3(Genetic):
    """Differential evolution that selects by front, then drops the most crowded one at a time.

    Args:
        scale: the weight of the difference.
        crossover_rate: the probability that a variable comes from the mutant.
        mutation_rate: for choices, bits and permutations alone.
        crossover_eta: not used, and refused.
        mutation_eta: the same.

    Examples:
        >>> algorithm = mo.GDE3(scale=0.4, crossover_rate=0.2)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(
        EachWithOthers(), ByKind(numbers=DifferentialEvolution()), TrialAgainstParent()
    )

    pop_size: int = static(100, low=4)
    scale: float = like(DifferentialEvolution, "scale")
    crossover_rate: float = like(DifferentialEvolution, "crossover_rate")
