"""The evolutionary algorithm that the others are choices of parts for."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

from jax import Array

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.settings import like, part
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.random import Random
from jaxmo.operators import SBX, Members, PolynomialMutation, Selection, Survival, Variation
from jaxmo.operators.kinds import for_space
from jaxmo.operators.repeats import without_repeats
from jaxmo.pareto.dominance import front_of

_OF_SBX_AND_MUTATION = {"crossover_eta", "mutation_eta"}


class Parts(NamedTuple):
    selection: Selection
    variation: Variation
    survival: Survival


class Generation(Pytree):
    key: Array
    space: Space
    population: Solutions
    memory: Any  # the survival's


class Genetic(Algorithm):
    """Selects parents, varies them, and lets the best of parents and children survive.

    Args:
        pop_size: parents, and children a generation.
        crossover_rate: the probability that a pair of parents is crossed.
        crossover_eta: SBX's distribution index; larger keeps children nearer their parents.
        mutation_rate: the probability that a variable is mutated; by default 1 / n_var.
        mutation_eta: the polynomial mutation's distribution index.
        selection: an operator, or its name, in place of the algorithm's own.
        variation: the same. Kinds of variable that it does not take keep their usual one.
        survival: the same.
    """

    takes_every_kind = takes_any_order = only_carries_designs = True
    own_parts: ClassVar[Parts]

    pop_size: int = static(100, low=2)
    crossover_rate: float = like(SBX, "rate")
    crossover_eta: float = like(SBX, "eta")
    mutation_rate: float | None = like(PolynomialMutation, "rate")
    mutation_eta: float = like(PolynomialMutation, "eta")
    selection: Selection | None = part(Selection)
    variation: Variation | None = part(Variation)
    survival: Survival | None = part(Survival)

    def init(self, key: Array, space: Space, first: Solutions) -> Generation:
        own_stream = Random(Random(key).keys(2)[1])
        population, memory = self.parts.survival._begin(own_stream, first, self.n_survivors)
        return Generation(key=key, space=space, population=population, memory=memory)

    def ask(self, state: Generation, progress: Array) -> tuple[Array, Generation]:
        rng, (selection, variation, survival) = Random(state.key), self.parts
        population, memory, space = state.population, state.memory, state.space
        variation = for_space(variation, space)

        standing = survival._standing(population, memory)
        members = Members(population, standing, memory, space.is_discrete)
        shape = variation.n_parents, self.n_matings(variation)
        parents = take(population.x, selection(selection.key_from(rng), members, shape))
        children = variation.breed(rng, parents, space, self.n_children)
        children = without_repeats(rng, children, population, space)
        return children, state.replace(key=rng.next_key(), memory=survival._at(memory, progress))

    def tell(self, state: Generation, evaluated: Solutions) -> Generation:
        rng, survival = Random(state.key), self.parts.survival
        pool = joined(state.population, evaluated)
        population, memory = survival._survivors(rng, pool, self.n_survivors, state.memory)
        key = rng.next_key() if survival.is_random else state.key
        return state.replace(key=key, population=population, memory=memory)

    def result(self, state: Generation) -> tuple[Solutions, Solutions]:
        return front_of(state.population), state.population

    def scratch_values(self) -> int:
        n_pool = self.n_survivors + max(
            self.pop_size * (self.n_survivors != self.pop_size), self.n_children
        )
        return self.parts.survival._scratch_values(n_pool, self.n_survivors)

    @property
    def n_survivors(self) -> int:
        return self.pop_size

    @property
    def n_children(self) -> int:
        return self.pop_size

    def n_matings(self, variation: Variation) -> int:
        return -(-self.n_children // variation.n_children)

    @property
    def parts(self) -> Parts:
        """Those that were given, and else its own with its flat settings."""
        own = self.own_parts._asdict().items()
        return Parts(
            *(getattr(self, role) or usual.with_flat(self._flat(usual)) for role, usual in own)
        )

    def __post_init__(self) -> None:
        """Refuses a flat setting that would have no effect."""
        super().__post_init__()
        used = set().union(*(usual.flat_names() for usual in self.own_parts))
        for name in filter(self._is_set, _OF_SBX_AND_MUTATION - used):
            raise ValueError(f"{type(self).__name__} does not use {name}; leave it out")
        for role, usual in self.own_parts._asdict().items():
            if (given := getattr(self, role)) is not None:
                for name in filter(self._is_set, self._flat(usual)):
                    nested = next(given.nested_names(name), "NAME")
                    raise ValueError(
                        f"{type(self).__name__}'s {name} has no effect beside {role}={given!r}; "
                        f"leave it out, or set that operator's own as {role}.{nested}"
                    )

    def _is_set(self, name: str) -> bool:
        value = getattr(self, name)
        return hasattr(value, "shape") or value != self.__dataclass_fields__[name].default

    def _flat(self, usual: Any) -> dict[str, Any]:
        names = usual.flat_names()
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name in names}
