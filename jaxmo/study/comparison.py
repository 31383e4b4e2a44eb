"""From one score a run to the tables of a comparison."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np

from jaxmo.core.checks import one_of
from jaxmo.study import statistics
from jaxmo.study.tables import Table, number

MAX_PAIRS = 5000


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
        for (problem, algorithm), values in self.table.groupby(
            ["problem", "algorithm"], sort=False
        )[self.name]:
            cost = self.sign * values.to_numpy(float)
            costs.setdefault(problem, {})[algorithm] = np.where(np.isnan(cost), np.inf, cost)
        return costs

    def summary(self) -> Table:
        rows = []
        for problem, row in self.costs.items():
            for algorithm, cost in row.items():
                scored = cost[np.isfinite(cost)]
                values = self.sign * np.sort(scored) if len(scored) else np.full(1, np.nan)
                low, high = statistics.bootstrap_interval(values)
                rows.append(
                    {
                        "problem": problem,
                        "algorithm": algorithm,
                        "runs": len(cost),
                        "unscored": len(cost) - len(scored),
                    }
                    | {
                        "best": values[0],
                        "median": np.median(values),
                        "worst": values[-1],
                        "mean": values.mean(),
                    }
                    | {
                        "deviation": values.std(ddof=1) if len(values) > 1 else np.nan,
                        "low": low,
                        "high": high,
                    }
                )
        caption = (
            f"{self.name} of the scored runs; low to high is the median's 95% bootstrap interval."
        )
        return Table.of(_frame(rows, ["problem", "algorithm"]), caption)

    def compare(self, control: str | None, statistic: str, alpha: float) -> Table:
        centre: Any = {"median": np.median, "mean": np.mean}[
            one_of("statistic", statistic, ["median", "mean"])
        ]
        control = one_of(
            "algorithm", self.algorithms[0] if control is None else control, self.algorithms
        )
        records, rows, bold = [], [], set()
        for i, (problem, costs) in enumerate(self.costs.items()):
            tests = self._tests(
                costs, [(name, control) for name in costs if name != control and control in costs]
            )
            best, row = min(map(centre, costs.values())), [problem]
            for name in self.algorithms:
                if name not in costs:
                    row.append("n/a")
                    continue
                p, effect = tests.get((name, control), (np.nan, np.nan))
                mark = "" if np.isnan(p) else "=" if p >= alpha else "+" if effect > 0.5 else "-"
                value, spread = (
                    self._value(centre(costs[name])),
                    _dispersion(costs[name], statistic),
                )
                if centre(costs[name]) == best < np.inf:
                    bold.add((i, len(row)))
                row.append(f"{number(value)} ({number(spread, 2)}) {mark}".strip())
                records.append(
                    {
                        "problem": problem,
                        "algorithm": name,
                        statistic: value,
                        "spread": spread,
                        "p_value": p,
                        "effect": effect,
                        "mark": mark,
                    }
                )
            rows.append(row)
        marks = {
            name: [r["mark"] for r in records if r["algorithm"] == name] for name in self.algorithms
        }
        totals = [
            "control" if name == control else "/".join(str(own.count(m)) for m in "+-=")
            for name, own in marks.items()
        ]
        caption = (
            f"{self.name}, {'larger' if self.larger_is_better else 'smaller'} is better: "
            f"{statistic} "
            f"({'interquartile range' if statistic == 'median' else 'standard deviation'}), the "
            "best in bold. "
            f"Better (+), worse (-) or not told apart (=) from {control} by rank-sum tests at "
            f"{alpha:g}, "
            "Holm-corrected within a problem."
        )
        frame = _frame(records, ["problem", "algorithm"])
        return Table(
            frame,
            ["problem", *self.algorithms],
            [*rows, ["+/-/=", *totals]],
            caption,
            frozenset(bold),
        )

    def tests(self) -> Table:
        if len(self.algorithms) * (len(self.algorithms) - 1) // 2 > MAX_PAIRS:
            raise ValueError(
                f"{len(self.algorithms)} algorithms make too many pairs; use sensitivity(), or "
                "select() a few"
            )
        rows = [
            {"problem": problem, "a": a, "b": b, "p_value": p, "effect": effect}
            for problem, costs in self.costs.items()
            for (a, b), (p, effect) in self._tests(
                costs, list(itertools.combinations(costs, 2))
            ).items()
        ]
        caption = (
            f"Rank-sum tests on {self.name}, Holm-corrected within a problem. The effect is how "
            "often a run of a beats one of b."
        )
        return Table.of(_frame(rows, ["problem", "a", "b"]), caption)

    def winners(self, alpha: float) -> Table:
        rows = []
        for problem, costs in self.costs.items():
            best, *others = sorted(costs, key=lambda name: np.median(costs[name]))
            tests = self._tests(costs, [(best, other) for other in others])
            level = [
                other for (_, other), (p, effect) in tests.items() if p >= alpha or effect <= 0.5
            ]
            p, effect = tests[best, others[0]] if others else (np.nan, np.nan)
            value = self._value(np.median(costs[best]))
            verdict = f"level with {', '.join(level)}" if level else "clear" if others else "alone"
            if not np.isfinite(value):
                best, verdict = "none", "most runs found no feasible front"
            rows.append(
                {
                    "problem": problem,
                    "best": best,
                    "median": value,
                    "verdict": verdict,
                    "runner-up": others[0] if others else "",
                    "p_value": p,
                    "effect": effect,
                }
            )
        caption = (
            f"By median {self.name}. A win is clear if rank-sum tests tell it from every rival at "
            f"{alpha:g}, "
            "Holm-corrected. The p-value is against the runner-up, and the effect is how often a "
            "run beats one of the runner-up's."
        )
        return Table.of(_frame(rows, ["problem"]), caption)

    def friedman(self, alpha: float) -> statistics.Friedman:
        import pandas as pd

        medians = [
            [np.median(row.get(name, np.inf)) for name in self.algorithms]
            for row in self.costs.values()
        ]
        test = statistics.friedman(np.array(medians), alpha)
        return test._replace(
            ranks=pd.Series(test.ranks, self.algorithms, name="mean rank").sort_values(
                kind="stable"
            )
        )

    def sensitivity(self, settings: list[str]) -> Table:
        rows = []
        for (problem, kind), runs in self.table.groupby(["problem", "class"], sort=False):
            runs = runs[np.isfinite(runs[self.name])]
            factors = {
                name: statistics.levels(runs[name])
                for name in settings
                if runs[name].nunique(dropna=False) > 1
            }
            if factors:
                shares = statistics.variance_shares(
                    runs[self.name].to_numpy(), runs["algorithm"].factorize()[0], factors
                )
                rows += [
                    {"problem": problem, "class": kind, "source": source, "share": share}
                    for source, share in shares.items()
                ]
        caption = (
            f"Shares of the variance of {self.name}: each setting's main effect, what is left "
            "between variants, and the seeds'."
        )
        return Table.of(_frame(rows, ["problem", "class", "source"], "share"), caption)

    def _value(self, cost: Any) -> float:
        return self.sign * float(cost) + 0.0  # never a negative zero

    @staticmethod
    def _tests(
        costs: dict[str, np.ndarray], pairs: list[tuple[str, str]]
    ) -> dict[tuple[str, str], tuple[float, float]]:
        tests = [statistics.rank_sum(costs[a], costs[b]) for a, b in pairs]
        adjusted = statistics.holm([p for p, _ in tests]).tolist()
        return dict(
            zip(pairs, zip(adjusted, (effect for _, effect in tests), strict=True), strict=True)
        )


def _dispersion(cost: np.ndarray, statistic: str) -> float:
    with np.errstate(invalid="ignore"):
        if statistic == "mean":
            return float(cost.std(ddof=1)) if len(cost) > 1 else np.nan
        return float(np.ptp(np.quantile(cost, [0.25, 0.75])))


def _frame(rows: list[dict[str, Any]], index: list[str], *if_empty: str) -> Any:
    import pandas as pd

    return pd.DataFrame(rows, columns=None if rows else [*index, *if_empty]).set_index(index)
