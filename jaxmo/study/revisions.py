"""Matching a study with the earlier ones of its folder."""

import warnings
from typing import Any

from jaxmo.run import fingerprint
from jaxmo.study.cells import identity
from jaxmo.study.folder import Folder

Record = dict[str, Any]


def match_earlier(
    store: Folder, problems: list[Record], cells: list[Record], accept_changes: bool
) -> None:
    """Say what has changed since stored runs were made, or with consent adopt them."""
    adopted, last = {}, {}
    for revision, definition in enumerate(store.definitions(), 1):
        for old in definition["problems"] + definition["cells"]:
            if "key" in old and ("label" in old or old["key"] in store.runs):
                adopted[identity(old["parts"])] = old["key"]
                last[_place(old)] = old, revision, definition["made_with"]
    notes, imported = [], {record["problem_key"] for record in store.imports()}
    for record in (record for record in problems + cells if "key" in record):
        record["key"] = adopted.get(record["key"], record["key"])
        if _place(record) not in last or record["key"] in store.runs:
            continue
        old, revision, made_with = last[_place(record)]
        changed = fingerprint.changes(old["parts"], record["parts"])
        only_code = set(changed) <= fingerprint.CODE_PARTS
        if only_code and accept_changes:
            record["key"] = old["key"]
        elif changed and (old["key"] in store.runs or old["key"] in imported):
            what = f"{record['algorithm']} on" if "algorithm" in record else "the fronts added to"
            offer = ", and accept_changes=True continues from them" if only_code else ""
            notes.append(
                f"For {what} {_place(record)[0]}, what changed: {', '.join(changed)}"
                f"{fingerprint.upgrade_note(made_with)}. The old runs stay: "
                f"load_study(folder, revision={revision}) opens them{offer}"
            )
    if notes:
        warnings.warn(f"{len(notes)} cell(s) have changed and start anew. {notes[0]}", stacklevel=4)


def _place(record: Record) -> tuple[str, ...]:
    return (record["label"],) if "label" in record else (record["problem"], record["algorithm"])
