"""The next designs of a campaign whose record is kept elsewhere."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmo.algorithms import BayesOpt
from jaxmo.core.checks import key_words
from jaxmo.core.conditions import exist
from jaxmo.core.labels import Labels
from jaxmo.core.result import Result
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints, Trial
from jaxmo.run import defaults
from jaxmo.run.asktell import AskTell, Campaign
from jaxmo.run.options import MAX_EVALS, Options, Widths

_N_CANDIDATES = 32


class Advisor:
    """Until it has `n_first` results, its designs fill the space, and nothing is compiled."""

    def __init__(self, space: Space, labels: Labels, widths: Widths, seed: int) -> None:
        self._space, self._labels, self._widths, self._seed = space, labels, widths, seed
        self.n_first = BayesOpt().n_first(space)
        self._results: list[Trial] = []
        self._n_told = 0

    def learn(self, x: np.ndarray, values: np.ndarray) -> None:
        """A design, which may lie outside the bounds, and its values; NaN marks a failure."""
        self._results.append(Trial(np.asarray(x, float), values=np.asarray(values, float)))

    def suggest(self, n: int, running: Sequence[np.ndarray]) -> np.ndarray:
        """Designs `(n, n_var)` beside those that are running; fewer, if no others are left."""
        n_found = sum(not np.isnan(np.asarray(trial.values)).any() for trial in self._results)
        if n_found >= self.n_first:
            return self._up_to_date()._ask_beside(n, running)
        seen = [*(trial.x for trial in self._results), *running]
        rng = np.random.default_rng([self._seed, len(seen)])
        return spread_out(self._space, seen, n, rng)

    def result(self) -> Result:
        return self._up_to_date().result()

    @functools.cached_property
    def _search(self) -> AskTell:
        algorithm: Any = defaults.chosen(self._space, Constraints(), None)
        if isinstance(algorithm, BayesOpt):
            algorithm = algorithm.replace(n_initial=1)
        campaign = Campaign(
            space=self._space,
            constraints=Constraints(),
            labels=self._labels,
            algorithm=algorithm,
            options=Options(),
            key=key_words(self._seed),
            max_evals=MAX_EVALS,
            widths=self._widths,
        )
        return AskTell._of(campaign)

    def _up_to_date(self) -> AskTell:
        if new := self._results[self._n_told :]:
            self._search._receive(new)
            self._n_told = len(self._results)
            self._search._pass_on()
        return self._search


def spread_out(space: Space, seen: Sequence[np.ndarray], n: int, rng: Any) -> np.ndarray:
    """Up to `n` new designs, each with the values least like those before it, one by one.

    So every value of a choice comes equally often, and numbers fill their ranges.
    """
    rows = list(seen)
    for _ in range(n):
        candidates = space.at(rng.random((_N_CANDIDATES, space.n_var)))
        known = np.reshape(rows, (len(rows), 1, space.n_var))
        gaps = space.gaps(known, candidates)
        is_new = (gaps.max(2) > 0).all(0)
        if not is_new.any():
            break
        crowding = np.maximum(1 - gaps * (len(rows) + 1), 0).sum(0)
        crowding *= exist(space.conditions, candidates)
        weights = np.where(space.n_choices > 0, space.n_var, 1)
        rows.append(candidates[np.where(is_new, crowding @ weights, np.inf).argmin()])
    return np.reshape(rows[len(seen) :], (-1, space.n_var))
