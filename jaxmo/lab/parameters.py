"""The parameters of an Optuna study as a space, with the conditions that its trials show."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from jaxmo.core.space import Space
from jaxmo.core.variables import Choice, Integer, Ordinal, Real, Variable

Distributions = dict[str, BaseDistribution]
Params = Mapping[str, Any]

_MOST_CASES = 20  # the values of a whole number on which others may depend


@dataclasses.dataclass(frozen=True)
class Parameters:
    """A column for each, in the order of their names. A category is held as its index."""

    distributions: dict[str, Any]
    whens: dict[str, dict[str, list[int]]]

    @classmethod
    def of(cls, distributions: Distributions, history: Sequence[Params]) -> Self:
        """`history` holds the parameters of complete trials."""
        plain = cls(dict(sorted(distributions.items())), {})
        whens = {name: when for name in distributions if (when := plain._condition(name, history))}
        return dataclasses.replace(plain, whens=whens)

    @functools.cached_property
    def space(self) -> Space:
        return Space(variables={name: self._variable(name) for name in self.distributions})

    def row(self, params: Params) -> np.ndarray:
        """Those that it lacks lie in the middle."""
        x = self.space._at(np.full((1, self.space.n_var), 0.5))
        for i, name in enumerate(self.distributions):
            if name in params:
                x[0, i] = self._number(name, params[name])
        return self.space.with_absent_fixed(x)[0]

    def params(self, x: np.ndarray) -> dict[str, Any]:
        """Those that exist."""
        design = self.space.unflatten(x)
        return {name: self.distributions[name].to_external_repr(design[name]) for name in design}

    def are_all_tried(self, history: Sequence[Params]) -> bool:
        """Of the categories of the parameters that every trial has."""
        return all(
            len({own.to_internal_repr(params[name]) for params in history if name in params})
            == len(own.choices)
            for name, own in self.distributions.items()
            if isinstance(own, CategoricalDistribution) and name not in self.whens
        )

    def _cases(self, name: str) -> Sequence[int] | None:
        """Its values, as Optuna holds them, if others may depend on it."""
        own = self.distributions[name]
        if isinstance(own, CategoricalDistribution):
            return range(len(own.choices))
        cases = range(own.low, own.high + 1, own.step) if isinstance(own, IntDistribution) else ()
        return cases if 0 < len(cases) <= _MOST_CASES else None

    def _is_parent(self, name: str) -> bool:
        return any(name in when for when in self.whens.values())

    def _variable(self, name: str) -> Variable:
        own, when = self.distributions[name], self.whens.get(name)
        if isinstance(own, CategoricalDistribution):
            kind = Choice if len(own.choices) <= Choice.max_values else Ordinal
            return kind(self._cases(name), when=when)
        if self._is_parent(name):
            return Ordinal(self._cases(name), when=when)
        if isinstance(own, IntDistribution):
            return Integer(
                own.low, own.high, log=own.log, step=own.step if own.step > 1 else None, when=when
            )
        return Real(own.low, own.high, log=own.log, step=own.step, when=when)

    def _number(self, name: str, value: Any) -> float:
        number = self.distributions[name].to_internal_repr(value)
        return (
            abs(np.array(self._cases(name)) - number).argmin() if self._is_parent(name) else number
        )

    def _condition(self, name: str, history: Sequence[Params]) -> dict[str, list[int]] | None:
        """On a parameter whose value has always told whether this one is there."""
        if all(name in params for params in history):
            return None
        found = []
        for parent, own in self.distributions.items():
            if parent == name or (cases := self._cases(parent)) is None:
                continue
            values: dict[bool, set[Any]] = {True: set(), False: set()}
            for params in history:
                values[name in params].add(
                    own.to_internal_repr(params[parent]) if parent in params else None
                )
            allowed = [case for case in cases if case in values[True]]
            if (
                allowed
                and None not in values[True]
                and values[False] - {None}
                and not values[True] & values[False]
            ):
                # Chance fits a parent with many values more easily.
                found.append((len(values[True] | values[False]), parent, allowed))
        return {parent: allowed for _, parent, allowed in sorted(found)[:1]}
