"""Tuning, and checking the winner on what the races never saw."""

import contextlib
import dataclasses
import sys
import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmo import algorithms
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import key_words, whole_number
from jaxmo.report.tables import Table, as_csv
from jaxmo.run.options import check_algorithm
from jaxmo.run.progress import progress_bar
from jaxmo.store.files import write_bytes
from jaxmo.study.analysis.scores import INDICATORS, indicators_for
from jaxmo.study.design import cells
from jaxmo.study.running.cluster import connected
from jaxmo.study.running.folder import Folder
from jaxmo.study.study import MAX_RUNS, Study
from jaxmo.study.tuning.candidates import Candidate, Sampler
from jaxmo.study.tuning.racing import Races, Standing
from jaxmo.study.tuning.trials import Trials

_FEWEST_RUNS, _FEWEST_PAIRS, _MOST_PAIRS, _TEST_SHARE, _HELD_OUT = 40, 6, 1000, 0.1, 0.25


@dataclasses.dataclass(frozen=True, repr=False)
class Tuning:
    """What `tune` found. Print it for the verdict.

    Attributes:
        best: the winning algorithm.
        table: a pandas table with a row for each candidate, the best first: its settings, its last
            `race`, the `n_instances` that it ran there, and its `mean_rank` among `n_rivals`.
        test: a pandas table of the `untuned` and the `tuned` score, for each problem and seed that
            the races never saw.
        indicator: the name of that score.
        p_value: of the two-sided sign test on those pairs.
        n_runs: how many runs it all took.
        verdict: the test in words.

    Examples:
        >>> options = {"problems": ["schaffer"], "max_evals": 80, "max_runs": 60, "key": 0}
        >>> tuned = mo.tune(mo.NSGA2(pop_size=8), {"mutation_eta": mo.Real(1, 100)}, **options)
        >>> list(tuned.test.columns)
        ['problem', 'seed', 'untuned', 'tuned']
    """

    best: Algorithm
    table: Any
    test: Any
    indicator: str
    p_value: float
    n_runs: int
    verdict: str

    def __repr__(self) -> str:
        medians = self.test.groupby("problem", sort=False)[["untuned", "tuned"]].median()
        return (
            f"best of {len(self.table):,} candidates, after {self.n_runs:,} runs: "
            f"{cells.label_of(self.best)}\n{Table.of(medians, f'Median {self.indicator}.')}\n"
            f"{self.verdict}"
        )


