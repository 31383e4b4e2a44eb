"""The runs of a tuning. They are made, stored and found again as a study's are."""

import contextlib
import json
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmo.core.digest import digest
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import is_static
from jaxmo.core.settings import every_setting
from jaxmo.problems import coco
from jaxmo.run.job import Plan
from jaxmo.store import fingerprint
from jaxmo.store.files import check_format, write_bytes
from jaxmo.study.analysis.scores import INDICATORS, Scoring
from jaxmo.study.design.cells import Cell, CellMaker, identity, shown
from jaxmo.study.running.batches import Batch, run_locally
from jaxmo.study.running.cluster import run_on_ray
from jaxmo.study.running.folder import Folder
from jaxmo.study.tuning.candidates import Candidate

FORMAT, VERSION = "jaxmo tuning", 1


class Journal:
    """`tuning.json`: the code that made the stored runs, for each problem and program."""

    def __init__(self, store: Folder, accept_changes: bool) -> None:
        self._path, self._accept_changes = store.path / "tuning.json", accept_changes
        self._header = {"format": FORMAT, "version": VERSION}
        stored: Any = json.loads(self._path.read_text()) if self._path.exists() else self._header
        check_format(stored, FORMAT, VERSION, str(self._path))
        self._codes: dict[str, Any] = dict(stored.get("codes", {}))
        self._has_warned = self._is_stale = False

    def adopt(self, cell: Cell) -> None:
        """Give the cell the key of its stored runs, if changes of code are accepted."""
        parts, every = cell.record["parts"], every_setting(cell.algorithm)
        sizes = [
            (name, shown(value))
            for name, value, _, f in every
            if is_static(f) or "part" in f.metadata
        ]
        place = digest([cell.record["problem"], cell.record["class"], str(sizes)])
        code = {
            name: parts[name]
            for name in parts.keys()
            & {*fingerprint.CODE_PARTS, fingerprint.HOST, fingerprint.VERSIONED_HOST}
        }
        earlier = self._codes.get(place, code)
        changed = fingerprint.changes(earlier, code)
        if not changed or (
            self._accept_changes and fingerprint.HOST not in earlier.keys() - code.keys()
        ):
            code = earlier
        elif not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"what changed since the stored runs: {', '.join(changed)}. They stay, but the "
                "tuning starts anew; accept_changes=True would have continued from them",
                stacklevel=2,
            )
        self._is_stale |= self._codes.get(place) != code
        self._codes[place], cell.record["key"] = code, identity(parts | code)

    def save(self) -> None:
        if self._is_stale:
            write_bytes(self._path, json.dumps(self._header | {"codes": self._codes}).encode())
            self._is_stale = False


class Trials:
    """Instance i is the i-th of the problems, taken in turn, with the seed `first_seed + i`."""

    def __init__(
        self,
        store: Folder,
        problems: dict[str, Problem],
        first_seed: int,
        max_evals: Any,
        indicator: str,
        ray: str | None,
        accept_changes: bool,
        on_runs: Callable[[int], Any],
    ) -> None:
        self._store, self._problems, self._labels = store, problems, list(problems)
        self._first_seed, self._max_evals, self._indicator = first_seed, max_evals, indicator
        self._ray, self._on_runs = ray, on_runs
        self._maker, self._journal = (
            CellMaker(0, None, accept_changes),
            Journal(store, accept_changes),
        )
        self._cells: dict[tuple[str, Candidate], Cell] = {}
        self._costs: dict[int, dict[Candidate, float]] = {}
        self._true_fronts: dict[Any, np.ndarray] = {}
        store.scan()

    def costs(self, candidates: Sequence[Candidate], instances: Sequence[int]) -> np.ndarray:
        """`(instances, candidates)`. Infinite for one that failed, or found nothing feasible."""
        wanted = {
            i: [c for c in candidates if c not in self._costs.setdefault(i, {})] for i in instances
        }
        wanted = {i: new for i, new in wanted.items() if new}
        self._run(
            [(self._cell(i, c), self._first_seed + i) for i, new in wanted.items() for c in new]
        )
        for i in wanted:  # all again, as without a true front the scale follows from those present
            self._costs[i] = dict(zip(candidates, self._scored(i, candidates), strict=True))
        for i in wanted:
            for candidate in candidates:
                candidate.error = candidate.error or self._cell(i, candidate).record["error"] or ""
        return np.array([[self._costs[i][c] for c in candidates] for i in instances])

    def _label(self, instance: int) -> str:
        return self._labels[instance % len(self._labels)]

    def _cell(self, instance: int, candidate: Candidate) -> Cell:
        if (at := (label := self._label(instance), candidate)) not in self._cells:
            if candidate.algorithm is None:
                return Cell({"error": candidate.error})
            given = {"candidate": candidate.algorithm}, {"candidate": self._max_evals}
            (cell,) = self._maker.cells(label, self._problems[label], *given)[1]
            if not cell.record["error"]:
                self._journal.adopt(cell)
            cell.record = {name: cell.record.get(name) for name in ("key", "max_evals", "error")}
            self._cells[at] = cell
        return self._cells[at]

    def _run(self, runs: list[tuple[Cell, int]]) -> None:
        groups: dict[Any, list[tuple[Cell, int]]] = {}
        for cell, seed in runs:
            if not cell.record["error"] and seed not in self._store.runs.get(
                cell.record["key"], ()
            ):
                groups.setdefault((cell.program, cell.record["max_evals"]), []).append((cell, seed))
        batches = [
            Batch(
                [cell for cell, _ in group],
                np.array([*enumerate(seed for _, seed in group)]),
                Plan(),
                {},
            )
            for group in groups.values()
        ]
        self._on_runs(len(runs) - sum(map(len, batches)))
        self._journal.save()
        outcomes = run_on_ray(batches, self._ray) if self._ray and batches else run_locally(batches)
        with self._store.adding_chunks() as add_chunk, contextlib.closing(outcomes):
            for outcome in outcomes:
                outcome.keep(add_chunk)
                self._on_runs(len(outcome.runs))

    def _scored(self, instance: int, candidates: Sequence[Candidate]) -> list[float]:
        problem, seed = self._problems[self._label(instance)], self._first_seed + instance
        keys = (self._cell(instance, candidate).record.get("key", "") for candidate in candidates)
        runs = [self._store.runs.get(key, {}).get(seed) for key in keys]
        found = {i: run.f for i, run in enumerate(runs) if run and run.is_feasible}
        costs, fronts = np.full(len(runs), np.inf), list(found.values())
        if not fronts:
            return costs.tolist()
        if (true := problem.true_front) and true not in self._true_fronts:
            self._true_fronts[true] = np.asarray(true.fn(1000), float)
        given = self._true_fronts.get(true), fronts[0].shape[1], problem.maximize, None
        scores = Scoring.of(fronts, *given, coco.reference(problem)).score(self._indicator, fronts)
        costs[list(found)] = -scores if INDICATORS[self._indicator].larger_is_better else scores
        return np.where(np.isnan(costs), np.inf, costs).tolist()
