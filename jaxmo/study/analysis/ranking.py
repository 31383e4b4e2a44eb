"""From one score a run to the tables of a comparison."""

import dataclasses
import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.checks import one_of
from jaxmo.report.tables import Table, number
from jaxmo.study.analysis import statistics

MAX_PAIRS = 5000
_STATISTICS: dict[str, tuple[Any, str]] = {
    "median": (np.median, "interquartile range"),
    "mean": (np.mean, "standard deviation"),
}

Pair = tuple[str, str]


class _Test(NamedTuple):
    p_value: float
    effect: float

    def mark(self, alpha: float) -> str:
        if np.isnan(self.p_value):
            return ""
        if self.p_value >= alpha:
            return "="
        return "+" if self.effect > 0.5 else "-"


_NO_TEST = _Test(np.nan, np.nan)


@dataclasses.dataclass
class Scores:
    """One indicator of the runs that were done. Those without a score count as the worst."""

    table: Any
    name: str
    larger_is_better: bool

    @functools.cached_property
    def sign(self) -> int:
        return -1 if self.larger_is_better else 1

    @functools.cached_property
    def algorithms(self) -> list[str]:
        return list(self.table["algorithm"].unique())

    @functools.cached_property
    def costs(self) -> dict[str, dict[str, np.ndarray]]:
        """By problem, then by algorithm."""
        costs: dict[str, dict[str, np.ndarray]] = {}
        cells = self.table.groupby(["problem", "algorithm"], sort=False)
        for (problem, algorithm), values in cells[self.name]:
            cost = self.sign * values.to_numpy(float)
            costs.setdefault(problem, {})[algorithm] = np.where(np.isfinite(cost), cost, np.inf)
        return costs

    def summary(self) -> Table:
        rows = [
            {"problem": problem, "algorithm": algorithm, **self._summarise(cost)}
            for problem, costs in self.costs.items()
            for algorithm, cost in costs.items()
        ]
        caption = (
            f"{self.name} of the scored runs; low to high is the median's 95% bootstrap interval."
        )
        return Table.of(_frame(rows, ["problem", "algorithm"]), caption)

    def compare(self, control: str | None, statistic: str, alpha: float) -> Table:
        centre, spread_name = _STATISTICS[one_of("statistic", statistic, _STATISTICS)]
        control = self.algorithms[0] if control is None else control
        one_of("algorithm", control, self.algorithms)
        records, rows, bold = [], [], set()
        marks: dict[str, list[str]] = {name: [] for name in self.algorithms}
        for i, (problem, costs) in enumerate(self.costs.items()):
            pairs = [(name, control) for name in costs if name != control and control in costs]
            tests, best, row = _tests(costs, pairs), min(map(centre, costs.values())), [problem]
            for name in self.algorithms:
                if name not in costs:
                    row.append("n/a")
                    continue
                test = tests.get((name, control), _NO_TEST)
                value, mark = self._value(centre(costs[name])), test.mark(alpha)
                spread = _dispersion(costs[name], statistic)
                if centre(costs[name]) == best < np.inf:
                    bold.add((i, len(row)))
                row.append(f"{number(value)} ({number(spread, 2)}) {mark}".strip())
                marks[name].append(mark)
                record = {"problem": problem, "algorithm": name, statistic: value, "spread": spread}
                records.append({**record, **test._asdict(), "mark": mark})
            rows.append(row)
        totals = [
            "control" if name == control else "/".join(str(own.count(m)) for m in "+-=")
            for name, own in marks.items()
        ]
        rows.append(["+/-/=", *totals])
        caption = (
            f"{self.name}, {'larger' if self.larger_is_better else 'smaller'} is better: "
            f"{statistic} ({spread_name}), the best in bold. Better (+), worse (-) or not told "
            f"apart (=) from {control} by rank-sum tests at {alpha:g}, Holm-corrected within a "
            "problem."
        )
        frame = _frame(records, ["problem", "algorithm"])
        return Table(frame, ["problem", *self.algorithms], rows, caption, frozenset(bold))

    def tests(self) -> Table:
        if math.comb(len(self.algorithms), 2) > MAX_PAIRS:
            raise ValueError(
                f"{len(self.algorithms)} algorithms make too many pairs; use sensitivity(), or "
                "select() a few"
            )
        rows = [
            {"problem": problem, "a": a, "b": b, **test._asdict()}
            for problem, costs in self.costs.items()
            for (a, b), test in _tests(costs, list(itertools.combinations(costs, 2))).items()
        ]
        caption = (
            f"Rank-sum tests on {self.name}, Holm-corrected within a problem. The effect is how "
            "often a run of a beats one of b."
        )
        return Table.of(_frame(rows, ["problem", "a", "b"]), caption)

    def winners(self, alpha: float) -> Table:
        rows = [
            {"problem": problem, **self._winner(costs, alpha)}
            for problem, costs in self.costs.items()
        ]
        caption = (
            f"By median {self.name}. A win is clear if rank-sum tests tell it from every rival at "
            f"{alpha:g}, Holm-corrected. The p-value is against the runner-up, and the effect is "
            "how often a run beats one of the runner-up's."
        )
        return Table.of(_frame(rows, ["problem"]), caption)

    def friedman(self, alpha: float) -> statistics.Friedman:
        import pandas as pd

        medians = [
            [np.median(row.get(name, np.inf)) for name in self.algorithms]
            for row in self.costs.values()
        ]
        test = statistics.friedman(np.array(medians), alpha)
        ranks = pd.Series(test.ranks, self.algorithms, name="mean rank")
        return test._replace(ranks=ranks.sort_values(kind="stable"))

    def sensitivity(self, settings: list[str]) -> Table:
        rows = []
        for (problem, kind), runs in self.table.groupby(["problem", "class"], sort=False):
            runs = runs[np.isfinite(runs[self.name])]
            varied = [name for name in settings if runs[name].nunique(dropna=False) > 1]
            if not varied:
                continue
            factors = {name: statistics.levels(runs[name]) for name in varied}
            variants = runs["algorithm"].factorize()[0]
            shares = statistics.variance_shares(runs[self.name].to_numpy(), variants, factors)
            rows += [
                {"problem": problem, "class": kind, "source": source, "share": share}
                for source, share in shares.items()
            ]
        caption = (
            f"Shares of the variance of {self.name}: each setting's main effect, what is left "
            "between variants, and the seeds'."
        )
        if any(np.isnan(row["share"]) for row in rows):
            caption += " Blank ones are unknown: too few variants or seeds to tell them apart."
        return Table.of(_frame(rows, ["problem", "class", "source"], "share"), caption)

    def _summarise(self, cost: np.ndarray) -> dict[str, Any]:
        scored = cost[np.isfinite(cost)]
        values = self.sign * np.sort(scored) if len(scored) else np.full(1, np.nan)
        low, high = statistics.bootstrap_interval(values)
        return {
            "runs": len(cost),
            "unscored": len(cost) - len(scored),
            "best": values[0],
            "median": np.median(values),
            "worst": values[-1],
            "mean": values.mean(),
            "deviation": _dispersion(values, "mean"),
            "low": low,
            "high": high,
        }

    def _winner(self, costs: dict[str, np.ndarray], alpha: float) -> dict[str, Any]:
        best, *others = sorted(costs, key=lambda name: np.median(costs[name]))
        tests = _tests(costs, [(best, other) for other in others])
        level = [other for other in others if tests[best, other].mark(alpha) != "+"]
        value = self._value(np.median(costs[best]))
        if not np.isfinite(value):
            verdict = "most runs found no feasible front with a finite score"
        elif level:
            verdict = f"level with {', '.join(level)}"
        else:
            verdict = "clear" if others else "alone"
        return {
            "best": best if np.isfinite(value) else "none",
            "median": value,
            "verdict": verdict,
            "runner-up": others[0] if others else "",
            **(tests[best, others[0]] if others else _NO_TEST)._asdict(),
        }

    def _value(self, cost: Any) -> float:
        return self.sign * float(cost) + 0.0  # never a negative zero


def _tests(costs: dict[str, np.ndarray], pairs: list[Pair]) -> dict[Pair, _Test]:
    """Holm-corrected together."""
    tests = [statistics.rank_sum(costs[a], costs[b]) for a, b in pairs]
    adjusted = statistics.holm([p for p, _ in tests]).tolist()
    return {
        pair: _Test(p, effect) for pair, p, (_, effect) in zip(pairs, adjusted, tests, strict=True)
    }


def _dispersion(cost: np.ndarray, statistic: str) -> float:
    with np.errstate(invalid="ignore"):
        if statistic == "mean":
            return float(cost.std(ddof=1)) if len(cost) > 1 else np.nan
        return float(np.ptp(np.quantile(cost, [0.25, 0.75])))


def _frame(rows: list[dict[str, Any]], index: list[str], *if_empty: str) -> Any:
    import pandas as pd

    return pd.DataFrame(rows, columns=None if rows else [*index, *if_empty]).set_index(index)