def tune(
    algorithm: Algorithm | str,
    settings: Mapping[str, Any],
    *,
    problems: Any,
    max_evals: Any,
    max_runs: int,
    key: Any = 0,
    test_problems: Any = None,
    indicator: str | None = None,
    folder: Any = None,
    ray: str | None = None,
    progress: bool | None = None,
    accept_changes: bool = False,
) -> Tuning:
    """Find good settings for a family of problems by iterated racing.

    Candidates that differ only in numeric settings share one compilation.

    Args:
        algorithm: the untuned algorithm, or its name.
        settings: for each name a `Real`, `Integer`, `Ordinal`, `Choice` or list. A dotted
            name reaches a nested setting, and counts only where the chosen operator has it.
        problems: problems or benchmark names, as in `Study`.
        max_evals: the budget of a run, or a function of the problem.
        max_runs: the most runs to make. A tenth of them tests the winner.
        key: an int or a JAX key.
        test_problems: where to test the winner. By default a random quarter of `problems` is kept
            out of the races; of a single problem, only seeds are.
        indicator: what to optimise, by its name in `Study`; by default a study's first.
        folder: where to store the runs. The same call then goes on where it stopped.
        ray: a Ray cluster's address, or "local".
        progress: show a progress bar; by default on a terminal.
        accept_changes: keep using stored runs whose code has changed, as after an upgrade.

    Examples:
        >>> options = {"problems": ["schaffer"], "max_evals": 80, "max_runs": 60, "key": 0}
        >>> tuned = mo.tune(mo.NSGA2(pop_size=8), {"mutation_eta": mo.Real(1, 100)}, **options)
        >>> 1 <= tuned.best.mutation_eta <= 100
        True
    """
    base = check_algorithm(algorithms.get(algorithm) if isinstance(algorithm, str) else algorithm)
    rng = np.random.default_rng(np.asarray(key_words(key)))
    racing, testing = _split(cells.labelled_problems(problems), test_problems, rng)
    max_runs = whole_number("max_runs", max_runs, max(_FEWEST_RUNS, 4 * len(testing)), MAX_RUNS)
    (indicator,) = indicators_for([*racing.values(), *testing.values()], indicator and [indicator])[
        :1
    ]
    n_pairs = np.clip(_TEST_SHARE * max_runs / 2, _FEWEST_PAIRS, _MOST_PAIRS)
    n_seeds, first_seed = max(round(n_pairs / len(testing)), 1), int(rng.integers(2**30))
    sampler, n_tests = Sampler(base, settings, rng), 2 * n_seeds * len(testing)

    def test_of(**rivals: Algorithm) -> Study:
        seeds = range(first_seed, first_seed + n_seeds)
        return Study(
            problems=testing,
            algorithms=rivals,
            seeds=seeds,
            max_evals=max_evals,
            indicators=[indicator],
        )

    for error in test_of(untuned=base).dry_run().errors:
        raise ValueError(f"cannot run {error}")
    show = sys.stderr.isatty() if progress is None else progress
    with contextlib.ExitStack() as stack:
        store = Folder(
            stack.enter_context(tempfile.TemporaryDirectory()) if folder is None else folder
        )
        if (store.path / "candidates.csv").exists() and not (store.path / "tuning.json").exists():
            raise FileExistsError(
                f"{store.path / 'candidates.csv'} is not a tuning's; name another folder"
            )
        stack.enter_context(connected(ray) if ray else contextlib.nullcontext())
        bar = stack.enter_context(progress_bar(show, max_runs, "runs"))
        trials = Trials(
            store,
            racing,
            first_seed + n_seeds,
            max_evals,
            indicator,
            ray,
            accept_changes,
            bar.update,
        )
        stack.callback(trials.close)
        races = Races(sampler, trials.costs, rng)
        elites = races.run(max_runs - n_tests)
        table = _table(races, elites)
        if elites[0].error:
            raise ValueError(f"no candidate could run on every problem: {elites[0].error}")
        write_bytes(store.path / "candidates.csv", as_csv(table))
        study = test_of(untuned=base, tuned=elites[0].algorithm)
        runs = study.run(
            store.path / "test", ray=ray, progress=False, accept_changes=accept_changes
        ).table
        bar.update(n_tests)
    test = runs.pivot(index=["problem", "seed"], columns="algorithm", values=indicator)
    test = test[["untuned", "tuned"]].rename_axis(columns=None).reset_index()
    p_value, verdict = _judged(test, indicator, racing is testing)
    return Tuning(
        elites[0].algorithm, table, test, indicator, p_value, races.n_runs + n_tests, verdict
    )


def _split(problems: dict[str, Any], tested: Any, rng: np.random.Generator) -> tuple[dict, dict]:
    """Those for the races, shuffled, and those for the test."""
    labels = [list(problems)[i] for i in rng.permutation(len(problems))]
    if tested is not None:
        return {label: problems[label] for label in labels}, cells.labelled_problems(tested)
    if len(problems) == 1:
        return problems, problems
    n = max(round(_HELD_OUT * len(labels)), 1)
    held_out = {label: problem for label, problem in problems.items() if label in labels[:n]}
    return {label: problems[label] for label in labels[n:]}, held_out


def _table(races: Races, elites: list[Candidate]) -> Any:
    import pandas as pd

    def place(candidate: Candidate) -> tuple[Any, ...]:
        race, n_instances, mean_rank, _ = races.standings[candidate]
        return [*elites, candidate].index(candidate), -race, -n_instances, mean_rank

    rows = [
        {name: cells.shown(value) for name, value in each.values.items()}
        | races.standings[each]._asdict()
        | {"error": each.error}
        for each in sorted(races.standings, key=place)
    ]
    frame = pd.DataFrame(rows)
    return frame[sorted(frame, key=lambda name: name in (*Standing._fields, "error"))]


def _judged(test: Any, indicator: str, is_same_problem: bool) -> tuple[float, str]:
    from scipy import stats

    sign = -1 if INDICATORS[indicator].larger_is_better else 1
    untuned, tuned = ((sign * test[name]).fillna(np.inf) for name in ("untuned", "tuned"))
    wins, losses = int((tuned < untuned).sum()), int((tuned > untuned).sum())
    p_value = float(stats.binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0
    outcome = "no clear difference" if p_value >= 0.05 else "better" if wins > losses else "worse"
    unseen = "seeds" if is_same_problem else "problems and seeds"
    return p_value, (
        f"On {unseen} that the races never saw, the tuned algorithm won {wins} and lost {losses} "
        f"of {len(test)} pairs of runs: {outcome} (sign test, p = {p_value:.2g})."
    )
