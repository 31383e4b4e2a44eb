"""MOEA/D-DE.

H. Li and Q. Zhang, "Multiobjective optimization problems with complicated Pareto sets, MOEA/D and
NSGA-II", IEEE Transactions on Evolutionary Computation 13(2), 2009. All subproblems breed at once.
Each child claims a few of those that it would improve, and each takes its best claimant.
"""

import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.evolutionary.genetic import Parts
from jaxmo.algorithms.evolutionary.moead import MOEAD, Decomposition, Neighbourhood
from jaxmo.core.pytree import static
from jaxmo.core.settings import like
from jaxmo.kernels.order import as_integers, precedes, row_numbers
from jaxmo.kernels.random import Random
from jaxmo.operators import ByKind, Chain, DifferentialEvolution, Members
from jaxmo.operators.selection import random_allowed


class OwnAndNeighbours(Neighbourhood):
    """A subproblem's own member comes first, and is also the base of a differential mutation."""

    def __call__(self, key: Array, members: Members, shape: tuple[int, int]) -> Array:
        mates, n_own = super().__call__(key, members, shape), 2 if shape[0] > 3 else 1
        return jnp.where(row_numbers(mates)[:, None] < n_own, row_numbers(mates.T)[None], mates)


class LimitedReplacement(Decomposition):
    is_random = True

    max_replaced: int = static(2, low=1, high=32)
    neighbour_rate: float = like(Neighbourhood, "neighbour_rate")

    def _claims(
        self, rng: Random, near: Array, own: Array, offers: Array, excess: list[Array] | None
    ) -> Array:
        improves = offers <= own[None]
        if excess is not None:
            held, offered = map(as_integers, excess)
            improves = precedes(offered[:, None], held[None], improves)
        goes_far = rng.uniform((len(near), 1)) >= self.neighbour_rate
        wanted = left = (improves & (near | goes_far)).T
        for _ in range(self.max_replaced):
            left &= row_numbers(left)[:, None] != random_allowed(rng, left)[None]
        return (wanted & ~left).T


class MOEADDE(MOEAD):
    """MOEA/D with differential evolution, in which a child replaces only a few members.

    Args:
        scale: the weight of the difference.
        crossover_rate: the probability that a variable comes from the mutant. The paper has 1,
            which suits variables that depend on each other.
        crossover_eta: not used, and refused.
        max_replaced: how many subproblems one child may take over.
        neighbour_rate: the probability that parents come from the neighbourhood, and that a child
            is offered to it alone.

    Examples:
        >>> algorithm = mo.MOEADDE(max_replaced=3)
        >>> result = mo.optimize(mo.problems.get("uf1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(
        OwnAndNeighbours(),
        ByKind(numbers=Chain(crossover=DifferentialEvolution())),
        LimitedReplacement(),
    )

    scale: float = like(DifferentialEvolution, "scale")
    crossover_rate: float = like(DifferentialEvolution, "crossover_rate")
    max_replaced: int = like(LimitedReplacement, "max_replaced")
    decomposition: str = like(Decomposition, "decomposition", "tchebycheff")
