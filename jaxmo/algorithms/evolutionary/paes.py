"""The (1+1) Pareto archived evolution strategy.

J. D. Knowles and D. W. Corne, "Approximating the nondominated front using the Pareto archived
evolution strategy", Evolutionary Computation 8(2), 2000.
"""

import jax.numpy as jnp
from jax import Array

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.settings import like, or_default, setting
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import concatenate, select
from jaxmo.kernels.random import Random
from jaxmo.operators.kinds import MUTATIONS, for_space
from jaxmo.operators.mutation import bit_flip
from jaxmo.operators.numeric import PolynomialMutation
from jaxmo.operators.operator import takes_a_stream
from jaxmo.operators.repeats import without_repeats
from jaxmo.operators.variation import _Mutation
from jaxmo.pareto.archive import empty
from jaxmo.pareto.dominance import covers, dominates, points
from jaxmo.pareto.grid import offer_to_grid_archive


class CodedBitFlip(_Mutation):
    """Flips bits of the variables' binary codes."""

    kinds = ("numbers",)

    n_bits: int = static(16, low=1, high=22)

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        rate = or_default(self.rate, 1 / (space.n_in_all * self.n_bits))
        return bit_flip(Random.of(key), parents[0], space, rate, self.n_bits)


class PAESState(Pytree):
    key: Array
    space: Space
    parent: Solutions
    archive: Solutions


class PAES(Algorithm):
    """One parent and one mutant, judged against an archive on an adaptive grid.

    Args:
        archive_size: the most solutions kept.
        divisions: grid cells along each objective; 32 is the paper's depth of five.
        mutation: "bit_flip" on binary-coded variables, or "polynomial". Choices, bits and
            permutations have their usual mutations.
        n_bits: the bits that code a variable.
        mutation_rate: the probability for each bit or variable; by default one over their number.
        mutation_eta: the polynomial mutation's distribution index.

    Examples:
        >>> algorithm = mo.PAES(mutation="polynomial")
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    takes_every_kind = takes_any_order = True

    archive_size: int = static(200, low=1)
    divisions: int = setting(32, low=1, high=2**20)
    mutation: str = static("bit_flip", choices=("bit_flip", "polynomial"))
    n_bits: int = like(CodedBitFlip, "n_bits")
    mutation_rate: float | None = setting(None, low=0, high=1)
    mutation_eta: float = setting(20.0, low=0)

    def sample(self, key: Array, space: Space) -> Array:
        return space.sample(key, 1)

    def init(self, key: Array, space: Space, first: Solutions) -> PAESState:
        is_first = (jnp.arange(self.archive_size) == 0) & first.valid
        archive = select(is_first, first, empty(first, self.archive_size))
        return PAESState(key=key, space=space, parent=first, archive=archive)

    def ask(self, state: PAESState, progress: Array) -> tuple[Array, PAESState]:
        rng, space = Random(state.key), state.space
        coded = CodedBitFlip if self.mutation == "bit_flip" else PolynomialMutation
        flat = {name: getattr(self, name) for name in ("mutation_rate", "mutation_eta", "n_bits")}
        mutation = for_space(MUTATIONS.replace(numbers=coded()).with_flat(flat), space)
        mutant = mutation.breed(rng, state.parent.x[None], space, 1)
        mutant = without_repeats(rng, mutant, concatenate(state.parent, state.archive), space)
        return mutant, state.replace(key=rng.next_key())

    def tell(self, state: PAESState, evaluated: Solutions) -> PAESState:
        rng, parent, mutant = Random(state.key), points(state.parent), points(evaluated)
        entrant = evaluated.replace(mask=~covers(parent, mutant))
        archive, is_sparser = offer_to_grid_archive(
            rng, state.archive, entrant, state.parent, self.divisions
        )
        # A failed parent always gives way, so that the search can walk out of a failing region.
        adopted = dominates(mutant, parent) | is_sparser | ~parent.valid
        return state.replace(
            key=rng.next_key(), parent=select(adopted, evaluated, state.parent), archive=archive
        )

    def result(self, state: PAESState) -> tuple[Solutions, Solutions]:
        return state.archive, state.parent
