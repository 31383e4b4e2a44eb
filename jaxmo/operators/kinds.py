"""A variation for each kind of variable, side by side."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.pytree import Pytree
from jaxmo.core.settings import part
from jaxmo.core.space import Space, assembled
from jaxmo.kernels.random import Random
from jaxmo.operators.discrete import BitFlip, RandomReset, UniformCrossover
from jaxmo.operators.numeric import SBX, PolynomialMutation
from jaxmo.operators.operator import takes_a_stream
from jaxmo.operators.permutations import Inversion, OrderCrossover
from jaxmo.operators.variation import KINDS, Chain, Variation


class ByKind(Variation):
    """Varies each kind of variable in its own way. As it is, it is every algorithm's default.

    Args:
        numbers: for reals, integers and ordinals; `SBX`, then `PolynomialMutation`.
        choices: `UniformCrossover`, then `RandomReset`.
        bits: `UniformCrossover`, then `BitFlip`.
        permutations: `OrderCrossover`, then `Inversion`.

    Examples:
        >>> ops = mo.operators
        >>> mixed = ops.ByKind(numbers=ops.DifferentialEvolution(), permutations=ops.Inversion())
        >>> mo.NSGA2(variation=mixed).variation.permutations
        Inversion(rate=None)
    """

    numbers: Variation = part(Variation, Chain(crossover=SBX(), mutation=PolynomialMutation()))
    choices: Variation = part(
        Variation, Chain(crossover=UniformCrossover(), mutation=RandomReset())
    )
    bits: Variation = part(Variation, Chain(crossover=UniformCrossover(), mutation=BitFlip()))
    permutations: Variation = part(
        Variation, Chain(crossover=OrderCrossover(), mutation=Inversion())
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for kind, own in self._inner().items():
            if kind not in (getattr(own, "kinds", None) or KINDS):
                raise ValueError(f"ByKind's {kind} cannot be {own!r}, which varies other kinds")

    n_parents = property(lambda self: max(own.n_parents for own in self._inner().values()))
    n_children = property(lambda self: min(own.n_children for own in self._inner().values()))

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        return self.breed(Random.of(key), parents, space, self.n_children * parents.shape[1])

    def breed(self, rng: Random, parents: Array, space: Space, n: int) -> Array:
        return assembled(*zip(*self.parts(rng, parents, space, n), strict=True))

    def parts(
        self, rng: Random, parents: Array, space: Space, n: int
    ) -> Iterator[tuple[Array, np.ndarray]]:
        """The children's variables of each kind that has an operator, with their columns."""
        for kind in KINDS:
            own = getattr(self, kind)
            for columns in space.columns(kind) if own else ():
                given = space.scaled(jnp.asarray(parents), columns), space.subspace(columns)
                yield space.unscaled(own.breed(rng, *given, n), columns), columns

    def without(self, *kinds: str) -> "ByKind":
        return Pytree.replace(self, **dict.fromkeys(kinds))


MUTATIONS = ByKind(
    numbers=PolynomialMutation(), choices=RandomReset(), bits=BitFlip(), permutations=Inversion()
)


def for_space(variation: Variation, space: Space) -> Variation:
    """With the usual variation for the kinds that it lacks, and none for those that are absent."""
    present = [kind for kind in KINDS if space.columns(kind)]
    if not isinstance(variation, ByKind):
        if variation.kinds is None:
            return variation
        if not set(variation.kinds) & set(present):
            raise ValueError(
                f"{type(variation).__name__} varies {' and '.join(variation.kinds)}, but this "
                f"problem has only {' and '.join(present)}; choose another variation"
            )
        variation = ByKind(**dict.fromkeys(variation.kinds, variation))
    return variation.without(*(kind for kind in KINDS if kind not in present))
