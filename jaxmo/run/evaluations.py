"""The one record of every paid evaluation, and the front of them all."""

from collections.abc import Collection, Sequence
from typing import Any

import jax
import numpy as np

from jaxmo.core.checks import signs
from jaxmo.core.digest import design_names
from jaxmo.core.labels import Labels
from jaxmo.core.solutions import Solutions
from jaxmo.core.values import Constraints, Trial
from jaxmo.pareto.directions import farthest_first

# Past so many numbers, a design that is beaten keeps only its name and its values.
_MOST_NUMBERS, _NUMBERS_A_ROW = 5_000_000, 30
_MOST_COLUMNS = 255  # that moocore takes


class Evaluations:
    """A row for each, led by those of `evaluated=`. Constraints are as `Solutions` holds them."""

    def __init__(self, constraints: Constraints, labels: Labels) -> None:
        self._constraints, self._labels = constraints, labels
        self.names: set[int] = set()
        self.aux: dict[int, Any] = {}  # by ticket; 0 is for none
        self.n_obj = 0  # until a result shows it
        self._values, self._spent = np.zeros((0, 0)), np.zeros(0, int)  # with room to grow
        self._designs: dict[int, tuple[np.ndarray, int]] = {}  # by row, with the ticket
        self._best = np.zeros(0, int)  # the rows that none of the first `_n_compared` beats
        self.n_rows = self._n_compared = self._last_ticket = self._n_after_thinning = 0

    def set_widths(self, n_obj: int, n_con: int) -> None:
        """All rows so far have failed."""
        self.n_obj, self._values = n_obj, np.full((len(self._spent), n_obj + n_con), np.nan)

    def tickets(self, auxes: Sequence[Any]) -> list[int]:
        tickets = []
        for aux in auxes:
            if aux is not None:
                self._last_ticket += 1
                self.aux[self._last_ticket] = aux
            tickets.append(0 if aux is None else self._last_ticket)
        return tickets

    def add(self, x: np.ndarray, values: np.ndarray, tickets: Sequence[int], spent: Any) -> None:
        """Designs `(k, n_var)`, their values, and the evaluations `spent` when each came."""
        start, self.n_rows = self.n_rows, self.n_rows + len(x)
        if self.n_rows > len(self._spent):
            self._values = np.pad(self._values, ((0, self.n_rows), (0, 0)))
            self._spent = np.pad(self._spent, (0, self.n_rows))
        self._values[start : self.n_rows], self._spent[start : self.n_rows] = values, spent
        self._designs.update(enumerate(zip(x, tickets, strict=True), start))
        self.names.update(design_names(x))

    def add_trials(self, trials: Sequence[Trial], tickets: Sequence[int], n_spent: int) -> int:
        """Those that follow on `n_spent` evaluations. Returns how many of them have failed."""
        blank = np.full(self._values.shape[1], np.nan)
        values = np.array([blank if trial.values is None else trial.values for trial in trials])
        if self.n_obj:
            values[:, self.n_obj :] = self._constraints.as_inequalities(values[:, self.n_obj :])
        spent = n_spent + 1 + np.arange(len(trials))
        self.add(np.array([trial.x for trial in trials]), values, tickets, spent)
        return int(np.isnan(values).any(1).sum()) if self.n_obj else len(trials)

    def take_back(self, n_rows: int) -> None:
        """Forgets the rows from there on, which have all failed."""
        for row in range(n_rows, self.n_rows):
            self.names.discard(design_names(self._designs.pop(row)[0][None])[0])
        self.n_rows, self._n_compared = n_rows, min(self._n_compared, n_rows)

    def lacks(self, stored: dict[str, np.ndarray]) -> bool:
        """Whether those, from `to_arrays`, have a design or a result that these have not."""
        own = {row.tobytes() for row in self._values[: self.n_rows]}
        results = (row for row in stored["values"] if row.size and not np.isnan(row).any())
        has_designs = self.names.issuperset(stored["names"].tolist())
        return not has_designs or any(row.tobytes() not in own for row in results)

    def last_success(self) -> np.ndarray | None:
        """A design that was paid for and has values."""
        paid = (row for row in reversed(self._designs) if self._spent[row])
        return next(
            (self._designs[r][0] for r in paid if not np.isnan(self._values[r]).any()), None
        )

    def trail(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The count `(n,)` at which each row came, its objectives and its constraints."""
        f, g = np.hsplit(self._values[: self.n_rows], [self.n_obj])
        return self._spent[: self.n_rows], f, g

    def front(self, own: Solutions, is_filled: bool) -> Solutions:
        """The algorithm's `own` front, with each beaten design replaced by one that beats it.

        If it `is_filled`, spare rows go to other unbeaten designs, first those in the widest gaps.
        """
        rows = self._unbeaten()
        rows = rows[self._violation(rows) == 0]
        sign = signs(self._labels.maximize, self.n_obj)
        if len(rows) > (len(own) if is_filled else 0):
            chosen = _chosen(self._values[rows, : self.n_obj] * sign, own.trim().f * sign)
            if is_filled or not len(chosen):
                chosen = _filled(self._values[rows, : self.n_obj], chosen, len(own))
            rows = rows[np.sort(chosen)]
        found = self._solutions(rows, own)

        def padded(values: np.ndarray, like: np.ndarray) -> np.ndarray:
            whole = np.full_like(like, np.nan if like.dtype.kind == "f" else 0)
            whole[: len(values)] = values
            return whole

        return jax.tree.map(padded, found, own)

    def with_least_violating(self, population: Solutions) -> Solutions:
        """In its first row, if nothing is feasible and the algorithm has not kept that design."""
        rows = self._unbeaten()[:1]
        if not len(rows) or not 0 < self._violation(rows)[0] < population.least_violation():
            return population
        found = self._solutions(rows, population)
        return jax.tree.map(lambda new, old: np.concatenate([new, old[1:]]), found, population)

    def is_due_for_thinning(self) -> bool:
        return len(self._designs) > 2 * self._n_after_thinning + 100

    def thin(self, held: Collection[int]) -> None:
        """Drops the `aux` of beaten designs, but for the tickets `held`; in a long run, `x` too."""
        best = self._unbeaten().tolist()
        kept = {*held, *(self._designs[row][1] for row in best)}
        self.aux = {ticket: aux for ticket, aux in self.aux.items() if ticket in kept}
        n_var = len(next(iter(self._designs.values()))[0])
        if len(self._designs) * (n_var + _NUMBERS_A_ROW) > _MOST_NUMBERS:
            self._designs = {
                row: (self._designs[row][0].copy(), self._designs[row][1]) for row in sorted(best)
            }
        self._n_after_thinning = len(self._designs)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "values": self._values[: self.n_rows],
            "spent": self._spent[: self.n_rows],
            "rows": np.array(list(self._designs), int),
            "x": np.array([x for x, _ in self._designs.values()]),
            "tickets": np.array([ticket for _, ticket in self._designs.values()], int),
            "names": np.array(sorted(self.names), np.uint64),
        }

    def restore(self, arrays: dict[str, np.ndarray], aux: dict[int, Any]) -> None:
        self.n_rows, self._spent = len(arrays["spent"]), arrays["spent"].copy()
        self._values = arrays["values"].reshape(self.n_rows, self._values.shape[1]).copy()
        designs = zip(arrays["x"], arrays["tickets"].tolist(), strict=True)
        self._designs = dict(zip(arrays["rows"].tolist(), designs, strict=True))
        self.names, self.aux = set(arrays["names"].tolist()), aux
        self._last_ticket = max([0, *aux, *arrays["tickets"].tolist()])
        self._best, self._n_compared = np.zeros(0, int), 0

    def _solutions(self, rows: np.ndarray, like: Solutions) -> Solutions:
        f, g = np.hsplit(self._values[rows], [self.n_obj])
        return like.replace(
            x=np.reshape([self._designs[row][0] for row in rows], (len(rows), like.x.shape[1])),
            f=f,
            g=g,
            violation=self._violation(rows),
            mask=np.ones(len(rows), bool),
            aux=None
            if like.aux is None
            else np.array([self._designs[row][1] for row in rows], np.int32),
        )

    def _violation(self, rows: np.ndarray) -> np.ndarray:
        """NaN for a failure."""
        f, g = np.hsplit(self._values[rows], [self.n_obj])
        return np.where(np.isnan(f).any(1), np.nan, self._constraints.violation(g))

    def _unbeaten(self) -> np.ndarray:
        """The distinct rows that none beats, feasible or not, best in the first objective first."""
        new = [row for row in range(self._n_compared, self.n_rows) if row in self._designs]
        if not new or not self.n_obj:
            return self._best
        rows = np.append(self._best, new)
        violation = self._violation(rows)
        rows = rows[violation == np.nanmin(violation, initial=np.inf)]
        f = self._values[rows, : self.n_obj] * signs(self._labels.maximize, self.n_obj)
        is_best = _is_nondominated(f)
        rows, f = rows[is_best], f[is_best]
        # The order of arrival within a step is chance, so the design itself settles a tie.
        ties = np.array([self._designs[row][0].tobytes() for row in rows])
        order = np.lexsort((ties, *f.T[::-1]))
        is_first = np.append(True, (f[order[1:]] != f[order[:-1]]).any(1))[: len(order)]
        self._best, self._n_compared = rows[order[is_first]], self.n_rows
        return self._best


def _is_nondominated(f: np.ndarray) -> np.ndarray:
    """`(n,)`, with all copies of such a row."""
    if not 1 < f.shape[1] <= _MOST_COLUMNS or not len(f):
        return np.array([not ((f <= row).all(1) & (f < row).any(1)).any() for row in f], bool)
    import moocore

    levels = [np.unique(column, return_inverse=True)[1] for column in f.T]  # it takes no infinity
    return moocore.is_nondominated(np.column_stack(levels), keep_weakly=True)


def _chosen(best: np.ndarray, own: Any) -> np.ndarray:
    """For each of `own`, the row of `best` that equals it, or else the nearest that beats it."""
    places = {row.tobytes(): i for i, row in enumerate(best + 0.0)}
    chosen = {places[key] for row in own + 0.0 if (key := row.tobytes()) in places}
    beaten = [i for i, row in enumerate(own + 0.0) if row.tobytes() not in places]
    scaled = _in_ranges(np.vstack([best, own]))
    for i in beaten:
        gaps = ((scaled[: len(best)] - scaled[len(best) + i]) ** 2).sum(1)
        chosen.add(int(np.lexsort((gaps, ~(best <= own[i]).all(1)))[0]))
    return np.array(sorted(chosen), int)


def _filled(f: np.ndarray, chosen: np.ndarray, n: int) -> np.ndarray:
    """Up to `n` rows: those chosen, and in turn the one that is farthest from them."""
    if len(f) <= n:
        return np.arange(len(f))
    return farthest_first(_in_ranges(f), chosen.tolist() or [0], n)


def _in_ranges(f: np.ndarray) -> np.ndarray:
    finite = np.where(np.isfinite(f), f, np.nan) / 2
    low, high = np.fmin.reduce(finite), np.fmax.reduce(finite)
    return np.nan_to_num(np.clip((f / 2 - low) / np.where(high > low, high - low, 1), -1, 2))
