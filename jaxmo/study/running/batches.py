"""The runs that share a program and a budget, and running them on this machine."""

import collections
import contextlib
import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable, Generator, Iterator
from typing import Any

import jax
import numpy as np

from jaxmo.kernels.machine import n_cores
from jaxmo.run import memory
from jaxmo.run.batches import Batcher, Chunk
from jaxmo.run.options import Options
from jaxmo.run.threads import Work, on_threads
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
    n_planned: int = 0  # where `runs` holds only some of them

    def __len__(self) -> int:
        return len(self.runs)

    @property
    def is_host(self) -> bool:
        return self.cells[0].problem.is_host

    @property
    def max_evals(self) -> int:
        return self.cells[0].record["max_evals"]

    @functools.cached_property
    def batcher(self) -> Batcher:
        problems, algorithms = zip(*((c.problem, c.algorithm) for c in self.cells), strict=True)
        objectives = [cell.objective for cell in self.cells]
        return Batcher(
            problems,
            algorithms,
            self.max_evals,
            self.options,
            self.n_planned or len(self),
            objectives=objectives if any(objectives) else None,
            without=("state", "population"),
        )

    def outcomes(self, runs: np.ndarray, chunk: Chunk) -> list["Outcome"]:
        """The chunk of those runs, as files."""
        size, outcomes = max(_FILE_BYTES // memory.n_bytes(self.batcher.shapes), 1), []
        for first in range(0, len(runs), size):
            rows = slice(first, first + size)
            part = jax.tree.map(operator.itemgetter(rows), chunk.results)
            seconds = chunk.seconds * len(part) / len(runs)
            data = self.encode(runs[rows], Chunk(part, seconds, chunk.width))
            outcomes.append(Outcome(self, runs[rows], data))
        return outcomes

    def encode(self, runs: np.ndarray, chunk: Chunk) -> bytes:
        about = fingerprint.versions() | {
            "device": self.batcher.device.device_kind,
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
    """Those on JAX functions share the threads, so that none waits for the end of a batch."""
    by_threads: dict[int, collections.deque[Batch]] = collections.defaultdict(collections.deque)
    for batch in map(dataclasses.replace, batches):  # copies, which go with their programs
        try:
            by_threads[0 if batch.batcher.is_host else batch.batcher.n_workers].append(batch)
        except Exception as error:
            yield Outcome(batch, batch.runs, error=describe(error))
    on_host = by_threads.pop(0, ())
    for n_threads, own in by_threads.items():
        for outcomes in on_threads(_works(own), n_threads):
            yield from outcomes
    for batch in on_host:
        for runs in _by_cell(batch.runs):
            yield from _on_host(batch, runs)


def _works(batches: collections.deque[Batch]) -> Iterator[Work[list[Outcome]]]:
    """A chunk each. Later batches compile while earlier ones run."""
    n_in_all = sum(map(len, batches))
    while batches:
        for coming in itertools.islice(batches, 1 + n_cores()):
            with contextlib.suppress(Exception):  # its own chunks will meet the error, and keep it
                coming.batcher.compile(n_in_all)
        batch = batches.popleft()
        size = batch.batcher.chunk_size(n_in_all)
        for start in range(0, len(batch), size):
            yield functools.partial(_made, batch, batch.runs[start : start + size])


def _made(batch: Batch, runs: np.ndarray, *place: Any) -> list[Outcome]:
    try:
        return batch.outcomes(runs, batch.batcher.run_chunk(for_batcher(runs), *place))
    except Exception as error:
        if len(parts := _by_cell(runs)) == 1:
            return [Outcome(batch, runs, error=describe(error))]
    # Cell by cell, so that only the one at fault is lost.
    return [outcome for part in parts for outcome in _made(batch, part, *place)]


def _on_host(batch: Batch, runs: np.ndarray) -> Iterator[Outcome]:
    n_done = 0
    try:
        for i, chunk in batch.batcher.run(for_batcher(runs), lambda *done: done):
            n_done = i + 1
            yield from batch.outcomes(runs[i:n_done], chunk)
    except Exception as error:
        yield Outcome(batch, runs[n_done:], error=describe(error))


def _by_cell(runs: np.ndarray) -> list[np.ndarray]:
    return [runs[runs[:, 0] == i] for i in np.unique(runs[:, 0])]
