"""The (mu, lambda) multi-objective evolution strategy.

S. M. Yang, D. G. Shao and Y. J. Luo, "A novel evolution strategy for multiobjective optimization
problem", Applied Mathematics and Computation 170, 2005.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.settings import or_default, setting
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space, assembled, columns_of
from jaxmo.kernels.arrays import as_row, concatenate, take
from jaxmo.kernels.order import argsort
from jaxmo.kernels.random import Random
from jaxmo.operators.kinds import ByKind
from jaxmo.operators.repeats import without_repeats
from jaxmo.operators.selection import random_allowed
from jaxmo.operators.strategy import Genes, n_angles, offspring
from jaxmo.pareto.aged import thin_aged
from jaxmo.pareto.archive import empty, kept_first
from jaxmo.pareto.dominance import count_dominators, dominates, front_of, nondominated, points
from jaxmo.pareto.neighbours import distances_within, smallest, squared_distances
from jaxmo.pareto.scaling import coordinates


class Individuals(NamedTuple):
    solutions: Solutions
    steps: Array
    angles: Array


class MOESState(Pytree):
    key: Array
    space: Space
    members: Individuals  # the population P, then the archive G
    age: Array  # of the archive's rows
    parents: Array  # (2, n_offspring) rows of `members`
    children: Genes  # those being evaluated


class MOES(Algorithm):
    """Self-adaptive evolution strategy with Gaussian and Cauchy children and an aged archive.

    Args:
        pop_size: the paper's mu.
        n_offspring: the paper's lambda. Each is the better of two children, so a generation costs
            twice as many evaluations.
        archive_size: the capacity of the archive, which the paper leaves unbounded.
        min_age: dominated members of the archive leave once they are older than this,
        min_size: if it holds more than this many.
        shared_rate: the step sizes' common learning rate (tau'); by default 1 / sqrt(2 n_var).
        own_rate: that of each (tau); by default 1 / sqrt(2 sqrt(n_var)).
        angle_rate: that of the angles (gamma).
        initial_step: the first step sizes, as a share of each variable's range.
        rotate: adapt rotation angles, whose number grows as the square of `n_var`.
        normalize: measure distances in units of the objectives' ranges.

    Examples:
        >>> algorithm = mo.MOES(rotate=False)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    takes_every_kind = True

    pop_size: int = static(20, low=1)
    n_offspring: int = static(60, low=1)
    archive_size: int = static(200, low=1)
    min_age: int = setting(10, low=0)
    min_size: int = setting(20, low=0)
    shared_rate: float | None = setting(None, low=0)
    own_rate: float | None = setting(None, low=0)
    angle_rate: float = setting(0.0873, low=0)
    initial_step: float = setting(0.1, low=0)
    rotate: bool = static(True)
    normalize: bool = static(True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_offspring < self.pop_size:
            raise ValueError(
                f"MOES picks its pop_size parents among the offspring, "
                f"so n_offspring must be at least {self.pop_size}, not {self.n_offspring}"
            )

    def init(self, key: Array, space: Space, first: Solutions) -> MOESState:
        numbers = columns_of(first.x, _numbers(space))
        angles = jnp.zeros((len(first), n_angles(numbers.shape[1]) * self.rotate))
        population = Individuals(first, jnp.full_like(numbers, self.initial_step), angles)
        best = population._replace(solutions=first.replace(mask=nondominated(points(first))))
        pool = concatenate(best, empty(population, self.archive_size))
        archive = take(pool, kept_first(pool.solutions.mask)[: self.archive_size])
        return MOESState(
            key=key,
            space=space,
            members=concatenate(population, archive),
            age=jnp.ones(self.archive_size, jnp.int32),
            parents=jnp.zeros((2, self.n_offspring), jnp.int32),
            children=empty(Genes(numbers, *population[1:]), 2 * self.n_offspring),
        )

    def ask(self, state: MOESState, progress: Array) -> tuple[Array, MOESState]:
        """Figure 4, first half: two parents, of which the first does not dominate the second."""
        rng, members = Random(state.key), state.members
        p = points(members.solutions)
        a = rng.below((self.n_offspring,), p.mask.sum(dtype=jnp.int32))
        is_other = a[:, None] != jnp.arange(len(p.mask), dtype=a.dtype)[None]
        mates = p.mask[None] & is_other & ~dominates(take(p, a[:, None]), as_row(p))
        b = jnp.where(mates.any(1), random_allowed(rng, mates.T), a)
        parents = jnp.stack([a, b])
        x, children = self._children(rng, take(members, parents), state)
        x = without_repeats(rng, x, members.solutions, state.space)
        return x, state.replace(key=rng.next_key(), parents=parents, children=children)

    def _children(self, rng: Random, parents: Individuals, state: MOESState) -> tuple[Array, Genes]:
        """The strategy varies the numbers; other kinds have their usual variation."""
        space, x, numbers = state.space, parents.solutions.x, _numbers(state.space)
        parts = list(ByKind().without("numbers").parts(rng, x, space, 2 * self.n_offspring))
        children, n = state.children, len(numbers)
        if n:
            own, genes = space.subspace(numbers), Genes(space.scaled(x, numbers), *parents[1:])
            rates = (
                or_default(self.shared_rate, (2 * n) ** -0.5),
                or_default(self.own_rate, (2 * n**0.5) ** -0.5),
                self.angle_rate,
            )
            mothers, fathers = (Genes(*(leaf[i] for leaf in genes)) for i in (0, 1))
            children = offspring(rng, mothers, fathers, own.span, rates)
            parts.append((space.unscaled(own.clip(children.x), numbers), numbers))
        return assembled(*zip(*parts, strict=True)), children

    def tell(self, state: MOESState, evaluated: Solutions) -> MOESState:
        mu, n_old = self.pop_size, len(state.members.solutions)
        everyone = concatenate(state.members, Individuals(evaluated, *state.children[1:]))
        p = points(everyone.solutions)
        rows = jnp.arange(len(p.mask), dtype=jnp.int32)
        in_archive = p.valid & (rows >= mu) & (rows < n_old)
        place = coordinates(p, in_archive, normalize=self.normalize)

        def distances(of: Array, among: Array) -> Array:
            return squared_distances(place[:, :n_old], take(place.T, of).T, among[:n_old])

        def sparseness(distance: Array) -> Array:
            """Equation 8: the mean distance to the n_obj nearest."""
            nearest = smallest(distance, len(place))
            return jnp.sqrt(jnp.where(nearest < jnp.inf, nearest, 0)).mean(0)

        # Figure 4, second half: the dominating child, else the less crowded one.
        gauss, cauchy = rows[n_old:].reshape(2, -1)
        room = sparseness(distances(rows[n_old:], p.valid)).reshape(2, -1)
        wins, loses = (
            dominates(take(p, i), take(p, j)) for i, j in ((gauss, cauchy), (cauchy, gauss))
        )
        child = jnp.where(wins | (~loses & (room[0] > room[1])), gauss, cauchy)

        # Figure 6: a child enters the archive if it dominates, or is less crowded than, a parent.
        distance = distances(jnp.concatenate([child, *state.parents]), in_archive)
        is_self = (distance == 0) & (jnp.arange(distance.shape[1]) >= len(child))[None]
        room = sparseness(jnp.where(is_self, jnp.inf, distance)).reshape(3, -1)
        is_better = dominates(take(p, child[None]), take(p, state.parents)) | (room[:1] > room[1:])
        has_room = in_archive.sum() + jnp.arange(len(child)) < self.min_size
        enters = take(p.valid, child) & (has_room | is_better.any(0))

        # Figure 8: old, dominated members leave.
        pool = jnp.concatenate([rows[mu:n_old], child])
        candidates = take(everyone.solutions, pool)
        stays, age = thin_aged(
            points(candidates.replace(mask=jnp.concatenate([in_archive[mu:n_old], enters]))),
            jnp.concatenate([state.age, jnp.ones_like(child)]),
            min_age=self.min_age,
            min_size=self.min_size,
            max_removals=self.n_offspring,
            capacity=self.archive_size,
            normalize=self.normalize,
        )
        archive, stays, age = take((pool, stays, age), kept_first(stays)[: self.archive_size])

        # Figure 5: the sparsest non-dominated offspring are the next population.
        young = take(p, child)
        room = sparseness(distances_within(take(place.T, child).T, young.valid))
        population = take(child, argsort(count_dominators(young), -room)[:mu])

        members = take(everyone, jnp.concatenate([population, archive]))
        solutions = members.solutions.replace(mask=jnp.concatenate([jnp.ones(mu, bool), stays]))
        return state.replace(members=members._replace(solutions=solutions), age=age)

    def result(self, state: MOESState) -> tuple[Solutions, Solutions]:
        solutions = state.members.solutions
        return front_of(solutions), jax.tree.map(lambda leaf: leaf[: self.pop_size], solutions)

    def scratch_values(self) -> int:
        return 3 * (self.archive_size + 2 * self.n_offspring) ** 2


def _numbers(space: Space) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *space.columns("numbers")])
