"""The runs that share a program and a budget, and running them on this machine."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Generator
from typing import Any

import jax
import numpy as np

from jaxmo.run import memory
from jaxmo.run.batches import Batcher, Chunk
from jaxmo.run.options import Options
from jaxmo.store import fingerprint
from jaxmo.study.design.cells import Cell, describe
from jaxmo.study.running import chunks

# Buffers of this size are used again; the system would clear larger ones for every file.
_FILE_BYTES = 2**23


@dataclasses.dataclass
class Batch:
    """`runs` is `(n, 2)`: each run's place in `cells`, and its seed."""

    cells: list[Cell]
    runs: np.ndarray
    options: Options
    earlier: dict[str, Any]  # how stored runs of these cells were made

    def __len__(self) -> int:
        return len(self.runs)

    @property
    def max_evals(self) -> int:
        return self.cells[0].record["max_evals"]

    @functools.cached_property
    def batcher(self) -> Batcher:
        # Another width would round differently from the stored runs.
        same_device = self.earlier.get("device") == jax.local_devices()[0].device_kind
        problems, algorithms = zip(*((c.problem, c.algorithm) for c in self.cells), strict=True)
        objectives = [cell.objective for cell in self.cells]
        width = self.earlier["batch_width"] if same_device else None
        return Batcher(
            problems,
            algorithms,
            self.max_evals,
            self.options,
            objectives=objectives if any(objectives) else None,
            without=("state", "population"),
            width=width,
        )

    def files(self, start: int, chunk: Chunk) -> list[tuple[slice, bytes]]:
        """The chunk that begins at run `start` as files, each with its rows of `runs`."""
        n, files = len(chunk.results), []
        size = max(_FILE_BYTES // memory.n_bytes(self.batcher.shapes), 1)
        for first in range(0, n, size):
            part = jax.tree.map(operator.itemgetter(slice(first, first + size)), chunk.results)
            rows, seconds = (
                slice(start + first, start + first + len(part)),
                chunk.seconds * len(part) / n,
            )
            files.append((rows, self.encode(self.runs[rows], Chunk(part, seconds, chunk.width))))
        return files

    def encode(self, runs: np.ndarray, chunk: Chunk) -> bytes:
        about = fingerprint.versions() | {
            "device": self.batcher.devices[0].device_kind,
            "precision": str(chunk.results.front.f.dtype),
            "batch_width": chunk.width,
        }
        keys = np.array([cell.record["key"] for cell in self.cells])[runs[:, 0]]
        return chunks.encode(keys, runs[:, 1], chunk.results, chunk.seconds, about)


@dataclasses.dataclass
class Outcome:
    """What became of some runs of a batch: a chunk, or an error."""

    batch: Batch
    runs: np.ndarray
    data: bytes | None = None
    error: str | None = None

    def keep(self, add_chunk: Callable[[bytes], None]) -> None:
        """Store the chunk, or note the error in its cells."""
        if self.data is not None:
            add_chunk(self.data)
        for i in np.unique(self.runs[:, 0]) if self.error else ():
            self.batch.cells[i].record["error"] = self.error


def for_batcher(runs: np.ndarray) -> np.ndarray:
    """A cell's place is that of both its problem and its algorithm."""
    return runs[:, [0, 0, 1]]


def run_locally(batches: list[Batch]) -> Generator[Outcome, None, None]:
    for batch in batches:
        left = np.ones(len(batch), bool)
        try:
            for files in batch.batcher.run(for_batcher(batch.runs), batch.files):
                for rows, data in files:
                    left[rows] = False
                    yield Outcome(batch, batch.runs[rows], data)
        except Exception as error:
            runs = batch.runs[left]
            owners = np.unique(runs[:, 0])
            if len(owners) == 1 or "batcher" not in vars(batch):
                yield Outcome(batch, runs, error=describe(error))
            else:  # cell by cell, so that only the one at fault is lost
                yield from run_locally(
                    [dataclasses.replace(batch, runs=runs[runs[:, 0] == i]) for i in owners]
                )
