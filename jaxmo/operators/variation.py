"""The protocol of variation, and one operator after another."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxmo.core.settings import or_default, part, setting
from jaxmo.core.space import Space
from jaxmo.kernels.random import Random
from jaxmo.operators.operator import Operator, takes_a_stream

KINDS = ("numbers", "choices", "bits", "permutations")


class Variation(Operator):
    """Makes children from parents. Subclass it, and write `__call__`.

    A subclass may set `n_parents` and `n_children` of one mating, both 1 by default, and `kinds`,
    some of "numbers", "choices", "bits" and "permutations". It then gets the columns of one kind at
    a time, logarithms where that is their scale, and other kinds keep their usual variation.
    Without `kinds` it gets whole designs.

    Examples:
        >>> class Midpoint(mo.operators.Variation):
        ...     n_parents, kinds = 2, ["numbers"]
        ...     blur: float = mo.setting(0.01, low=0)
        ...     def __call__(self, key, parents, space):
        ...         noise = jax.random.normal(key, parents.shape[1:])
        ...         return parents.mean(0) + self.blur * noise * space.span[None]
        >>> mo.NSGA2(variation=Midpoint()).replace(**{"variation.blur": 0.1}).variation
        Midpoint(blur=0.1)
    """

    n_parents: ClassVar[Any] = 1
    n_children: ClassVar[Any] = 1
    kinds: ClassVar[Any] = None

    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        """Children `(n_children * n, n_var)`, which are then clipped, and rounded where whole.

        Args:
            key: a JAX key.
            parents: `(n_parents, n, n_var)`, for n matings.
            space: the bounds of those columns.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define __call__(key, parents, space)"
        )

    def breed(self, rng: Random, parents: Array, space: Space, n: int) -> Array:
        """The first `n` children, within the bounds."""
        children = self(self.key_from(rng), parents[: self.n_parents], space)
        expected = self.n_children * parents.shape[1], space.n_var
        if jnp.shape(children) != expected:
            raise ValueError(
                f"{type(self).__name__} must return children of shape {expected}, "
                f"not {jnp.shape(children)}"
            )
        return space.clip(jnp.asarray(children, float)[:n])


class _Bounded(Variation):
    """Its children cannot leave the bounds."""

    def breed(self, rng: Random, parents: Array, space: Space, n: int) -> Array:
        return self(self.key_from(rng), parents[: self.n_parents], space)[:n]


class _Crossover(Variation):
    n_parents, n_children = 2, 2
    aliases: ClassVar[dict[str, str]] = {"crossover_rate": "rate", "crossover_eta": "eta"}

    rate: float = setting(0.9, low=0, high=1)

    def is_crossed(self, rng: Random, n: int) -> Array:
        """`(n, 1)`, for n pairs."""
        return rng.uniform((n, 1)) < self.rate


class _Mutation(_Bounded):
    aliases: ClassVar[dict[str, str]] = {"mutation_rate": "rate", "mutation_eta": "eta"}

    rate: float | None = setting(None, low=0, high=1)

    def rate_in(self, space: Space, most: float = 1.0) -> Array:
        return or_default(self.rate, min(1 / space.n_in_all, most))


class Chain(_Bounded):
    """One variation, and then another on its children.

    Args:
        crossover: the first.
        mutation: the second, which must take one parent.

    Examples:
        >>> ops = mo.operators
        >>> both = ops.Chain(crossover=ops.DifferentialEvolution(), mutation=ops.GaussianMutation())
        >>> mo.NSGA2(variation=both).replace(**{"variation.mutation.rate": 0.2}).variation.mutation
        GaussianMutation(rate=0.2, scale=0.1)
    """

    crossover: Variation = part(Variation, "SBX")
    mutation: Variation = part(Variation, "PolynomialMutation")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mutation.n_parents != 1:
            raise ValueError(f"Chain's mutation must take one parent, unlike {self.mutation!r}")
        if self.kinds == []:
            raise ValueError(
                "Chain's operators share no kind of variable; put them side by side in ByKind"
            )

    n_parents = property(lambda self: self.crossover.n_parents)
    n_children = property(lambda self: self.crossover.n_children)

    @property
    def kinds(self) -> list[str] | None:  # type: ignore[override]
        given = [each.kinds for each in (self.crossover, self.mutation) if each.kinds]
        return [kind for kind in KINDS if all(kind in own for own in given)] if given else None

    @takes_a_stream
    def __call__(self, key: Array, parents: Array, space: Space) -> Array:
        return self.breed(Random.of(key), parents, space, self.n_children * parents.shape[1])

    def breed(self, rng: Random, parents: Array, space: Space, n: int) -> Array:
        return self.mutation.breed(
            rng, self.crossover.breed(rng, parents, space, n)[None], space, n
        )
