"""Matching a study with the earlier ones of its folder."""

import collections
import contextlib
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.digest import digest
from jaxmo.host.evaluator import Evaluator
from jaxmo.store import fingerprint, migrations
from jaxmo.store.fingerprint import IDENTITY, SETTINGS, TRACE, Parts
from jaxmo.study.design.cells import ERA, Cell, Subject, describe, key_of
from jaxmo.study.running import chunks
from jaxmo.study.running.folder import Folder

Record = dict[str, Any]


class _Earlier(NamedTuple):
    record: Record
    revision: int
    made_with: dict[str, str]

    @property
    def parts(self) -> Parts:
        return {ERA: ""} | self.record["parts"]


class Revisions:
    """First `find_eras` of the problems, then `find_keys` of their cells."""

    def __init__(self, store: Folder, accept_changes: bool, may_evaluate: bool) -> None:
        self._store, self._accept_changes, self._may_evaluate = store, accept_changes, may_evaluate
        store.scan()
        self._earlier = _earlier(store)
        self._by_place: dict[tuple[str, ...], list[_Earlier]] = collections.defaultdict(list)
        for old in reversed(self._earlier):
            self._by_place[_place(old.record)].append(old)
        self._new_eras: dict[str, list[str]] = {}  # by problem, what has changed

    def find_eras(self, subjects: list[Subject]) -> None:
        """Each goes on in the latest era of its function, if the evidence bears that out."""
        used = {(old.record.get("problem"), old.parts[ERA]) for old in self._earlier}
        for subject in subjects:
            label, parts = subject.record["label"], subject.record.get("parts")
            versions = self._by_place[label,]
            # An era that was begun, and in which nothing ran, must not hide the one before.
            versions = [old for old in versions if (label, old.parts[ERA]) in used] or versions
            if parts is None or not versions:
                continue
            changes = [self._changes(old, parts | {ERA: None}) for old in versions]
            fitting = self._fitting(versions, changes)
            if fitting is not None and not fingerprint.needs_evidence(fitting.parts, parts):
                subject.enter_era(fitting.parts[ERA])
            elif fitting is not None and self._holds(subject, fitting.parts):
                fingerprint.keep_left_out(fitting.parts, parts)
                subject.enter_era(fitting.parts[ERA])
            elif subject.error is None and (fitting is not None or IDENTITY in parts):
                self._new_eras[label] = [fingerprint.Witness.CHANGE] if fitting else changes[0]
                eras = {era for name, era in used if name == label}
                subject.enter_era(digest([parts[ERA], *sorted(eras)]))

    def find_keys(self, subjects: list[Subject], cells: list[Cell]) -> None:
        """Gives each problem and cell the key of its stored work, and says where there is none."""
        adopted = {key_of(old.parts): old.record["key"] for old in self._earlier}
        notes, imported = [], {record["problem_key"] for record in self._store.imports()}
        claims: dict[str, list[tuple[Record, _Earlier]]] = collections.defaultdict(list)
        settled = set()
        records = [(each.record, None) for each in subjects]
        for record, algorithm in [*records, *((cell.record, cell.algorithm) for cell in cells)]:
            if "key" not in record:
                continue
            is_known = record["key"] in adopted or record["key"] in self._store.runs
            record["key"] = adopted.get(record["key"], record["key"])
            if is_known:
                settled.add(record["key"])
                continue
            versions = self._by_place[_place(record)]
            changes = [self._changes(old, record["parts"], algorithm) for old in versions]
            if (fitting := self._fitting(versions, changes)) is not None:
                claims[fitting.record["key"]].append((record, fitting))
            elif versions and (algorithm or versions[0].record["key"] in imported):
                notes.append(self._note(record, versions[0], changes[0]))
        for key, claimants in claims.items():
            # Cells that were run as one and now differ: the runs can be those of one at most.
            is_disputed = key in settled or len({record["key"] for record, _ in claimants}) > 1
            for record, old in claimants:
                if is_disputed and "algorithm" in record:
                    notes.append(
                        self._note(record, old, ["it is no longer the same as another cell"])
                    )
                else:
                    record["key"] = key
        if notes:
            warnings.warn(
                f"{len(notes)} cell(s) have changed and start anew. {notes[0]}", stacklevel=4
            )

    def _changes(
        self, old: _Earlier, parts: Parts, algorithm: Algorithm | None = None
    ) -> list[str]:
        stored = old.parts
        if algorithm is not None:
            names = old.record.get("settings")
            stored[SETTINGS] = migrations.settings(stored[SETTINGS], [algorithm], names)
        changed = fingerprint.changes(stored, parts, algorithm)
        if parts[ERA] == "" and stored[ERA]:  # `changes` skips a part that is empty
            changed.append(ERA)
        return changed

    def _fitting(self, versions: list[_Earlier], changes: list[list[str]]) -> _Earlier | None:
        """The latest that is the same; or with `accept_changes`, that differs only in code."""
        pairs = list(zip(versions, changes, strict=True))
        same = [old for old, changed in pairs if not changed]
        waived = [
            old for old, changed in pairs if fingerprint.are_code(changed) and ERA not in changed
        ]
        return next(iter(same + waived * self._accept_changes), None)

    def _holds(self, subject: Subject, stored: Parts) -> bool:
        """A function that is out of order leaves its error in the subject."""
        cells = (
            old for old in self._earlier if old.record.get("problem") == subject.record["label"]
        )
        keys = {
            old.record["key"]: None
            for old in cells
            if old.parts[ERA] == stored[ERA] and _is_alike(old, subject)
        }
        if self._may_evaluate and self._accept_changes and IDENTITY not in stored:
            # Old folders may be opened without their simulator; the next run leaves the evidence.
            self._store.waive(
                (r.chunk for key in keys for r in self._store.runs[key].values()), None
            )
            return True
        try:
            return not self._may_evaluate or holds(self._store, subject, keys, self._accept_changes)
        except Exception as error:
            subject.error = describe(error)
            return True

    def _note(self, record: Record, old: _Earlier, changed: list[str]) -> str:
        what, label = "the fronts added to", _place(record)[0]
        if "algorithm" in record:
            what = f"{record['algorithm']} on"
        changed = [*self._new_eras.get(label, ()), *(part for part in changed if part != ERA)]
        return (
            f"For {what} {label}, what changed: {', '.join(dict.fromkeys(changed)) or TRACE}"
            f"{fingerprint.upgrade_note(old.made_with)}. The old runs stay: "
            f"load_study(folder, revision={old.revision}) opens them"
        ) + ", and accept_changes=True continues from them" * fingerprint.are_code(changed)


