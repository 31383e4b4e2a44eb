"""The log of a costly function: a header, then one line of JSON an evaluation."""

import json
import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

FORMAT, VERSION = "jaxmo evaluation log", 1


class EvaluationLog:
    """Lines are only ever appended, so a crash can cost at most the one being written."""

    def __init__(self, path: Any, about: dict[str, Any]) -> None:
        self._path, self._n_obj = Path(path), about["n_obj"]
        self._known: dict[bytes, np.ndarray] = {}
        header = {"format": FORMAT, "version": VERSION} | about
        lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        if not lines:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._append(header)
            return
        self._check(lines[0], header)
        raised: dict[bytes, np.ndarray] = {}
        n_damaged = 0
        for line in filter(bytes.strip, lines[1:]):
            try:
                entry = json.loads(line)
                x, values = np.array(entry["x"], float), np.array(entry["f"] + entry["g"], float)
                values = values.reshape(about["n_obj"] + about["n_con"])
            except (ValueError, KeyError, TypeError):
                n_damaged += 1
            else:
                (raised if "error" in entry else self._known)[x.tobytes()] = values
        # If every design raised, the function was broken, and they deserve another try.
        self._known = raised | self._known if self._known else {}
        if n_damaged:
            warnings.warn(f"skipped {n_damaged} damaged line(s) of {path}", stacklevel=2)

    def find(self, x: np.ndarray) -> np.ndarray | None:
        return self._known.get(x.tobytes())

    def add(self, x: np.ndarray, values: np.ndarray, error: BaseException | None) -> None:
        # JSON has no NaN or infinity, so those are written as text.
        plain = [value if math.isfinite(value) else str(value) for value in values.tolist()]
        entry: dict[str, Any] = {
            "x": x.tolist(),
            "f": plain[: self._n_obj],
            "g": plain[self._n_obj :],
        }
        self._append(entry if error is None else entry | {"error": repr(error)})
        if error is None or self._known:
            self._known[x.tobytes()] = values.copy()

    def _append(self, entry: dict[str, Any]) -> None:
        with self._path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            if file.read(1) not in (b"", b"\n"):  # a crash tore the last line
                file.write(b"\n")
            file.write(json.dumps(entry).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def _check(self, line: bytes, header: dict[str, Any]) -> None:
        try:
            found = dict(json.loads(line))
        except (ValueError, TypeError):
            found = {}
        if found.get("format") != FORMAT:
            raise ValueError(f"{self._path} is not an evaluation log; name another file")
        changed = [name for name in header if found.get(name) != header[name]]
        if changed:
            raise ValueError(
                f"{self._path} was written with another {' and '.join(changed)}; name another file"
            )
