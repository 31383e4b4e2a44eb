"""What a problem calls its columns, and which way its objectives point."""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.checks import as_flags, one_of, signs
from jaxmo.core.conditions import Condition, exist
from jaxmo.core.space import Space


class Shown(NamedTuple):
    """How some neighbouring variables appear in tables and plots."""

    size: int = 1
    is_whole: bool = False
    log: bool = False
    unit: str | None = None
    values: tuple[Any, ...] | None = None  # that the numbers stand for


@dataclasses.dataclass(frozen=True)
class Labels:
    """Names default to f1, x1 and so on. All of it is plain data, which stored files hold."""

    maximize: bool | tuple[bool, ...] = False
    objectives: tuple[str, ...] | None = None
    variables: tuple[str, ...] | None = None
    constraints: tuple[str, ...] | None = None
    leaves: tuple[tuple[str, tuple[int, ...]], ...] = ()  # the structure's names and shapes
    parts: tuple[Shown, ...] = ()
    conditions: tuple[Condition, ...] = ()

    @classmethod
    def of(
        cls, space: Space, maximize: Any, objectives: Any, variables: Any, constraints: Any
    ) -> "Labels":
        """From the options of `Problem`."""
        names = space.leaf_names()
        shapes = [variable.shape for variable in space.variables]
        labels = cls(
            maximize=as_flags("maximize", maximize),
            objectives=_as_names("objective_names", objectives),
            constraints=_as_names("constraint_names", constraints),
            leaves=() if names == [""] else tuple(zip(names, shapes, strict=True)),
            conditions=space.conditions,
            parts=tuple(
                Shown(part.size, part.is_whole, part.log, part.unit and str(part.unit), part.labels)
                for part, _ in space.parts()
            ),
        )
        if isinstance(variables, Mapping):
            own = labels.variable_names(space.n_var)
            renamed = {one_of("variable", name, own): new for name, new in variables.items()}
            variables = [renamed.get(name, name) for name in own]
        elif variables is not None:
            space.require_one_order("variable_names")
        labels = dataclasses.replace(labels, variables=_as_names("variable_names", variables))
        if any(names is not None for names in (objectives, variables, constraints)):
            n_obj = len(labels.objectives or np.atleast_1d(labels.maximize))
            labels.columns(n_obj, space.n_var, len(labels.constraints or ()))
        return labels

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Labels":
        def frozen(value: Any) -> Any:
            return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value

        fields = {name: frozen(value) for name, value in stored.items()}
        fields["parts"] = tuple(Shown(*part) for part in fields.get("parts", ()))
        return cls(**fields)

    def nameless(self) -> "Labels":
        """Only which way the objectives point, which is all that a compiled step needs."""
        return Labels(maximize=self.maximize if np.any(self.maximize) else False)

    def shown(self, n_var: int) -> list[Shown]:
        """For each variable."""
        return [part for part in self.parts for _ in range(part.size)] or [Shown()] * n_var

    def existing(self, x: Any) -> np.ndarray:
        """Designs `(..., n_var)` with NaN for the variables that they lack."""
        x = np.asarray(x, float)
        return np.where(exist(self.conditions, x), x, np.nan)

    def objective_names(self, n_obj: int) -> list[str]:
        signs(self.maximize, n_obj)
        return _names("objective", "f", self.objectives, n_obj)

    def constraint_names(self, n_con: int) -> list[str]:
        return _names("constraint", "g", self.constraints, n_con)

    def variable_names(self, n_var: int) -> list[str]:
        """Those given, or else from the structure's keys, as in "gain[0]"."""
        own = (
            name + (str(list(at)) if at else "")
            for name, shape in self.leaves
            for at in np.ndindex(shape)
        )
        return _names("variable", "x", self.variables or tuple(own) or None, n_var)

    def columns(self, n_obj: int, n_var: int, n_con: int) -> list[str]:
        """The names of the objectives, the variables and the constraints."""
        names = self.objective_names(n_obj) + self.variable_names(n_var)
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