def holds(store: Folder, subject: Subject, keys: Iterable[str], accept_changes: bool) -> bool:
    """Whether the function still gives the values in a stored run of one of those cells."""
    problem, waived = subject.problem, store.waived()
    runs = [run for key in keys for run in store.runs[key].values()]
    run = min((r for r in runs if len(r.f)), key=lambda r: r.chunk in waived, default=None)
    if run is None or problem.noisy:
        return True
    arrays = store.chunk(run.chunk)
    x, f, g = (chunks.split(arrays[name], arrays["size"])[run.row] for name in "xfg")
    with Evaluator(problem).opened() if problem.is_host else contextlib.nullcontext() as evaluator:
        witness = evaluator.witness if evaluator else fingerprint.Witness.of_jax(problem)
        if accept_changes or waived.get(run.chunk, True) is None:
            store.waive((r.chunk for r in runs), witness.reference(x, np.hstack([f, g]), problem))
            return True
        if run.chunk in waived:
            return witness.confirms_reference(waived[run.chunk], problem)
        return witness.confirms(x, np.hstack([f, g]), problem)


def _is_alike(cell: _Earlier, subject: Subject) -> bool:
    """Whether it was run with the problem's present bounds and `args`."""
    current = {name: value for name, value in subject.record["parts"].items() if name != ERA}
    return fingerprint.are_code(fingerprint.changes(cell.parts, current))


def _earlier(store: Folder) -> list[_Earlier]:
    """Oldest first. A record that does not know its function yields to a later one of its key."""
    found = [
        _Earlier(old, revision, definition["made_with"])
        for revision, definition in enumerate(store.definitions(), 1)
        for old in definition["problems"] + definition["cells"]
        if "key" in old and ("label" in old or old["key"] in store.runs)
    ]
    identified = {old.record["key"] for old in found if old.parts.get(TRACE, "") is not None}
    return [
        old
        for old in found
        if old.parts.get(TRACE, "") is not None or old.record["key"] not in identified
    ]


def _place(record: Record) -> tuple[str, ...]:
    return (record["label"],) if "label" in record else (record["problem"], record["algorithm"])
