"""Comparing the stored runs of a study."""

import copy
import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, Self

import jax
import numpy as np

from jaxmo import indicators as ind
from jaxmo.core.checks import one_of, whole_number
from jaxmo.core.result import History
from jaxmo.problems import coco
from jaxmo.report.tables import Table
from jaxmo.study.analysis.ranking import MAX_PAIRS, Scores
from jaxmo.study.analysis.scores import INDICATORS, REF
from jaxmo.study.analysis.statistics import Friedman
from jaxmo.study.analysis.stored_runs import StoredRuns

_BINARY: dict[str, Callable[..., Any]] = {
    "coverage": ind.coverage,
    "complementary_coverage": ind.complementary_coverage,
    "additive_epsilon": ind.additive_epsilon,
    "multiplicative_epsilon": ind.multiplicative_epsilon,
    "hypervolume_difference": functools.partial(ind.hypervolume_difference, ref=REF),
}


class Comparisons(StoredRuns):
    """Where a method takes `indicator`, the default is the first."""

    def summary(self, indicator: str | None = None) -> Table:
        """Best, median, worst, mean, deviation and a bootstrap interval for each cell."""
        return self._scores(indicator).summary()

    def compare(
        self,
        indicator: str | None = None,
        *,
        control: str | None = None,
        statistic: str = "median",
        alpha: float = 0.05,
    ) -> Table:
        """Problems by algorithms, with marks for significant differences.

        Args:
            control: the algorithm that the others are tested against; by default the first.
            statistic: "median" or "mean".
        """
        return self._scores(indicator).compare(control, statistic, _level(alpha))

    def winners(self, indicator: str | None = None, *, alpha: float = 0.05) -> Table:
        """For each problem the best algorithm, and how sure that is."""
        return self._scores(indicator).winners(_level(alpha))

    def tests(self, indicator: str | None = None) -> Table:
        """Rank-sum tests and effect sizes for every pair of algorithms on each problem."""
        return self._scores(indicator).tests()

    def friedman(self, indicator: str | None = None, *, alpha: float = 0.05) -> Friedman:
        """The algorithms' mean ranks across problems, by their median scores."""
        return self._scores(indicator).friedman(_level(alpha))

    def sensitivity(self, indicator: str | None = None) -> Table:
        """For each problem and swept algorithm, the share of the variance due to each setting."""
        columns = [self._option_column(name, "setting") for name in self._setting_names]
        return self._scores(indicator).sensitivity(columns)

    def pairwise(
        self,
        problem: str,
        indicator: str | Callable[..., Any] = "coverage",
        *,
        pooled: bool = False,
        **options: Any,
    ) -> Table:
        """The matrix of a binary indicator, with the row as `a` and the column as `b`.

        It is the median over the runs, paired in order, or with `pooled` the value for the merged
        fronts. The additive epsilon and the hypervolume difference are on normalised objectives.
        A function `indicator(a, b, **options)` gets batches in the user's units, padded with NaN.

        Args:
            indicator: a binary indicator's name, or a function.
            pooled: compare the merged fronts.
            **options: for the indicator.
        """
        import pandas as pd

        scoring = self._scoring(one_of("problem", problem, self.problems))
        sets = self._fronts_of_one_shape(problem, pooled)
        if callable(indicator):
            fn = indicator
        else:
            fn = _BINARY[one_of("binary indicator", indicator, _BINARY)]
        if indicator in ("additive_epsilon", "hypervolume_difference"):
            sets = {name: scoring.normalised(f) for name, f in sets.items()}
        elif not callable(indicator):
            options["maximize"] = self.labels(problem).maximize
        with jax.enable_x64(True):
            values = [
                [float(np.median(fn(a[: len(b)], b[: len(a)], **options))) for b in sets.values()]
                for a in sets.values()
            ]
        frame = pd.DataFrame(values, list(sets), list(sets)).rename_axis("a \\ b")
        name = getattr(indicator, "__name__", indicator)
        how = "of the merged fronts" if pooled else "median over the runs"
        return Table.of(frame, f"{name}(a, b) on {problem}, {how}.")

    def convergence(
        self, problem: str, indicator: str | None = None, *, max_runs: int = 100
    ) -> dict[str, History]:
        """For each algorithm, the scores `(runs, n_records)` during its first runs.

        Args:
            max_runs: how many runs of each to score.
        """
        name = one_of("indicator", indicator or self.indicators[0], [*INDICATORS, *self._custom])
        scoring, curves = self._scoring(one_of("problem", problem, self.problems)), {}
        for (own, algorithm), cell in self._cells.items():
            if own != problem or "settings" not in cell:
                continue
            seeds = [seed for seed, run in self._runs(problem, algorithm).items() if run]
            if not seeds:
                continue
            records = [self.history(problem, algorithm, seed) for seed in seeds[:max_runs]]
            fronts = [_unpadded(f) for record in records for f in record.values]
            if name in self._custom:
                score, normalize = self._custom[name]
                values = scoring.apply(score, fronts, normalize=normalize)
            else:
                values = scoring.score(name, fronts)
            n_evals: Any = np.array([record.n_evals for record in records])
            curves[algorithm] = History(n_evals=n_evals, values=values.reshape(n_evals.shape))
        return curves

    def targets_reached(self, *, max_runs: int = 100) -> dict[str, History]:
        """For each algorithm, the mean share of COCO's 58 targets reached by each record.

        Args:
            max_runs: how many runs of each to score.
        """
        curves: dict[str, list[History]] = {}
        for problem in self.problems:
            for name, curve in self.convergence(problem, "shortfall", max_runs=max_runs).items():
                best = np.fmin.accumulate(curve.values, axis=1)
                shares: Any = (best[..., None] <= coco.TARGETS).mean(-1)
                curves.setdefault(name, []).append(History(n_evals=curve.n_evals, values=shares))
        return {
            name: jax.tree.map(lambda *parts: np.vstack(parts).mean(0), *own)
            for name, own in curves.items()
        }

    def select(
        self,
        *,
        problems: Iterable[str] | None = None,
        algorithms: Iterable[str] | None = None,
        seeds: Iterable[int] | None = None,
    ) -> Self:
        """A part of the results, with the scores of the whole.

        Args:
            problems: their labels; by default all.
            algorithms: the same.
            seeds: the same.
        """
        problems = _chosen("problem", problems, self.problems)
        algorithms = _chosen("algorithm", algorithms, self.algorithms)
        part, table = copy.copy(self), self.table
        part._cells = {
            (problem, algorithm): cell
            for (problem, algorithm), cell in self._cells.items()
            if problem in problems and algorithm in algorithms
        }
        if seeds is not None:
            wanted = set(seeds)
            part._cells = {
                at: cell | {"seeds": [s for s in self._runs(*at) if s in wanted]}
                for at, cell in part._cells.items()
            }
            table = table[table["seed"].isin(wanted)]
        part._scorings = {
            name: self._scoring(name) for name in problems if "n_obj" in self._problems[name]
        }
        part._custom, part._larger_is_better = dict(self._custom), dict(self._larger_is_better)
        is_chosen = table["problem"].isin(problems) & table["algorithm"].isin(algorithms)
        part.table = table[is_chosen].reset_index(drop=True)
        return part

    def _fronts_of_one_shape(self, problem: str, pooled: bool) -> dict[str, np.ndarray]:
        """Each algorithm's fronts `(runs, n, n_obj)` with the same n, which compiles once."""
        sets = {name: self.fronts(problem, name) for own, name in self._cells if own == problem}
        sets = {name: runs for name, runs in sets.items() if len(runs)}
        whole_number("the number of pairs", len(sets) ** 2, 1, MAX_PAIRS)
        for name, runs in sets.items():
            if pooled:
                fronts = [ind.merged_front(runs, maximize=self.labels(problem).maximize)]
            else:
                fronts = [self._scoring(problem).thinned(_unpadded(f)) for f in runs]
            sets[name] = self._padded(problem, fronts)
        n_rows = 100 * math.ceil(max(f.shape[1] for f in sets.values()) / 100)
        return {
            name: np.pad(f, [(0, 0), (0, n_rows - f.shape[1]), (0, 0)], constant_values=np.nan)
            for name, f in sets.items()
        }

    def _scores(self, indicator: str | None) -> Scores:
        name = one_of("indicator of this study:", indicator or self.indicators[0], self.indicators)
        done = self.table[~self.table["status"].isin(["missing", "error"])]
        if done.empty:
            raise ValueError(f"{self._folder.path} holds no finished run of this study")
        return Scores(done, name, self._larger_is_better[name])


def _chosen(kind: str, given: Iterable[str] | None, valid: list[str]) -> set[str]:
    if given is None:
        return set(valid)
    names = [given] if isinstance(given, str) else given
    return {one_of(kind, name, valid) for name in names}


def _level(alpha: float) -> float:
    if not 0 < alpha <= 0.5:
        raise ValueError(f"alpha is a significance level up to 0.5, such as 0.05, not {alpha}")
    return alpha


def _unpadded(f: np.ndarray) -> np.ndarray:
    return f[~np.isnan(f[:, 0])]
