"""The log of a costly function: a header, then one line of JSON an evaluation."""

import json
import math
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.aux import from_json, to_json
from jaxmo.store.files import check_format, make_folder, sync_folder
from jaxmo.store.functions import warn_of_edit

FORMAT, VERSION = "jaxmo evaluation log", 2


class Origin(NamedTuple):
    """The run that asked for a design ("" for none), and what it had spent before that step."""

    run: str
    n_evals: int


class Entry(NamedTuple):
    x: np.ndarray
    values: np.ndarray
    error: str | None
    origin: Origin | None  # version 1 has none
    aux: Any = None


Found = tuple[np.ndarray, Any]  # a design's values and other outputs


class EvaluationLog:
    """Lines are only ever appended, so a crash can cost at most the one being written.

    `about` must be as the header has it. `function` may move on, by a later line of its own.
    """

    def __init__(
        self, path: Any, about: dict[str, Any], function: dict[str, str], accept_changes: bool
    ) -> None:
        self.path, self._about = Path(path), about
        self.entries: list[Entry] = []
        self._news: dict[str, str] = {}  # for the file, ahead of the next evaluation
        lines = self.path.read_bytes().splitlines() if self.path.exists() else []
        if lines:
            self._follow(self._read(lines), function, accept_changes)
        else:
            make_folder(self.path.parent)
            self._append({"format": FORMAT, "version": VERSION} | about | function)
            sync_folder(self.path.parent)
        # An error may have been an outage, so only errors from now on are not tried again.
        self._known = {e.x.tobytes(): (e.values, e.aux) for e in self.entries if e.error is None}
        self._failed = {e.x.tobytes() for e in self.entries} - self._known.keys()
        self._unserved: dict[bytes, list[Found]] = {}
        self.n_entries = len(self.entries)  # with those added since
        for entry in reversed(self.entries):
            self._unserved.setdefault(entry.x.tobytes(), []).extend(
                [(entry.values, entry.aux)] * (not entry.error)
            )

    def find(self, x: np.ndarray) -> Found | None:
        return self._known.get(x.tobytes())

    def take(self, x: np.ndarray) -> Found | None:
        """For a noisy function: each result that was in the file serves once."""
        left = self._unserved.get(x.tobytes())
        return left.pop() if left else None

    def has_failed(self, x: np.ndarray) -> bool:
        return x.tobytes() in self._failed

    def has_tried(self, x: np.ndarray) -> bool:
        return x.tobytes() in self._known or self.has_failed(x)

    def remember(self, x: np.ndarray, values: np.ndarray, aux: Any) -> None:
        self._known[x.tobytes()] = values.copy(), aux

    def add(
        self,
        x: np.ndarray,
        values: np.ndarray,
        aux: Any,
        error: BaseException | None,
        origin: Origin | None,
    ) -> None:
        if self._news:
            self._append(self._news)
            self._news = {}
        # JSON has no NaN or infinity, so those are written as text.
        plain = [value if math.isfinite(value) else str(value) for value in values.tolist()]
        n_obj, origin = self._about["n_obj"], origin or Origin("", 0)
        entry = {"x": x.tolist(), "f": plain[:n_obj], "g": plain[n_obj:], **origin._asdict()}
        entry |= {} if aux is None else {"aux": to_json(aux)}
        self._append(entry if error is None else entry | {"error": repr(error)})
        self.n_entries += 1
        self.remember(x, values, aux)
        (self._failed.discard if error is None else self._failed.add)(x.tobytes())

    def _append(self, entry: dict[str, Any]) -> None:
        with self.path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            if file.read(1) not in (b"", b"\n"):  # a crash tore the last line
                file.write(b"\n")
            file.write(json.dumps(entry).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def _read(self, lines: list[bytes]) -> dict[str, Any]:
        """Fills `entries`; returns the header as later lines have left it."""
        header, n_damaged = self._header(lines[0]), 0
        for line in filter(bytes.strip, lines[1:]):
            try:
                fields = json.loads(line)
                if "function" in fields:
                    header |= fields
                    continue
                x = np.array(fields["x"], float).reshape(header["n_var"])
                values = np.array(fields["f"] + fields["g"], float)
                values = values.reshape(header["n_obj"] + header["n_con"])
                origin = Origin(fields["run"], fields["n_evals"]) if "run" in fields else None
                aux = from_json(fields.get("aux"))
                self.entries.append(Entry(x, values, fields.get("error"), origin, aux))
            except (ValueError, KeyError, TypeError):
                n_damaged += 1
        if n_damaged:
            warnings.warn(f"skipped {n_damaged} damaged line(s) of {self.path}", stacklevel=2)
        return header

    def _header(self, line: bytes) -> dict[str, Any]:
        try:
            header = dict(json.loads(line))
        except (ValueError, TypeError):
            header = {}
        if header.get("format") != FORMAT:
            raise ValueError(f"{self.path} is not an evaluation log; name another file")
        check_format(header, FORMAT, VERSION, str(self.path))
        if changed := [name for name, value in self._about.items() if header.get(name) != value]:
            raise ValueError(
                f"{self.path} was written with another {' and '.join(changed)}; name another file"
            )
        return header

    def _follow(self, header: dict[str, Any], function: dict[str, str], accept: bool) -> None:
        changed = [name for name in function if header.get(name, function[name]) != function[name]]
        has_results = any(entry.error is None for entry in self.entries)
        if changed and has_results and not accept:
            if changed != ["function"] or function["function_version"] == "None":
                raise ValueError(
                    f"{self.path} was written with another {changed[0]}, and is left as it is. "
                    "Name another file; or if the results still hold, go on with "
                    "accept_changes=True. With a version=, edits of the function are allowed"
                )
            warn_of_edit(str(self.path))
        if changed:
            self._append(function)
        elif "function" not in header:
            self._news = function
