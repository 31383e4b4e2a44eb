"""Choosing parents and leaders."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.pytree import static
from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import select, take
from jaxmo.kernels.native import materialize
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.kernels.random import Random
from jaxmo.operators.operator import Operator, takes_a_stream
from jaxmo.pareto.dominance import dominates, points
from jaxmo.pareto.neighbours import nearest_row
from jaxmo.pareto.scaling import coordinates

_SUITORS = 3


class Members(NamedTuple):
    """A population as a `Selection` sees it.

    Args:
        population: the solutions, with minimised objectives and any masked rows last.
        standing: costs, each `(n,)`, by which the survival has ranked them; later ones break ties.
        memory: what the survival keeps from step to step.
        is_discrete: whether every variable is.

    Examples:
        >>> population = mo.Solutions.of(jnp.eye(2), jnp.eye(2))
        >>> int(mo.operators.Members(population, (jnp.arange(2),)).size)
        2
    """

    population: Solutions
    standing: tuple[Array, ...]
    memory: Any = None
    is_discrete: bool = False

    @property
    def size(self) -> Array:
        """How many rows are not masked."""
        return self.population.mask.sum(dtype=jnp.int32)


class Selection(Operator):
    """Chooses parents. Subclass it, and write `__call__`.

    Examples:
        >>> class BetterHalf(mo.operators.Selection):
        ...     def __call__(self, key, members, shape):
        ...         order = jnp.lexsort(members.standing[::-1])
        ...         return order[jax.random.randint(key, shape, 0, members.size // 2)]
        >>> mo.NSGA2(selection=BetterHalf()).selection
        BetterHalf()
    """

    def __call__(self, key: Array, members: Members, shape: tuple[int, int]) -> Array:
        """The row numbers of the parents, of that `shape`.

        Args:
            key: a JAX key.
            members: the population and its standing.
            shape: `(parents a mating, matings)`.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define __call__(key, members, shape)"
        )


class Tournament(Selection):
    """The better of two random members, by their standing.

    Args:
        spreads: keep the population wider. Dominance then decides, or else the last cost of the
            standing, such as crowding; and a mate is the nearest in objectives of three winners
            (Ishibuchi and Shibata, 2003). "auto" does so where every variable is discrete.

    Examples:
        >>> members = mo.operators.Members(mo.Solutions.of(np.eye(2), np.eye(2)), (np.arange(2),))
        >>> mo.operators.Tournament()(jax.random.key(0), members, (2, 5)).shape
        (2, 5)
    """

    spreads: str = static("auto", choices=("auto", "always", "never"))

    @takes_a_stream
    def __call__(self, key: Array, members: Members, shape: tuple[int, int]) -> Array:
        rng, (n_parents, n) = Random.of(key), shape
        if self.spreads == "never" or (self.spreads == "auto" and not members.is_discrete):
            winners = binary_tournament(rng, n_parents * n, *members.standing, among=members.size)
            return winners.reshape(shape)
        p = points(members.population)
        a, b = rng.below((2, (_SUITORS * (n_parents - 1) + 1) * n), members.size)
        (one, own), (other, rival) = (take((p, members.standing[-1]), rows) for rows in (a, b))
        wins = dominates(one, other) | (~dominates(other, one) & (own <= rival))
        winners = materialize(jnp.where(wins, a, b)).reshape(-1, n)
        place = [take(axis, winners) for axis in coordinates(p)]
        gaps = jnp.where(winners == winners[:1], jnp.inf, sum(abs(f - f[:1]) for f in place))
        mates, least = winners[1::_SUITORS], gaps[1::_SUITORS]
        for k in range(2, _SUITORS + 1):
            is_nearer = gaps[k::_SUITORS] < least
            mates, least = select(
                is_nearer, (winners[k::_SUITORS], gaps[k::_SUITORS]), (mates, least)
            )
        return jnp.vstack([winners[:1], mates])


class RandomSelection(Selection):
    """Any member, with equal chances.

    Examples:
        >>> mo.NSGA2(selection="random_selection").selection
        RandomSelection()
    """

    @takes_a_stream
    def __call__(self, key: Array, members: Members, shape: tuple[int, int]) -> Array:
        return Random.of(key).below((shape[0] * shape[1],), members.size).reshape(shape)


def binary_tournament(
    rng: Random, n: int, *costs: Array, among: Array | int | None = None
) -> Array:
    """The winners `(n,)` of tournaments between two random rows, of the first `among`.

    The smaller cost wins. Later costs break the ties of earlier ones, and chance the rest.
    """
    a, b = rng.below((2, n), len(costs[0]) if among is None else among)
    a_wins = jnp.ones(n, bool)
    for cost in reversed(costs):
        a_wins = jnp.where(take(cost, a) == take(cost, b), a_wins, take(cost, a) < take(cost, b))
    return jnp.where(a_wins, a, b)


def distinct_from(rng: Random, own: Array, k: int, size: Array) -> Array:
    """`(k, n)`: the rows `own` `(n,)`, and for each some more below `size`, all different."""
    chosen, ascending = [own], [own]
    for n_taken, u in enumerate(rng.uniform((k - 1, len(own))) if k > 1 else (), 1):
        row = (u * (size - n_taken).astype(u.dtype)).astype(jnp.int32)
        for taken in ascending:
            row = jnp.where(row >= taken, row + 1, row)
        chosen.append(row := materialize(jnp.clip(row, 0, size - 1)))
        for i, taken in enumerate(ascending):
            ascending[i], row = jnp.minimum(taken, row), jnp.maximum(taken, row)
        ascending.append(row)
    return jnp.stack(chosen)


def roulette(rng: Random, n: int, weights: Array) -> Array:
    """`n` rows, each drawn with a probability proportional to its weight; 0 if all are zero."""
    edges = jnp.where(weights > 0, jnp.cumsum(weights), -1)
    rows = jnp.arange(len(weights), dtype=jnp.int32)

    def if_reached(row: tuple[Array, Array], spin: Array) -> Array:
        return jnp.where(row[0] >= spin, row[1], len(weights))

    spins = rng.uniform((n,)) * jnp.maximum(edges.max(), 0)
    return reduce_pairs("min", if_reached, (edges, rows), spins) % len(weights)


def random_allowed(rng: Random, allowed: Array) -> Array:
    """For each column of `allowed` `(k, n)`, one of its True rows at random; 0 if it has none."""
    k, n = allowed.shape
    # A word for each row, scrambled by one for each column, ranks each column's rows at random.
    words = rng.bits((k + n,))
    mixed = (words[:k, None] ^ words[None, k:]) * np.uint32(0x9E3779B1)
    mixed = (mixed ^ (mixed >> 15)) * np.uint32(0x85EBCA6B)
    return nearest_row(jnp.where(allowed, (mixed >> 2).astype(jnp.int32), 2**30))


def random_member(rng: Random, n: int, archive: Solutions) -> Array:
    """The designs `(n, n_var)` of uniformly drawn members of an archive."""
    return take(archive.x, rng.below((n,), archive.mask.sum(dtype=jnp.int32)))


def uncrowded_member(rng: Random, n: int, archive: Solutions) -> Array:
    """Designs `(n, n_var)` by tournament on crowding, from an archive kept least crowded first."""
    return take(archive.x, rng.below((2, n), archive.mask.sum(dtype=jnp.int32)).min(0))
