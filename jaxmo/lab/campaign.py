"""A laboratory's campaign file: its variables, objectives and limits, in TOML."""

import collections
import dataclasses
import math
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.checks import MAX_SEED, look_up, whole_number
from jaxmo.core.labels import Labels
from jaxmo.core.restricted import Simplex, Subset
from jaxmo.core.space import Space
from jaxmo.core.variables import Choice, Integer, Ordinal, Real, Variable
from jaxmo.store.files import read_text

_WAYS = {"minimize": False, "minimise": False, "min": False}
_WAYS |= {"maximize": True, "maximise": True, "max": True}
_KEYS = {  # of each kind of variable, by the key that tells it
    "values": "values ordered retired unit when",
    "shares": "shares low high when",
    "items": "items choose when",
    "low": "low high step log integer unit when",
}


class Limit(NamedTuple):
    """A measured column must be at most the bound, or with a `sign` of -1 at least."""

    column: str
    sign: int
    bound: float

    def __str__(self) -> str:
        return f"{self.column} {'above' if self.sign > 0 else 'below'} {self.bound:g}"


@dataclasses.dataclass(frozen=True)
class Campaign:
    """Its variables are in the order of the file, and `labels` names their columns."""

    space: Space
    labels: Labels
    limits: tuple[Limit, ...]
    seed: int

    @property
    def variables(self) -> list[str]:
        return self.labels.variable_names(self.space.n_var)

    @property
    def measured(self) -> list[str]:
        """The columns that people fill in."""
        limited = (limit.column for limit in self.limits)
        return list(dict.fromkeys([*(self.labels.objectives or ()), *limited]))

    def values_of(self, measured: np.ndarray) -> np.ndarray:
        """The objectives and then the constraints, from a number for each `measured` column."""
        found = dict(zip(self.measured, measured, strict=True))
        g = [sign * (found[column] - bound) for column, sign, bound in self.limits]
        return np.array([*map(found.get, self.labels.objectives or ()), *g], float)


def read(path: Path) -> Campaign:
    try:
        return _campaign(tomllib.loads(read_text(path)))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _campaign(spec: Any) -> Campaign:
    spec = _keyed("section", spec, "variables objectives limits seed")
    declared, ways, limited = (spec.get(name, {}) for name in ("variables", "objectives", "limits"))
    if not all(isinstance(each, dict) for each in (declared, ways, limited)) or not (
        declared and ways
    ):
        raise ValueError(
            'it needs [variables], and [objectives] with lines such as cost = "minimize"'
        )
    # An OrderedDict keeps the columns in the order of the file.
    variables: Any = collections.OrderedDict()
    columns, n_retired = [], []
    for name, given in declared.items():
        try:
            variables[name], own, n = _variable(given)
        except (ValueError, TypeError) as error:
            raise ValueError(f"the variable {name!r}: {error}") from None
        columns += own or [name]
        n_retired += [n] * len(own or [name])
    space = Space(variables=variables)
    limits = tuple(limit for name, given in limited.items() for limit in _limits(name, given))
    maximize = [look_up(f"aim for {name!r}:", str(way), _WAYS) for name, way in ways.items()]
    labels = Labels.of(space, maximize, list(ways), columns, list(map(str, limits)) or None)
    seed = whole_number("seed", spec.get("seed", 0), 0, MAX_SEED)
    return Campaign(space.replace(upper=space.upper - n_retired), labels, limits, seed)


def _variable(given: Any) -> tuple[Variable, list[str], int]:
    """Also its columns if it has several, and how many values at its end are only read."""
    if isinstance(given, list | str):
        given = {"values": [given] if isinstance(given, str) else given}
    elif not isinstance(given, dict):
        given = {"low": given, "high": given}
    kind = next((key for key in _KEYS if key in map(str.lower, given)), "low")
    own = _keyed("key", given, _KEYS[kind])
    for name in own.keys() & {"values", "retired", "shares", "items"}:
        if not isinstance(own[name], list) or not (own[name] or name == "retired"):
            raise ValueError(f'{name} must be a list, as in ["a", "b"]')
    for name in own.keys() & {"ordered", "log", "integer"}:
        if not isinstance(own[name], bool):
            raise ValueError(f"{name} must be true or false, without quotes")
    if kind == "values":
        values, retired = own.pop("values"), own.pop("retired", [])
        is_ordered = own.pop("ordered", all(type(value) in (int, float) for value in values))
        return (Ordinal if is_ordered else Choice)(values + retired, **own), [], len(retired)
    if kind == "low":
        if not all(type(own.get(key)) in (int, float) for key in ("low", "high")):
            raise ValueError("give numbers as low and high, or a list of values, or one value")
        return (Integer if own.pop("integer", False) else Real)(**own), [], 0
    names = list(map(str, own.pop(kind)))
    if kind == "shares":
        return Simplex(len(names), **own), names, 0
    return Subset(len(names), whole_number("choose", own.pop("choose", None)), **own), names, 0


def _limits(column: str, given: Any) -> list[Limit]:
    own = _keyed("key", given, "min max") if isinstance(given, dict) else {}
    if not own or not all(type(v) in (int, float) and math.isfinite(v) for v in own.values()):
        raise ValueError(
            f"give the limit of {column!r} as in {{max = 0.5}} or {{min = 1, max = 2}}"
        )
    return [Limit(column, 1 if key == "max" else -1, bound) for key, bound in own.items()]


def _keyed(what: str, given: dict[str, Any], keys: str) -> dict[str, Any]:
    known = {key: key for key in keys.split()}
    return {look_up(what, key, known): value for key, value in given.items()}
