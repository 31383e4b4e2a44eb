"""What a problem calls its columns, and which way its objectives point."""

import dataclasses
from collections import Counter
from typing import Any

import numpy as np

from jaxmo.core.checks import as_flags, signs
from jaxmo.core.space import Space


@dataclasses.dataclass(frozen=True)
class Labels:
    """`integers` lists the variables that hold whole numbers. Names default to f1, x1 and so on."""

    maximize: bool | tuple[bool, ...] = False
    objectives: tuple[str, ...] | None = None
    variables: tuple[str, ...] | None = None
    integers: tuple[int, ...] = ()
    constraints: tuple[str, ...] | None = None
    catalogues: tuple[tuple[int, int, tuple[Any, ...]], ...] = ()  # from and to a column
    units: tuple[tuple[int, int, str], ...] = ()
    logs: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, space: Space, maximize: Any, objectives: Any, variables: Any, constraints: Any
    ) -> "Labels":
        """From the options of `Problem`."""
        declared = [(form, span.start, span.stop) for form, span in space.layout.declared()]
        labels = cls(
            maximize=as_flags("maximize", maximize),
            objectives=_as_names("objective_names", objectives),
            variables=_as_names("variable_names", variables) or space.layout.names(),
            integers=tuple(np.flatnonzero(space.integer).tolist()),
            constraints=_as_names("constraint_names", constraints),
            catalogues=tuple(
                (start, stop, form.catalogue.labels if form.catalogue else (False, True))
                for form, start, stop in declared
                if form.catalogue or form.kind == "bits"
            ),
            units=tuple(
                (start, stop, str(form.unit)) for form, start, stop in declared if form.unit
            ),
            logs=tuple(np.flatnonzero(space.is_log).tolist()),
        )
        if any(names is not None for names in (objectives, variables, constraints)):
            n_obj = len(labels.objectives or np.atleast_1d(labels.maximize))
            labels.columns(n_obj, space.n_var, len(labels.constraints or ()))
        return labels

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Labels":
        def frozen(value: Any) -> Any:
            return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value

        return cls(**{name: frozen(value) for name, value in stored.items()})

    def constraint_names(self, n_con: int) -> list[str]:
        return _names("constraint", "g", self.constraints, n_con)

    def listed(self) -> dict[int, tuple[Any, ...]]:
        """By column, the values that its numbers stand for."""
        return {i: values for start, stop, values in self.catalogues for i in range(start, stop)}

    def unit_of(self) -> dict[int, str]:
        return {i: unit for start, stop, unit in self.units for i in range(start, stop)}

    def objective_names(self, n_obj: int) -> list[str]:
        signs(self.maximize, n_obj)
        return _names("objective", "f", self.objectives, n_obj)

    def columns(self, n_obj: int, n_var: int, n_con: int) -> list[str]:
        """The names of the objectives, the variables and the constraints."""
        names = self.objective_names(n_obj) + _names("variable", "x", self.variables, n_var)
        names += self.constraint_names(n_con) if n_con else []
        name, count = Counter([*names, "run", "violation"]).most_common(1)[0]
        if count > 1:
            raise ValueError(
                f"{name!r} would name two columns; rename that objective, variable or constraint"
            )
        return names


PLAIN = Labels()


def _as_names(option: str, names: Any) -> tuple[str, ...] | None:
    if isinstance(names, str):
        raise TypeError(f"{option} takes a list of names, not the one string {names!r}")
    return None if names is None else tuple(map(str, names))


def _names(kind: str, letter: str, given: tuple[str, ...] | None, n: int) -> list[str]:
    if given is not None and len(given) != n:
        raise ValueError(f"{kind}_names has {len(given)} names but there are {n} {kind}s")
    return list(given or (f"{letter}{i + 1}" for i in range(n)))
