"""What a problem calls its columns, and which way its objectives point."""

import dataclasses
from collections import Counter
from typing import Any

from jaxmo.core.checks import signs


@dataclasses.dataclass(frozen=True)
class Labels:
    """`integers` lists the variables that hold whole numbers. Names default to f1, x1 and so on."""

    maximize: bool | tuple[bool, ...] = False
    objectives: tuple[str, ...] | None = None
    variables: tuple[str, ...] | None = None
    integers: tuple[int, ...] = ()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Labels":
        fields: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
        return cls(**fields)

    def objective_names(self, n_obj: int) -> list[str]:
        signs(self.maximize, n_obj)
        return _names("objective", "f", self.objectives, n_obj)

    def columns(self, n_obj: int, n_var: int, n_con: int) -> list[str]:
        """The names of the objectives, the variables and the constraints."""
        names = self.objective_names(n_obj) + _names("variable", "x", self.variables, n_var)
        names += _names("constraint", "g", None, n_con)
        name, count = Counter([*names, "run", "violation"]).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{name!r} would name two columns; rename that objective or variable")
        return names


PLAIN = Labels()


def as_names(option: str, names: Any) -> tuple[str, ...] | None:
    if isinstance(names, str):
        raise TypeError(f"{option} takes a list of names, not the one string {names!r}")
    return None if names is None else tuple(map(str, names))


def _names(kind: str, letter: str, given: tuple[str, ...] | None, n: int) -> list[str]:
    if given is not None and len(given) != n:
        raise ValueError(f"{kind}_names has {len(given)} names but there are {n} {kind}s")
    return list(given or (f"{letter}{i + 1}" for i in range(n)))
