"""What the reproductions share: options, kept runs, published values, verdicts and the page."""

import argparse
import collections
import contextlib
import dataclasses
import functools
import hashlib
import io
import re
import time
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxmo as mo
from experiments import pages
from jaxmo.store.files import write_bytes

Cases = dict[str, bool | None]
_PAPER_RUNS = 20


@dataclasses.dataclass
class Clock:
    """Adds up the time of several processes, and of a run that is stopped and resumed."""

    path: Path

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            with self.path.open("a") as file:
                file.write(f"{time.perf_counter() - began:.1f}\n")

    def minutes(self) -> float:
        return sum(map(float, self.path.read_text().split())) / 60


@dataclasses.dataclass
class Paper:
    """A full run writes into the docs, and a quick one its tables alone into `out`."""

    name: str
    quick: bool
    out: Path

    @classmethod
    def of(cls, name: str, options: argparse.Namespace) -> "Paper":
        out = options.out / (f"{name}_quick" if options.quick else name)
        out.mkdir(parents=True, exist_ok=True)
        return cls(name, options.quick, out)

    @property
    def clock(self) -> Clock:
        return Clock(self.out / "work.seconds")

    @property
    def page(self) -> Path:
        return (self.out if self.quick else pages.DOCS / "papers") / f"{self.name}.md"

    @functools.cached_property
    def published(self) -> dict[str, Any]:
        return tomllib.loads(
            (Path(__file__).parent / "published" / f"{self.name}.toml").read_text()
        )

    def study(self, part: str, **study: Any) -> mo.StudyResults:
        results = mo.Study(**study).run(self.out / part)
        if results.errors:
            raise RuntimeError(results.errors)
        return results

    def kept(self, what: object, compute: Callable[[], dict[str, Any]]) -> dict[str, np.ndarray]:
        """The arrays of `compute()`, which a stopped run finds again by the text of `what`."""
        path = self.out / f"{hashlib.sha256(repr(what).encode()).hexdigest()[:16]}.npz"
        if not path.exists():
            np.savez(file := io.BytesIO(), **compute())
            write_bytes(path, file.getvalue())
        return dict(np.load(path))

    def runs(self, problem: mo.Problem, algorithm: mo.Algorithm, **options: Any) -> dict[str, Any]:
        """The fronts `f` `(seeds, n, n_obj)`, padded with NaN, `n_evals`, and any `history`."""

        def compute() -> dict[str, Any]:
            # Under one name, problems that share a function share a compilation.
            runs = mo.optimize_many(problem.replace(name="any"), algorithm, **options)
            found = {"f": feasible(runs.front), "n_evals": runs.n_evals}
            return found | ({"history": runs.history.values} if "record" in options else {})

        plain = {name: value for name, value in options.items() if name != "record"}
        return self.kept((problem.name, problem.n_obj, algorithm, plain), compute)

    def some(self, items: Iterable[Any], n_quick: int = 1) -> list[Any]:
        return list(items)[: n_quick if self.quick else None]

    def write(self, section: str, *parts: str) -> None:
        pages.write_section(self.page, section, "\n\n".join(parts))

    def write_csv(self, rows: Iterable[dict[str, Any]]) -> None:
        pd.DataFrame(rows).to_csv(self.page.with_suffix(".csv"), index=False, float_format="%.4g")

    def draw(self, name: str, figure: Any) -> None:
        pages.save(figure, self.page.with_name(f"{self.name}_{name}.png"))


def options(argv: Sequence[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help="a small part, with few seeds")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/papers"),
        help="keeps the runs; delete it to redo them",
    )
    return parser.parse_args(argv)


def work_on(paper: Paper, part: Callable[[Paper], object]) -> None:
    with paper.clock.running(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "above three objectives|.*stay unused")
        part(paper)


def write_page(paper: Paper, reproduce: Callable[[Paper], None]) -> None:
    if paper.quick:
        sections = re.findall(
            r"<!-- /(\w+) -->", (pages.DOCS / "papers" / paper.page.name).read_text()
        )
        paper.page.write_text("".join(f"<!-- {s} -->\n<!-- /{s} -->\n\n" for s in sections))
    work_on(paper, reproduce)
    spent = f"It kept one process busy for {paper.clock.minutes():.0f} minutes, with compiling."
    paper.write("machine", f"{pages.machine()} {spent}")
    print(f"wrote {paper.page}", flush=True)


