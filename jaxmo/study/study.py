"""A study: algorithms by problems by seeds, run so that nothing is lost."""

import contextlib
import dataclasses
import functools
import itertools
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxmo.core.checks import float_dtype, whole_number
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import signature
from jaxmo.kernels import cache
from jaxmo.problems import coco
from jaxmo.problems.bbob import is_bbob
from jaxmo.run import memory
from jaxmo.run.options import MAX_EVALS, MAX_RECORDS, Options, archive_size, seed_array
from jaxmo.run.progress import progress_bar
from jaxmo.store import fingerprint
from jaxmo.study.analysis.results import StudyResults
from jaxmo.study.analysis.scores import indicators_for
from jaxmo.study.design import cells as making
from jaxmo.study.design.cells import Cell, Subject
from jaxmo.study.running.batches import Batch, run_locally
from jaxmo.study.running.chunks import feasible_front
from jaxmo.study.running.cluster import run_on_ray
from jaxmo.study.running.folder import Folder
from jaxmo.study.running.revisions import Revisions

MAX_RUNS, MAX_CELLS = 10_000_000, 200_000
_COCO_RECORDS = 20
_INDEX_BYTES = 600  # what the index and the table hold for each run, beside its objectives


@dataclasses.dataclass(frozen=True)
class DryRun:
    """What `Study.run` would do. Sizes are estimates, in bytes.

    A compilation is that of an algorithm for one shape of problem, unless the cache holds it.
    """

    n_runs: int
    n_stored: int
    n_evals: int
    n_compilations: int
    memory: int
    disk: int
    errors: tuple[str, ...]

    def __str__(self) -> str:
        lines = [
            f"runs          {self.n_runs:,} to do, {self.n_stored:,} already stored",
            f"evaluations   {self.n_evals:,}",
            f"compilations  {self.n_compilations:,}",
            f"memory        about {self.memory / 1e6:,.0f} MB, beside JAX itself",
            f"disk          at most {self.disk / 1e6:,.0f} MB",
        ]
        return "\n".join([*lines, *(f"cannot run    {error}" for error in self.errors)])


