"""Matching a study with the earlier ones of its folder."""

import collections
import warnings
from typing import Any, NamedTuple

from jaxmo.store import fingerprint
from jaxmo.store.functions import warn_of_edit
from jaxmo.study.design.cells import Cell, identity
from jaxmo.study.running.folder import Folder

Record = dict[str, Any]


class _Earlier(NamedTuple):
    record: Record
    revision: int
    made_with: dict[str, str]


def match_earlier(
    store: Folder, problems: list[Record], cells: list[Cell], accept_changes: bool
) -> None:
    """Give each problem and cell the key of its stored work, and say where there is none left."""
    earlier = _earlier(store)
    adopted = {identity(old.record["parts"]): old.record["key"] for old in earlier}
    by_place = collections.defaultdict(list)
    for old in reversed(earlier):
        by_place[_place(old.record)].append(old)
    notes, imported = [], {record["problem_key"] for record in store.imports()}
    claims: dict[str, list[tuple[Record, _Earlier]]] = collections.defaultdict(list)
    settled = set()
    for record, algorithm in [
        *((p, None) for p in problems),
        *((c.record, c.algorithm) for c in cells),
    ]:
        if "key" not in record:
            continue
        is_known = record["key"] in adopted or record["key"] in store.runs
        record["key"] = adopted.get(record["key"], record["key"])
        if is_known:
            settled.add(record["key"])
            continue
        versions = [
            (
                old,
                fingerprint.changes(
                    old.record["parts"], record["parts"], algorithm, old.record.get("settings")
                ),
            )
            for old in by_place[_place(record)]
        ]
        forgiven = fingerprint.CODE_PARTS if accept_changes else set()
        fitting = sorted((v for v in versions if set(v[1]) <= forgiven), key=lambda v: bool(v[1]))
        if fitting:
            claims[fitting[0][0].record["key"]].append((record, fitting[0][0]))
        elif versions and (algorithm or versions[0][0].record["key"] in imported):
            notes.append(_note(record, *versions[0]))
    for key, claimants in claims.items():
        # Cells that were run as one and now differ: the runs can be those of one at most.
        is_disputed = key in settled or len({record["key"] for record, _ in claimants}) > 1
        for record, old in claimants:
            if is_disputed and "algorithm" in record:
                notes.append(_note(record, old, ["it is no longer the same as another cell"]))
                continue
            record["key"] = key
            is_edited = fingerprint.is_edited(old.record["parts"], record["parts"])
            if is_edited and "algorithm" in record and not accept_changes:
                warn_of_edit(f"the runs on {record['problem']}")
    if notes:
        warnings.warn(f"{len(notes)} cell(s) have changed and start anew. {notes[0]}", stacklevel=4)


def _earlier(store: Folder) -> list[_Earlier]:
    """Oldest first. A record without a host function's identity yields to one that has it."""
    found = [
        _Earlier(old, revision, definition["made_with"])
        for revision, definition in enumerate(store.definitions(), 1)
        for old in definition["problems"] + definition["cells"]
        if "key" in old and ("label" in old or old["key"] in store.runs)
    ]

    def has_identity(old: _Earlier) -> bool:
        return (
            not old.record["parts"]
            .keys()
            .isdisjoint([fingerprint.HOST, fingerprint.VERSIONED_HOST])
        )

    identified = {old.record["key"] for old in found if has_identity(old)}
    return [old for old in found if has_identity(old) or old.record["key"] not in identified]


def _note(record: Record, old: _Earlier, changed: list[str]) -> str:
    what = f"{record['algorithm']} on" if "algorithm" in record else "the fronts added to"
    only_code = set(changed) <= fingerprint.CODE_PARTS
    return (
        f"For {what} {_place(record)[0]}, what changed: {', '.join(changed)}"
        f"{fingerprint.upgrade_note(old.made_with)}. The old runs stay: "
        f"load_study(folder, revision={old.revision}) opens them"
    ) + ", and accept_changes=True continues from them" * only_code


def _place(record: Record) -> tuple[str, ...]:
    return (record["label"],) if "label" in record else (record["problem"], record["algorithm"])