def main(name: str, reproduce: Callable[[Paper], None], argv: Sequence[str] | None = None) -> None:
    write_page(Paper.of(name, options(argv)), reproduce)


def feasible(front: mo.Solutions) -> Any:
    xp = front.f.__array_namespace__()
    return xp.where((front.mask & (front.violation == 0))[..., None], front.f, xp.nan)


def interval(values: np.ndarray, statistic: Callable[..., Any] = np.median) -> tuple[float, float]:
    """The 95% bootstrap interval of a statistic."""
    low, high = np.quantile(_resampled(values, statistic, len(values)), [0.025, 0.975])
    return low, high


def with_interval(values: np.ndarray, statistic: Callable[..., Any] = np.median) -> str:
    values = values[np.isfinite(values)]
    if len(values) < 2 or np.ptp(values) == 0:
        return f"{statistic(values):.3g}" if len(values) else "n/a"
    return "{:.3g} ({:.3g} to {:.3g})".format(statistic(values), *interval(values, statistic))


def _resampled(values: np.ndarray, statistic: Callable[..., Any], size: int) -> np.ndarray:
    return statistic(np.random.default_rng(0).choice(values, (2000, size)), axis=1)


def judged(ours: np.ndarray, published: float, statistic: Callable[..., Any]) -> str:
    """A cell matches within a factor of two.

    Otherwise it differs, unless the paper's 20 runs could come within that factor by chance.
    """
    low, high = np.quantile(_resampled(ours, statistic, _PAPER_RUNS), [0.025, 0.975])
    if 0.5 <= statistic(ours) / published <= 2:
        return "matches"
    if high < published / 2 or low > 2 * published:
        return "differs: lower" if high < published else "differs: higher"
    return "cannot be told"


def tally(verdicts: Sequence[str]) -> str:
    counts = collections.Counter(verdicts).most_common()
    return f"Of {len(verdicts)} cells: " + ", ".join(f'{n} "{word}"' for word, n in counts) + "."


def is_lower(a: np.ndarray, b: np.ndarray) -> bool | None:
    """Whether `a` tends to be lower than `b` by a rank-sum test at 0.01; None if it cannot tell."""
    test = stats.mannwhitneyu(*(np.nan_to_num(v, nan=np.inf) for v in (a, b)))
    return bool(test.statistic < len(a) * len(b) / 2) if test.pvalue < 0.01 else None


def all_of(cases: Iterable[bool | None]) -> bool | None:
    cases = list(cases)
    return False if False in cases else None if None in cases or not cases else True


def claim(text: str, cases: Cases, most: bool = False) -> tuple[str, str, str]:
    """A claim about all cases, or `most` of them, with the cases for and against it."""
    sides = {
        word: [name for name, case in cases.items() if case is side]
        for word, side in (("for", True), ("against", False), ("unclear", None))
    }
    needed = len(cases) // 2 + 1 if most else max(len(cases), 1)
    holds, could_hold = len(sides["for"]) >= needed, len(cases) - len(sides["against"]) >= needed
    verdict = "matches" if holds else "cannot be told" if could_hold or not cases else "differs"
    listed = (
        f"{word}: {', '.join(names) if len(names) <= 7 else f'{len(names)} cases'}"
        for word, names in sides.items()
        if names
    )
    return text, f"**{verdict}**", "; ".join(listed)


def claims(rows: Iterable[tuple[str, str, str]]) -> str:
    return pages.table(("claim", "verdict", "evidence"), rows)


def constrained(paper: Paper, algorithms: dict[str, mo.Algorithm]) -> str:
    """Two of the papers leave constraints, and one real problems, for later."""
    results = paper.study(
        "constrained",
        problems=paper.some(["tnk", "osy", "welded_beam", "disc_brake"]),
        algorithms=dict(paper.some((algorithms | {"random search": mo.RandomSearch()}).items())),
        seeds=2 if paper.quick else 30,
        max_evals=400 if paper.quick else 10_000,
        indicators=["hypervolume"],
    )
    volumes = results.table.fillna({"hypervolume": 0}).groupby(["algorithm", "problem"])
    rows = [
        (
            a,
            *(
                with_interval(volumes.get_group((a, p))["hypervolume"].values)
                for p in results.problems
            ),
        )
        for a in results.algorithms
    ]
    return pages.table(("hypervolume", *results.problems), rows)
