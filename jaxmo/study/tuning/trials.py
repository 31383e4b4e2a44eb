"""The runs of a tuning. They are made, stored and found again as a study's are."""

import contextlib
import json
import uuid
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmo.core.digest import digest
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import is_static
from jaxmo.core.settings import every_setting
from jaxmo.problems import coco
from jaxmo.run.options import Options
from jaxmo.store import fingerprint, migrations
from jaxmo.store.files import check_format, write_bytes
from jaxmo.store.fingerprint import ALGORITHM_CODE, IDENTITY, REPAIR, TRACE
from jaxmo.study.analysis.scores import INDICATORS, Scoring
from jaxmo.study.design.cells import ERA, Cell, CellMaker, Subject, key_of, shown
from jaxmo.study.running.batches import Batch, run_locally
from jaxmo.study.running.cluster import run_on_ray
from jaxmo.study.running.folder import Folder
from jaxmo.study.running.revisions import holds
from jaxmo.study.tuning.candidates import Candidate

FORMAT, VERSION = "jaxmo tuning", 2
_CODE = TRACE, fingerprint.VERSION, IDENTITY, REPAIR, ALGORITHM_CODE


class Journal:
    """`tuning.json`: for each problem and program the code that made the stored runs.

    What stands for that code in the keys of the runs is `in_key`.
    """

    def __init__(self, store: Folder, accept_changes: bool) -> None:
        self._store, self._accept_changes = store, accept_changes
        self._path, self._header = (
            store.path / "tuning.json",
            {"format": FORMAT, "version": VERSION},
        )
        self._text = self._path.read_text() if self._path.exists() else json.dumps(self._header)
        stored = json.loads(self._text)
        check_format(stored, FORMAT, VERSION, str(self._path))
        stored = stored if stored["version"] == VERSION else migrations.tuning(stored)
        self._places: dict[str, Any] = stored.get("places", {})
        self._confirmed: set[str] = set()  # problems
        self._has_warned = False
        if accept_changes:
            store.waive(store.made_with, None)

    def adopt(self, subject: Subject, cell: Cell) -> None:
        """Gives the cell the key of its stored runs, unless the code that made them has changed."""
        label, every = cell.record["problem"], every_setting(cell.algorithm)
        sizes = [
            (name, shown(v)) for name, v, _, f in every if is_static(f) or "part" in f.metadata
        ]
        place = digest([label, cell.record["class"], str(sizes)])
        parts = subject.record["parts"] | cell.record["parts"]
        code = {name: parts[name] for name in _CODE if name in parts}
        numbers = {name: value for name, value in parts.items() if name not in (*_CODE, ERA)}
        earlier = self._places.get(place)
        changed = fingerprint.changes(earlier["parts"], code) if earlier else []
        if self._accept_changes and fingerprint.are_code(changed):
            changed = []
        if earlier and not changed:
            fingerprint.keep_left_out(earlier["parts"], code)
            key = key_of(numbers | earlier["in_key"])
            if fingerprint.needs_evidence(earlier["parts"], code) and key in self._store.runs:
                is_due = label not in self._confirmed and not self._accept_changes
                if is_due and not holds(self._store, subject, [key], False):
                    changed = [fingerprint.Witness.CHANGE]
                    places = self._places.items()
                    self._places = {at: p for at, p in places if p["problem"] not in (label, None)}
                self._confirmed.add(label)
        if changed and not self._has_warned:
            self._has_warned = True
            offer = "; accept_changes=True would have continued from them"
            warnings.warn(
                f"what changed since the stored runs: {', '.join(changed)}. They stay, but the "
                f"tuning starts anew{offer * fingerprint.are_code(changed)}",
                stacklevel=2,
            )
        is_kept = earlier and not changed
        in_key = earlier["in_key"] if is_kept else {ERA: uuid.uuid4().hex}  # type: ignore[index]
        self._places[place] = {"problem": label, "parts": code, "in_key": in_key}
        cell.record["key"] = key_of(numbers | in_key)

    def save(self) -> None:
        if (text := json.dumps(self._header | {"places": self._places})) != self._text:
            write_bytes(self._path, text.encode())
            self._text = text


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
        store.scan()
        self._maker, self._journal = CellMaker(0, None), Journal(store, accept_changes)
        self._subjects = {
            label: self._maker.subject(label, each) for label, each in problems.items()
        }
        self._cells: dict[tuple[str, Candidate], Cell] = {}
        self._costs: dict[int, dict[Candidate, float]] = {}
        self._true_fronts: dict[Any, np.ndarray] = {}

    def close(self) -> None:
        for subject in self._subjects.values():
            subject.leave_out_changed()
        self._journal.save()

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
            subject = self._subjects[label]
            cell = self._maker.cell(subject, "candidate", candidate.algorithm, self._max_evals)
            if not cell.record["error"]:
                self._journal.adopt(subject, cell)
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
                Options(),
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
