"""What the reproductions share: options, published values, verdicts and writing the page."""

import argparse
import collections
import dataclasses
import shutil
import time
import tomllib
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import jaxmo as mo
from experiments import pages


@dataclasses.dataclass
class Paper:
    """A full run writes into the docs, and a quick one into a copy of the page."""

    name: str
    quick: bool
    out: Path
    tally: collections.Counter = dataclasses.field(default_factory=collections.Counter)

    @property
    def page(self) -> Path:
        return (self.out if self.quick else pages.DOCS / "papers") / f"{self.name}.md"

    @property
    def published(self) -> dict[str, Any]:
        return tomllib.loads(
            (Path(__file__).parent / "published" / f"{self.name}.toml").read_text()
        )

    def run(self, part: str, **study: Any) -> mo.StudyResults:
        results = mo.Study(**study).run(self.out / part)
        if results.errors:
            raise RuntimeError(results.errors)
        return results

    def some(self, items: Sequence[Any], n_quick: int = 1) -> Sequence[Any]:
        return items[:n_quick] if self.quick else items

    def write(self, section: str, *parts: str) -> None:
        pages.write_section(self.page, section, "\n\n".join(parts))

    def draw(self, name: str, figure: Any) -> None:
        pages.save(figure, self.page.with_name(f"{self.name}_{name}.png"))

    def judge(self, ours: float, published: float) -> str:
        """Count a cell in which smaller is better."""
        verdict = "miss" if ours > 2 * published else "beats" if ours < published / 2 else "match"
        self.tally[verdict] += 1
        return verdict

    def tally_line(self) -> str:
        match, beats, miss = (self.tally[key] for key in ("match", "beats", "miss"))
        return (
            f"Of {match + beats + miss} cells, ours matches {match} within a factor of two, "
            f"beats {beats} by more, and misses {miss}."
        )


def main(name: str, reproduce: Callable[[Paper], None], argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help="a small part, with few seeds")
    parser.add_argument("--out", type=Path, default=Path("out/papers"), help="where runs are kept")
    args = parser.parse_args(argv)
    paper = Paper(name, args.quick, args.out / (f"{name}_quick" if args.quick else name))
    paper.out.mkdir(parents=True, exist_ok=True)
    if paper.quick:
        shutil.copy(pages.DOCS / "papers" / paper.page.name, paper.page)
    clock, began = paper.out / "seconds.txt", time.perf_counter()
    spent = float(clock.read_text()) if clock.exists() else 0.0
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "above three objectives")
            reproduce(paper)
    finally:
        spent += time.perf_counter() - began
        clock.write_text(str(spent))
    paper.write("machine", f"{pages.machine()} It took {spent / 60:.0f} minutes, with compiling.")
    print(f"wrote {paper.page}")


def cell(results: mo.StudyResults, problem: str, algorithm: str, column: str) -> np.ndarray:
    table = results.table
    is_cell = (table["problem"] == problem) & (table["algorithm"] == algorithm)
    return table.loc[is_cell, column].to_numpy()


def with_interval(values: np.ndarray, statistic: Callable[..., Any] = np.median) -> str:
    """A statistic and its 95% bootstrap interval."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or np.ptp(values) == 0:
        return f"{statistic(values):.3g}" if len(values) else "n/a"
    low, high = stats.bootstrap(
        [values], statistic, n_resamples=2000, method="percentile", rng=0
    ).confidence_interval
    return f"{statistic(values):.3g} ({low:.3g} to {high:.3g})"


def is_lower(a: np.ndarray, b: np.ndarray) -> bool | None:
    """Whether `a` tends to be lower than `b` by a rank-sum test at 0.01; None if it cannot tell."""
    test = stats.mannwhitneyu(a, b, nan_policy="omit")
    return bool(test.statistic < len(a) * len(b) / 2) if test.pvalue < 0.01 else None


def claim(text: str, cases: dict[str, bool | None], most: bool = False) -> tuple[str, str, str]:
    """A claim about all cases, or `most` of them, with the cases for and against it."""
    sides = {
        word: [name for name, case in cases.items() if case is side]
        for word, side in (("for", True), ("against", False), ("unclear", None))
    }
    needed = len(cases) // 2 + 1 if most else len(cases)
    holds, could_hold = len(sides["for"]) >= needed, len(cases) - len(sides["against"]) >= needed
    verdict = "holds" if holds else "cannot be told" if could_hold else "does not hold"
    listed = (
        f"{word}: {', '.join(names) if len(names) <= 7 else f'{len(names)} cases'}"
        for word, names in sides.items()
        if names
    )
    return text, f"**{verdict}**", "; ".join(listed)


def claims(rows: Iterable[tuple[str, str, str]]) -> str:
    return pages.table(("claim", "verdict", "evidence"), rows)
