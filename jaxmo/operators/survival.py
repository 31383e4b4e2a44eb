"""Choosing who lives on."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmo.core.pytree import static
from jaxmo.core.settings import setting
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.order import row_numbers
from jaxmo.kernels.random import Random
from jaxmo.operators.cuts import by_rank_then_crowding, by_rank_then_volume, by_strength
from jaxmo.operators.operator import Operator, takes_a_stream
from jaxmo.pareto.archive import empty
from jaxmo.pareto.dominance import objective_levels, points
from jaxmo.pareto.ranking import ranks


class Survival(Operator):
    """Chooses the next population from parents and children. Subclass it, and write `__call__`.

    Examples:
        >>> class ByRank(mo.operators.Survival):
        ...     def __call__(self, key, pool, n):
        ...         return jnp.argsort(mo.pareto.rank(pool.f, violation=pool.violation))[:n]
        >>> mo.NSGA2(survival=ByRank()).survival
        ByRank()
    """

    is_random: ClassVar[bool] = True

    def __call__(self, key: Array, pool: Solutions, n: int) -> Array:
        """The rows `(n,)` that stay. Tournaments take them to be in order, the best first.

        Args:
            key: a JAX key.
            pool: parents and children. Objectives are minimised, and NaN marks a failure.
            n: how many stay.
        """
        raise NotImplementedError(f"{type(self).__name__} must define __call__(key, pool, n)")

    def _begin(self, rng: Random, first: Solutions, n: int) -> tuple[Solutions, Any]:
        """The first population, and what to remember."""
        return self._survivors(rng, first if len(first) >= n else _repeated(first, n), n, None)

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        rows = self(self.key_from(rng), pool, n)
        if jnp.shape(rows) != (n,):
            raise ValueError(
                f"{type(self).__name__} must return {n} row numbers, not {jnp.shape(rows)}"
            )
        return take(pool, rows), memory

    def _standing(self, population: Solutions, memory: Any) -> tuple[Array, ...]:
        return (row_numbers(population.mask),)

    def _at(self, memory: Any, progress: Array) -> Any:
        """The memory once that share of the budget is spent."""
        return memory

    def _scratch_values(self, n_pool: int, n: int) -> int:
        return 0


class _Remembering(Survival):
    """A built-in survival, written as `_remember` and `_survivors`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__call__" in vars(cls):
            raise TypeError(
                f"derive {cls.__name__} from Survival, and call the built-in one from it"
            )

    @takes_a_stream
    def __call__(self, key: Array, pool: Solutions, n: int) -> Array:
        numbered = pool.replace(x=row_numbers(pool.mask)[:, None])
        memory = self._remember(pool, n)
        return self._survivors(Random.of(key), numbered, n, memory)[0].x[:, 0]

    def _begin(self, rng: Random, first: Solutions, n: int) -> tuple[Solutions, Any]:
        first = first if len(first) >= n else _repeated(first, n)
        memory = self._remember(first, n)
        return (first, memory) if len(first) == n else self._survivors(rng, first, n, memory)

    def _remember(self, first: Solutions, n: int) -> Any:
        return None


class Ranked(NamedTuple):
    rank: Array
    crowding: Array


class CrowdingSurvival(_Remembering):
    """NSGA-II's: whole fronts, then the least crowded members of the next.

    Examples:
        >>> pool = mo.Solutions.of(jnp.eye(4), jnp.array([[0, 4], [3, 3], [2, 2], [4, 0]]))
        >>> sorted(mo.operators.CrowdingSurvival()(jax.random.key(0), pool, 3).tolist())
        [0, 2, 3]
    """

    is_random = False

    def _remember(self, first: Solutions, n: int) -> Ranked:
        # As in the paper, the first tournaments go by rank alone.
        return Ranked(ranks(objective_levels(points(first))), jnp.zeros(len(first)))

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        rows, rank, crowding = by_rank_then_crowding(points(pool), n)
        return take(pool, rows), Ranked(rank, crowding)

    def _standing(self, population: Solutions, memory: Ranked) -> tuple[Array, ...]:
        return memory.rank, -memory.crowding


class HypervolumeSurvival(_Remembering):
    """SMS-EMOA's: whole fronts, and from the next those that add least leave, one at a time.

    Args:
        offset: how far the reference point lies beyond that front, in units of its ranges.
        n_samples: the rays that estimate the contributions above three objectives.

    Examples:
        >>> pool = mo.Solutions.of(jnp.eye(4), jnp.array([[0, 4], [3, 3], [2, 2], [4, 0]]))
        >>> sorted(mo.operators.HypervolumeSurvival()(jax.random.key(0), pool, 3).tolist())
        [0, 2, 3]
    """

    offset: float = setting(1.0, low=1e-6)
    n_samples: int = static(2048, low=1)

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        return by_rank_then_volume(rng, pool, n, self.offset, self.n_samples), None

    def _standing(self, population: Solutions, memory: Any) -> tuple[Array, ...]:
        return (ranks(objective_levels(points(population))),)

    def _scratch_values(self, n_pool: int, n: int) -> int:
        return 3 * n_pool * max(n_pool, self.n_samples)


class StrengthSurvival(_Remembering):
    """SPEA2's: the non-dominated, truncated by their nearest neighbours or filled up by strength.

    Args:
        k: which neighbour sets the density; by default the root of the pool's size.
        normalize: measure distances in units of the front's ranges.

    Examples:
        >>> pool = mo.Solutions.of(jnp.eye(4), jnp.array([[0, 4], [3, 3], [2, 2], [4, 0]]))
        >>> sorted(mo.operators.StrengthSurvival()(jax.random.key(0), pool, 3).tolist())
        [0, 2, 3]
    """

    is_random = False

    k: int | None = static(None, low=1)
    normalize: bool = static(True)

    def _begin(self, rng: Random, first: Solutions, n: int) -> tuple[Solutions, Any]:
        return self._survivors(rng, joined(empty(first, n), first), n, None)

    def _survivors(
        self, rng: Random, pool: Solutions, n: int, memory: Any
    ) -> tuple[Solutions, Any]:
        return take(pool, by_strength(pool, n, self.k, self.normalize)), None

    def _scratch_values(self, n_pool: int, n: int) -> int:
        return 2 * n_pool**2


def _repeated(first: Solutions, n: int) -> Solutions:
    return take(first, jnp.arange(n) % len(first))