class Study:
    """Every algorithm on every problem with every seed.

    Args:
        problems: problems or benchmark names, as a list or as `{label: problem}`.
        algorithms: the same for algorithms. Each may be a function of the problem.
        seeds: a count, or a sequence of ints.
        max_evals: the budget of a run, a function of the problem, or `{algorithm label: either}`.
        indicators: the names of the table's score columns. By default "hypervolume" and "igd_plus",
            after "shortfall" if COCO has reference values for every problem.
        n_records: how many times to record each run's front, for convergence plots. By default
            never, or on bbob-biobj 20 times.
        keep_best: as in `optimize`.
        front_size: thin every front to this many points before it is scored.
        reference_size: how many points of a true front to score against, or a function of the
            problem.

    Examples:
        >>> study = mo.Study(problems=["zdt1"], algorithms=["nsga2"], seeds=3, max_evals=2000)
        >>> len(study.run("study").table)
        3
    """

    def __init__(
        self,
        *,
        problems: Any,
        algorithms: Any,
        seeds: int | Iterable[int],
        max_evals: Any,
        indicators: Sequence[str] | None = None,
        n_records: int | None = None,
        keep_best: int | None = None,
        front_size: int | None = None,
        reference_size: int | Callable[[Problem], int] = 1000,
    ) -> None:
        self.problems = making.labelled_problems(problems)
        self.algorithms = making.labelled_algorithms(algorithms, next(iter(self.problems.values())))
        self.seeds = np.unique(seed_array(seeds))
        n_cells = len(self.problems) * len(self.algorithms)
        whole_number("the number of problems times algorithms", n_cells, high=MAX_CELLS)
        whole_number("the number of runs in a study", n_cells * len(self.seeds), high=MAX_RUNS)
        self._budgets = {label: _budget(max_evals, label) for label in self.algorithms}
        self._indicators = indicators_for(list(self.problems.values()), indicators)
        if n_records is None:
            n_records = _COCO_RECORDS * all(map(is_bbob, self.problems.values()))
        self._n_records = whole_number("n_records", n_records, 0, MAX_RECORDS)
        self._keep_best = archive_size(keep_best)
        self._front_size = None if front_size is None else whole_number("front_size", front_size, 1)
        self._reference_sizes = [
            whole_number("reference_size", making.value_for(problem, reference_size), 2, 10**6)
            for problem in self.problems.values()
        ]

    def run(
        self,
        folder: Any,
        *,
        ray: str | None = None,
        shard: str | None = None,
        progress: bool | None = None,
        accept_changes: bool = False,
    ) -> StudyResults:
        """Do the runs that `folder` lacks, and return all of the study's results.

        Args:
            folder: where the study is stored.
            ray: a Ray cluster's address, or "local".
            shard: "K/N" does only the K-th of N slices, for K from 1 to N.
            progress: show a progress bar; by default on a terminal.
            accept_changes: keep using stored runs whose code has changed, as after an upgrade.
        """
        store, part = Folder(folder), _shard(shard)
        store.require_ours()
        subjects, cells = self._cells(store, accept_changes, may_evaluate=True)
        definition = self._definition(store, [subject.record for subject in subjects], cells)
        store.define(definition)
        batches = self._batches(store, cells, part)
        outcomes = run_on_ray(batches, ray) if ray and batches else run_locally(batches)
        show = sys.stderr.isatty() if progress is None else progress
        try:
            with (
                progress_bar(show, sum(map(len, batches)), "runs") as bar,
                store.adding_chunks() as add_chunk,
                contextlib.closing(outcomes),
            ):
                for outcome in outcomes:
                    outcome.keep(add_chunk)
                    bar.update(len(outcome.runs))
        finally:
            if sum(subject.leave_out_changed() for subject in subjects):
                store.define(definition)
        _share_errors(cells)
        if errors := _errors(cells):
            store.define(definition)
            warnings.warn(f"{len(errors)} cell(s) failed; the first is {errors[0]}", stacklevel=2)
        results = StudyResults(store, definition)
        if shard is None:
            results._save_table()
        return results

    def dry_run(
        self, folder: Any = None, *, shard: str | None = None, accept_changes: bool = False
    ) -> DryRun:
        """What `run` would do, if no file that a host function reads has changed.

        Nothing is compiled, evaluated or written to the folder. The arguments are those of `run`.
        """
        store = None if folder is None else Folder(folder)
        cells = self._cells(store, accept_changes, may_evaluate=False)[1]
        batches, working, kept, disk = [], 0, 0, 0
        for batch in self._batches(store, cells, _shard(shard)):
            try:
                batcher = batch.batcher
            except Exception as error:
                for cell in batch.cells:
                    cell.record["error"] = making.describe(error)
                continue
            batches.append(batch)
            working = max(working, batcher.working_bytes())
            kept += len(batch) * (memory.n_bytes(batcher.shapes.front.f) + _INDEX_BYTES)
            disk += len(batch) * memory.n_bytes((batcher.shapes.front, batcher.shapes.history))
        stored = (
            [] if store is None else [store.runs.get(c.record.get("key", ""), ()) for c in cells]
        )
        return DryRun(
            n_runs=sum(map(len, batches)),
            n_stored=sum(int(np.isin(self.seeds, list(seeds)).sum()) for seeds in stored),
            n_evals=sum(len(batch) * batch.max_evals for batch in batches),
            n_compilations=len({signature(batch.batcher.job) for batch in batches}),
            memory=working + kept,
            disk=disk,
            errors=tuple(_errors(cells)),
        )

    def _cells(
        self, store: Folder | None, accept_changes: bool, may_evaluate: bool
    ) -> tuple[list[Subject], list[Cell]]:
        to_be_matched = may_evaluate or bool(store and store.definitions())
        maker = making.CellMaker(self._n_records, self._keep_best, to_be_matched)
        subjects = list(itertools.starmap(maker.subject, self.problems.items()))
        revisions = store and Revisions(store, accept_changes, may_evaluate)
        if revisions:
            revisions.find_eras(subjects)
        cells = [
            maker.cell(subject, name, algorithm, self._budgets[name])
            for subject in subjects
            for name, algorithm in self.algorithms.items()
        ]
        if revisions:
            revisions.find_keys(subjects, cells)
        return subjects, cells

    def _definition(self, store: Folder, problems: list[dict], cells: list[Cell]) -> dict[str, Any]:
        @functools.cache
        def reference(front: Any, size: int) -> str:
            points = cache.remembered((front.fn, size), lambda: front.fn(size))
            return store.add_reference(np.asarray(points, float))

        for about, problem, size in zip(
            problems, self.problems.values(), self._reference_sizes, strict=True
        ):
            about["reference"] = problem.true_front and reference(problem.true_front, size)
            about |= {"coco": known} if (known := coco.reference(problem)) else {}
        is_count = self.seeds[-1] == len(self.seeds) - 1
        return {
            "made_with": fingerprint.versions() | {"precision": str(float_dtype())},
            "seeds": len(self.seeds) if is_count else self.seeds.tolist(),
            "indicators": self._indicators,
            "front_size": self._front_size,
            "n_records": self._n_records,
            "problems": problems,
            "cells": [cell.record for cell in cells],
        }

    def _batches(
        self, store: Folder | None, cells: list[Cell], shard: tuple[int, int]
    ) -> list[Batch]:
        groups: dict[Any, dict[str, Cell]] = {}
        for cell in cells:
            if not cell.record["error"]:
                group = groups.setdefault((cell.program, cell.record["max_evals"]), {})
                group.setdefault(cell.record["key"], cell)
        # Shards are stretches of equal evaluations, so that each compiles few of the programs.
        total = sum(len(group) * len(self.seeds) * budget for (_, budget), group in groups.items())
        record = feasible_front if self._n_records else None
        options = Options(record=record, n_records=self._n_records, keep_best=self._keep_best)
        batches, spent = [], 0
        for (_, budget), group in groups.items():
            runs = []
            for i, key in enumerate(group):
                stored = store.runs.get(key, {}) if store else {}
                place = (spent + budget * np.arange(len(self.seeds), dtype=float)) / total
                is_ours = np.floor(place * shard[1]) == shard[0] - 1
                seeds = self.seeds[is_ours & ~np.isin(self.seeds, list(stored))]
                runs.append(np.column_stack([np.full(len(seeds), i), seeds]))
                spent += budget * len(self.seeds)
            batches.append(Batch(list(group.values()), np.vstack(runs), options))
        return [batch for batch in batches if len(batch)]


def _budget(max_evals: Any, label: str) -> int | Callable[[Problem], int]:
    budget = max_evals.get(label) if isinstance(max_evals, Mapping) else max_evals
    if budget is None:
        raise ValueError(f"max_evals gives no budget for {label!r}")
    if callable(budget):
        return budget
    return whole_number("max_evals", budget, 1, MAX_EVALS)


def _share_errors(cells: list[Cell]) -> None:
    """Cells that differ only in their labels were run as one."""
    failed = {
        cell.record.get("key"): cell.record["error"] for cell in cells if cell.record["error"]
    }
    for cell in cells:
        cell.record["error"] = cell.record["error"] or failed.get(cell.record["key"])


def _errors(cells: list[Cell]) -> list[str]:
    records = (cell.record for cell in cells)
    return [f"{r['algorithm']} on {r['problem']}: {r['error']}" for r in records if r["error"]]


def _shard(text: str | None) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", "1/1" if text is None else str(text))
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise ValueError(f'shard takes "K/N" with K from 1 to N, as in "2/8", not {text!r}')
    return int(match[1]), int(match[2])
