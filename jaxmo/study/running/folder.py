"""The study folder.

Every file but `study.json` and `table.parquet` is named by the hash of its content and never
changes. So damage shows, folders merge by copying, and processes need no lock.
"""

import collections
import concurrent.futures
import contextlib
import functools
import hashlib
import io
import json
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmo.store import migrations
from jaxmo.store.files import check_format, write_bytes
from jaxmo.study.running import chunks

FORMAT, VERSION = "jaxmo study", 3
_N_WRITERS = 3
_INDEXING = threading.Lock()
_NOT_INDEXED = ("x", "g", "history_f")
_HASHED = {"chunks": ".npz", "references": ".npz"}
_HASHED |= dict.fromkeys(["definitions", "imports", "waivers"], ".json")


class Stored(NamedTuple):
    """One run: where it lies, and what a table needs of it."""

    chunk: str
    row: int
    n_evals: int
    n_failed: int
    f: np.ndarray
    is_feasible: bool


class Folder:
    def __init__(self, path: Any) -> None:
        self.path = Path(path)
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{path} is a file; a study needs a folder")
        self.runs: dict[str, dict[int, Stored]] = {}  # by cell key, then by seed
        self.made_with: dict[str, dict[str, Any]] = {}  # by chunk
        self.seconds_a_run: dict[str, float] = {}  # by chunk
        self.chunk = functools.lru_cache(maxsize=4)(self._read_chunk)

    def scan(self) -> None:
        """Index every sound chunk that is not yet known."""
        for name, data in self._files("chunks", skip=self.made_with):
            self._index(name, data)

    def add_chunk(self, data: bytes) -> None:
        name = self._write("chunks", data)
        with _INDEXING:
            self._index(name, data)

    @contextlib.contextmanager
    def adding_chunks(self) -> Iterator[Callable[[bytes], None]]:
        """Gives an `add_chunk` that leaves the waiting for the disk to a few threads."""
        pending: collections.deque[concurrent.futures.Future] = collections.deque()

        def add(data: bytes) -> None:
            pending.append(writers.submit(self.add_chunk, data))
            while pending and (len(pending) > _N_WRITERS or pending[0].done()):
                pending.popleft().result()

        with concurrent.futures.ThreadPoolExecutor(_N_WRITERS) as writers:
            yield add
        for write in pending:
            write.result()

    def add_reference(self, front: np.ndarray) -> str:
        file = io.BytesIO()
        np.savez(file, f=front)
        return self._write("references", file.getvalue())

    def reference(self, name: str) -> np.ndarray:
        data = self._sound(self.path / "references" / f"{name}.npz")
        if data is None:
            raise ValueError(f"a true front in {self.path} is damaged; run the study again")
        return np.load(io.BytesIO(data))["f"]

    def define(self, definition: dict[str, Any]) -> None:
        """Make this the folder's study, and keep the one it replaces."""
        definition = json.loads(json.dumps({"format": FORMAT, "version": VERSION} | definition))
        earlier = self.definitions()
        if earlier and earlier[-1] | {"time": 0} == definition | {"time": 0}:
            definition = earlier[-1]
        data = json.dumps({"time": time.time()} | definition, indent=1).encode()
        self._write("definitions", data)
        write_bytes(self.path / "study.json", data)

    def definitions(self) -> list[dict[str, Any]]:
        """Every study that has run here, oldest first."""
        found = [json.loads(data) for _, data in self._files("definitions")]
        for definition in found:
            check_format(definition, FORMAT, VERSION, str(self.path))
        found = [each if each["version"] == VERSION else migrations.study(each) for each in found]
        return sorted(found, key=lambda definition: definition["time"])

    def add_import(self, record: dict[str, Any]) -> None:
        self._write("imports", json.dumps({"time": time.time()} | record).encode())

    def imports(self) -> list[dict[str, Any]]:
        return sorted(
            (json.loads(data) for _, data in self._files("imports")), key=lambda r: r["time"]
        )

    def waive(self, chunks: Iterable[str], reference: list[Any] | None) -> None:
        """Their runs are used on the user's word. `reference` is the evidence in their place."""
        waiver = {"chunks": sorted(set(chunks)), "reference": reference, "time": time.time()}
        self._write("waivers", json.dumps(waiver).encode())

    def waived(self) -> dict[str, Any]:
        """For each such chunk, its latest reference."""
        waivers = sorted(
            (json.loads(data) for _, data in self._files("waivers")), key=lambda w: w["time"]
        )
        return {name: waiver["reference"] for waiver in waivers for name in waiver["chunks"]}

    def merge(self, others: Iterable["Folder"]) -> None:
        for other in others:
            for kind in _HASHED:
                for _, data in other._files(kind):
                    self._write(kind, data)

    def require_ours(self) -> None:
        """Refuse to write over a `study.json` or `table.parquet` that is someone else's."""
        for name in ("study.json", "table.parquet"):
            if (self.path / name).exists() and not (self.path / "definitions").is_dir():
                raise FileExistsError(f"{self.path / name} is not a study's; name another folder")

    def _write(self, kind: str, data: bytes) -> str:
        name = _hash(data)
        path = self.path / kind / f"{name}{_HASHED[kind]}"
        if not path.exists() or path.read_bytes() != data:
            write_bytes(path, data)
        return name

    def _files(self, kind: str, skip: Any = ()) -> Iterator[tuple[str, bytes]]:
        for path in sorted((self.path / kind).glob(f"[0-9a-f]*{_HASHED[kind]}")):
            if path.stem not in skip and (data := self._sound(path)) is not None:
                yield path.stem, data

    def _sound(self, path: Path) -> bytes | None:
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            return None
        if _hash(data) == path.stem:
            return data
        warnings.warn(
            f"{path} is damaged and is ignored; running the study makes up for it", stacklevel=2
        )
        return None

    def _read_chunk(self, name: str) -> dict[str, np.ndarray]:
        return chunks.decode((self.path / "chunks" / f"{name}.npz").read_bytes(), name)[1]

    def _index(self, name: str, data: bytes) -> None:
        header, arrays = chunks.decode(data, str(self.path / "chunks" / name), _NOT_INDEXED)
        self.made_with[name], sizes = header["made_with"], arrays["size"]
        self.seconds_a_run[name] = header.get("seconds", np.nan) / len(sizes)
        starts = np.cumsum(sizes) - sizes
        feasible = (sizes > 0) & (np.append(arrays["violation"], [1.0])[starts] == 0)
        columns = [arrays[key].tolist() for key in ("cell", "seed", "n_evals", "n_failed")]
        rows = zip(*columns, chunks.split(arrays["f"], sizes), feasible.tolist(), strict=True)
        for row, (cell, seed, *values) in enumerate(rows):
            runs = self.runs.setdefault(header["keys"][cell], {})
            # Of two copies of a run, every reader takes the same.
            if seed not in runs or name < runs[seed].chunk:
                runs[seed] = Stored(name, row, *values)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
