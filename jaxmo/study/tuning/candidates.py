"""The settings that a tuning tries, and how later ones are drawn around the best.

The models are those of López-Ibáñez, Dubois-Lacoste, Pérez Cáceres, Birattari and Stützle, "The
irace package", Operations Research Perspectives 3, 2016.
"""

import dataclasses
import inspect
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import unknown
from jaxmo.core.pytree import is_static
from jaxmo.core.settings import every_setting
from jaxmo.core.variables import Ordinal
from jaxmo.store import fingerprint
from jaxmo.study.design.cells import describe, shown
from jaxmo.study.design.sweep import as_axis, for_setting, value_at

_FIRST_SIGMA, _MANY_PROGRAMS, _N_TRIES = 0.5, 12, 5


@dataclasses.dataclass(frozen=True)
class Axis:
    """One setting's values, laid out from 0 to 1."""

    values: Any  # a space of one variable, or a list
    is_ordered: bool

    def at(self, u: float) -> Any:
        return value_at(self.values, min(u, 1 - 1e-12))

    def place_of(self, value: Any) -> float | None:
        if isinstance(own := self.values, list):
            listed = list(map(shown, own))
            return (listed.index(shown(value)) + 0.5) / len(own) if shown(value) in listed else None
        if not isinstance(value, int | float) or not own.lower[0] <= value <= own.upper[0]:
            return None
        ends = np.array([own.lower[0], value + own.is_discrete / 2, own.upper[0] + own.is_discrete])
        low, middle, high = np.log(ends) if own.is_log[0] else ends
        return float((middle - low) / (high - low))


@dataclasses.dataclass(eq=False)
class Candidate:
    """`models` holds for each setting a deviation, or the chances of its unordered values."""

    place: np.ndarray
    models: list[Any]
    values: dict[str, Any]  # without settings that its operators lack
    algorithm: Any
    error: str = ""


class Sampler:
    def __init__(
        self, base: Algorithm, settings: Mapping[str, Any], rng: np.random.Generator
    ) -> None:
        if not isinstance(settings, Mapping) or not settings:
            raise ValueError('name the settings to tune, as in {"crossover_eta": mo.Real(1, 100)}')
        self._base, self._rng, self._seen = base, rng, set[str]()
        # An operator is chosen before its own settings.
        names = sorted(settings, key=lambda name: name.count("."))
        self.axes: dict[str, Axis] = {}
        variants = [base]
        for name in names:
            variants += self._add_axis(name, settings[name], variants)
        self._models = [
            _FIRST_SIGMA if axis.is_ordered else np.full(len(axis.values), 1 / len(axis.values))
            for axis in self.axes.values()
        ]

    def first(self, n: int) -> list[Candidate]:
        """The untuned algorithm if it lies within the ranges, and Sobol points."""
        from scipy.stats import qmc

        given = {name: value for name, value, *_ in every_setting(self._base)}
        own = [axis.place_of(given.get(name)) for name, axis in self.axes.items()]
        found = []
        if None not in own:
            self._seen.add(_name(self._base))
            values = {name: given[name] for name in self.axes}
            found.append(Candidate(np.array(own), self._models, values, self._base))
        for place in qmc.Sobol(len(own), rng=self._rng).random_base2(math.ceil(math.log2(n)) + 1):
            found += self._if_new(place, self._models) if len(found) < n else []
        return found

    def around(self, elites: list[Candidate], n: int, learning: float) -> list[Candidate]:
        """Up to `n` new ones. The elites, best first, move their chances by `learning`."""
        shrink = n ** (-1 / len(self.axes))
        for elite in elites:
            pairs = zip(elite.models, elite.place, strict=True)
            elite.models = [self._narrowed(model, u, shrink, learning) for model, u in pairs]
        weights, found = np.arange(len(elites), 0, -1), list[Candidate]()
        for _ in range(_N_TRIES):
            repeating = set[int]()
            for i in self._rng.choice(len(elites), n - len(found), p=weights / weights.sum()):
                new = self._if_new(self._near(elites[i]), elites[i].models)
                found, repeating = found + new, repeating | (set() if new else {i})
            for i in repeating:  # a soft restart
                elites[i].models = [_widened(model, shrink) for model in elites[i].models]
        return found

    def _narrowed(self, model: Any, u: float, shrink: float, learning: float) -> Any:
        if np.ndim(model) == 0:
            return model * shrink
        chances = (1 - learning) * model + learning * (np.arange(len(model)) == int(u * len(model)))
        chances = np.minimum(chances, 0.2 ** (1 / len(self.axes)))
        return chances / chances.sum()

    def _near(self, parent: Candidate) -> np.ndarray:
        from scipy.special import ndtr, ndtri

        def drawn(model: Any, u: float) -> float:
            if np.ndim(model):
                return (self._rng.choice(len(model), p=model) + 0.5) / len(model)
            return u + model * ndtri(self._rng.uniform(ndtr(-u / model), ndtr((1 - u) / model)))

        return np.clip(list(map(drawn, parent.models, parent.place)), 0, 1 - 1e-12)

    def _if_new(self, place: np.ndarray, models: list[Any]) -> list[Candidate]:
        values = {
            name: axis.at(float(u))
            for (name, axis), u in zip(self.axes.items(), place, strict=True)
        }
        try:
            algorithm = self._base.replace(**{k: v for k, v in values.items() if "." not in k})
            for name in [name for name in values if "." in name]:
                if name in _fields(algorithm):
                    algorithm = algorithm.replace(**{name: values[name]})
                else:
                    del values[name]
            candidate, name = Candidate(place, models, values, algorithm), _name(algorithm)
        except (ValueError, TypeError) as error:  # settings that do not go together
            candidate, name = Candidate(place, models, values, None, describe(error)), str(values)
        is_new = name not in self._seen
        self._seen.add(name)
        return [candidate] * is_new

    def _add_axis(self, name: str, given: Any, variants: list[Algorithm]) -> list[Algorithm]:
        """Tries its ends or all its values, so that a fault shows before any run."""
        owner = next((variant for variant in variants if name in _fields(variant)), None)
        if owner is None:
            valid = dict.fromkeys(own for variant in variants for own in _fields(variant))
            raise ValueError(unknown(f"setting of {type(self._base).__name__}:", name, valid))
        field = _fields(owner)[name]
        values = as_axis(name, for_setting(given, field))
        if not isinstance(values, list):
            axis, n_values = Axis(values, True), values.upper[0] - values.lower[0] + 1
            tried = [axis.at(0), axis.at(1)]
        else:
            tried = values
            axis, n_values = Axis(tried, isinstance(given, Ordinal | range)), len(tried)
        made = [owner.replace(**{name: value}) for value in tried]
        if is_static(field) and n_values > _MANY_PROGRAMS:
            warnings.warn(
                f"each value of {name} takes seconds to compile; a short Ordinal is quicker",
                stacklevel=4,
            )
        self.axes[name] = axis
        return made if "part" in field.metadata else []


def _widened(model: Any, shrink: float) -> Any:
    if np.ndim(model) == 0:
        return min(model / shrink**2, _FIRST_SIGMA * shrink)
    chances = 0.9 * model + 0.1 * model.max()
    return chances / chances.sum()


def _fields(algorithm: Algorithm) -> dict[str, dataclasses.Field]:
    return {name: field for name, *_, field in every_setting(algorithm)}


def _name(algorithm: Algorithm) -> str:
    functions = [id(value) for _, value, *_ in every_setting(algorithm) if inspect.isroutine(value)]
    return str((fingerprint.of_settings(algorithm), functions))
