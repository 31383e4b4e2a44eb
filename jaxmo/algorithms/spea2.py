"""SPEA2.

E. Zitzler, M. Laumanns and L. Thiele, "SPEA2: improving the strength Pareto evolutionary
algorithm", TIK report 103, ETH Zurich, 2001.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.genetic import Genetic, n_parents
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.forms import with_shortcut
from jaxmo.kernels.order import argsort
from jaxmo.kernels.random import Random
from jaxmo.operators.selection import binary_tournament
from jaxmo.pareto.archive import empty, kept_first
from jaxmo.pareto.dominance import front_of, nondominated, points
from jaxmo.pareto.neighbours import distances_within, smallest
from jaxmo.pareto.scaling import coordinates
from jaxmo.pareto.strength import raw_fitness
from jaxmo.pareto.truncation import truncate


class SPEA2State(Pytree):
    key: Array
    space: Space
    archive: Solutions  # fittest first


class SPEA2(Genetic):
    """Genetic algorithm that selects by strength and k-th neighbour density.

    Attributes:
        pop_size: the first designs, and children a generation.
        archive_size: the survivors, from whom parents are drawn.
        n_offspring: children a generation, if not `pop_size`.
        k: which neighbour sets the density; by default the root of children plus archive.
        normalize: measure distances in units of the front's ranges.
    """

    pop_size: int = static(100, low=1)
    archive_size: int = static(100, low=1)
    n_offspring: int | None = static(None, low=1)
    k: int | None = static(None, low=1)
    normalize: bool = static(True)

    def init(self, key: Array, space: Space, first: Solutions) -> SPEA2State:
        state = SPEA2State(key=key, space=space, archive=empty(first, self.archive_size))
        return self.tell(state, first)

    def ask(self, state: SPEA2State, progress: Array) -> tuple[Array, SPEA2State]:
        rng, n = Random(state.key), self.n_offspring or self.pop_size
        size = state.archive.mask.sum(dtype=jnp.int32)
        parents = binary_tournament(rng, n_parents(n), jnp.arange(self.archive_size), among=size)
        children = self.breed(rng, state.space, state.archive.x, parents, n)
        return children, state.replace(key=rng.next_key())

    def tell(self, state: SPEA2State, evaluated: Solutions) -> SPEA2State:
        pool = joined(state.archive, evaluated)
        p = points(pool)
        is_best, size = nondominated(p), self.archive_size
        place = coordinates(p, is_best, normalize=self.normalize)
        distance = distances_within(place, p.valid)
        kept, k = (
            truncate(distance, is_best, size),
            min(self.k or math.isqrt(len(pool)), len(pool) - 1),
        )

        def by_fitness() -> Array:
            # Fitness is raw + 1 / (kth_nearest + 2). The second term is below 1, so sorting by
            # the two in turn gives the same order, and no rounding.
            raw = jnp.where(pool.mask & (kept | ~is_best), raw_fitness(p), 2**31 - 2)
            return argsort(raw, -smallest(distance, k)[-1])[:size]

        def by_density() -> Array:
            """The same where the front fills the archive, and no other row needs a fitness."""
            rows = kept_first(kept)[:size]
            return take(rows, argsort(-smallest(distances_within(place, p.valid, rows), k)[-1]))

        rows = with_shortcut(kept.sum(dtype=jnp.int32) == size, by_density, by_fitness)
        return state.replace(archive=take(pool, rows))

    def result(self, state: SPEA2State) -> tuple[Solutions, Solutions]:
        return front_of(state.archive), state.archive

    def scratch_values(self) -> int:
        return 2 * (max(self.pop_size, self.n_offspring or 0) + self.archive_size) ** 2
