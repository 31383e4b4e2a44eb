"""Making use of a run's logged results when it no longer asks for the same designs."""

import itertools
import warnings

import numpy as np

from jaxmo.core.space import Space
from jaxmo.store.evaluation_log import Entry, EvaluationLog


class Replay:
    """Puts the results that a run has paid for, but not met again, in place of its new designs.

    `run` names it in the log, and `n_done` is how many evaluations a checkpoint already holds.
    Where results came in any order, the checkpoint holds the log's first `n_logged` instead.
    """

    def __init__(
        self, log: EvaluationLog, space: Space, run: str, n_done: int, n_logged: int | None
    ) -> None:
        self._n_logged = n_logged
        self._log, self._space, self._run, self._n_done = log, space, run, n_done
        self._unused: dict[bytes, Entry] | None = None
        self._has_diverged = False

    def designs(self, x: np.ndarray, n_left: int) -> np.ndarray:
        """What to evaluate in place of `x` `(k, n_var)`, with `n_left` evaluations after those."""
        unused = self._unused = self._own(x) if self._unused is None else self._unused
        if not unused:
            return x
        new, repeated = [], []
        for row, design in enumerate(x):
            if not self._log.has_tried(design):
                new.append(row)
            elif not unused.pop(design.tobytes(), None) and self._log.find(design) is not None:
                repeated.append(row)
        self._has_diverged |= bool(new)
        if self._has_diverged:  # repeats give way too, where the results would not fit otherwise
            new += repeated[: max(len(unused) - len(new) - n_left, 0)]
        x, space = x.copy(), self._space
        for row, key in zip(new, list(itertools.islice(unused, len(new))), strict=False):
            entry = unused.pop(key)
            x[row] = np.clip(entry.x, space.lower, space.upper)
            self._log.remember(x[row], entry.values, entry.aux)
            if entry.origin is None:
                warnings.warn(
                    f"{self._log.path} does not say which run made its results; those that this "
                    "run does not ask for join it, and count against its budget",
                    stacklevel=1,
                )
        return x

    def unused(self, first: np.ndarray) -> list[Entry]:
        """All at once, for a run that takes them in any order. `first` is what it would ask."""
        bounds = self._space.lower, self._space.upper
        return [entry._replace(x=np.clip(entry.x, *bounds)) for entry in self._own(first).values()]

    def _own(self, first: np.ndarray) -> dict[bytes, Entry]:
        entries = self._log.entries
        unnamed = [entry for entry in entries if entry.origin is None]
        named = [e for e in entries[self._n_logged :] if e.origin and e.origin.run == self._run]
        own = unnamed[self._start_among(unnamed, first) + self._n_done :]
        n_done = self._n_done if self._n_logged is None else 0
        own += [entry for entry in named if entry.origin and entry.origin.n_evals >= n_done]
        return {e.x.tobytes(): e for e in own if e.error is None and self._is_in_space(e.x)}

    def _start_among(self, unnamed: list[Entry], first: np.ndarray) -> int:
        """Version 1 named no runs: this one begins at its first designs, to float32's rounding."""
        rounding = 1e-6 * np.maximum(abs(self._space.lower), abs(self._space.upper))
        if not self._n_done:
            for i, entry in enumerate(unnamed):
                if (abs(entry.x - first[-1]) <= rounding).all():
                    return max(i + 1 - len(first), 0)
        runs = (entry.origin.run for entry in self._log.entries if entry.origin)
        return 0 if next(filter(None, runs), self._run) == self._run else len(unnamed)

    def _is_in_space(self, x: np.ndarray) -> bool:
        inside = np.clip(x, self._space.lower, self._space.upper)
        is_whole = (x == x.round())[np.array(self._space.integer)].all()
        return is_whole and np.allclose(x, inside, rtol=2e-7, atol=0)
