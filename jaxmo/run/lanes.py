"""Many runs of one compiled program, in chunks spread over cores and devices."""

import concurrent.futures
import dataclasses
import itertools
import queue
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.digest import to_plain
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.kernels.forms import forms_for
from jaxmo.run import arguments, hardware, loop
from jaxmo.run.loop import Plan
from jaxmo.run.program import Program, run_groups
from jaxmo.run.segments import run_in_segments
from jaxmo.run.steps import batch_size

# A CPU runs fastest with about this many designs a step: enough to hide the cost of starting
# each kernel. Wider batches only leave the cache and wait for their slowest run.
_CPU_DESIGNS_PER_STEP = 1
_MAX_GPU_WIDTH = 1024
_MAX_GROUPS = 16
_CHUNK_BYTES = 2**25
_CHUNK_EVALS = 400_000
_SMALL_LEAF = 4096


class Lane(NamedTuple):
    """One run."""

    problem: Problem
    algorithm: Algorithm
    seed: int


class Chunk(NamedTuple):
    """The NumPy results of some lanes, and the time that one worker took for them."""

    results: Result
    seconds: float
    width: int


def signature(tree: Any) -> Any:
    """What must be equal for two problems, or two algorithms, to share a program."""
    leaves, treedef = jax.tree.flatten(tree)
    return treedef, tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)


class Runner:
    """Runs lanes that share a program: like-shaped problems and algorithms, and one budget.

    The batch width depends on the hardware and the program, never on the number of runs, and
    short batches are padded. So a run's bits do not depend on what runs beside it. Only a device
    that runs out of memory halves it, if it `may_narrow`.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        algorithm: Algorithm,
        max_evals: Any,
        *,
        plan: Plan,
        keep_state: bool = False,
        width: int | None = None,
        may_narrow: bool = True,
    ) -> None:
        problem = problems[0]
        self.max_evals = arguments.budget(max_evals, problem.space, algorithm)
        self.plan, self.devices = plan, jax.local_devices()
        run = loop.shapes(problem, algorithm, plan)
        hardware.require_run_fits(algorithm, run)
        self.shapes = loop.conclude.eval_shape(problem.space, algorithm, run, problem.labels)
        if not keep_state:
            self.shapes = self.shapes.replace(state=None)
        width, self._may_narrow = width or self._best_width(problem, algorithm, run), may_narrow
        self.bytes_per_worker = width * hardware.working_memory(algorithm, run)
        memory = hardware.device_memory(self.devices[0])
        hardware.require_memory("one batch", self.bytes_per_worker, memory, "lower batch_width")
        self.n_workers = 1 if problem.is_host else len(self.devices)
        if self.devices[0].platform == "cpu" and not problem.is_host:
            wanted = max(hardware.n_cores(), self.n_workers)
            self.n_workers = max(1, min(wanted, memory // self.bytes_per_worker))

        per_lane = _per_lane(problems) + (True,) * len(jax.tree.leaves(algorithm))
        leaves, treedef = jax.tree.flatten((problem, algorithm))
        own = [np.asarray(leaf) for leaf, own in zip(leaves, per_lane, strict=True) if own]
        group_bytes = width * hardware.n_bytes((self.shapes, own))
        n_groups = int(np.clip(_CHUNK_BYTES // group_bytes, 1, _MAX_GROUPS))
        self._program = Program(treedef, per_lane, keep_state, width, n_groups)
        self._shared: dict[Any, list[Any]] = {}
        self._example = Lane(problem, algorithm, 0)

    @property
    def width(self) -> int:
        return self._program.width

    def working_bytes(self) -> int:
        """An estimate of the memory that all workers hold at once."""
        chunk = self._program.n_groups * self.width * hardware.n_bytes(self.shapes)
        return self.n_workers * (self.bytes_per_worker + 3 * chunk)

    def chunk_size(self, n_lanes: int) -> int:
        """Lanes a call: few enough to share out evenly and to answer Ctrl-C soon."""
        if self._example.problem.is_host:
            return 1
        groups = min(
            self._program.n_groups,
            _CHUNK_EVALS // (int(self.max_evals) * self.width),
            n_lanes // ((8 * self.n_workers - 7) * self.width),
        )
        return self.width * max(groups, 1)

    def run(self, lanes: Sequence[Lane]) -> Iterator[tuple[int, Chunk]]:
        """Yields each finished chunk with its first lane's number, in any order."""
        if self._example.problem.is_host:  # its own executor decides how parallel it is
            yield from ((i, self.run_chunk([lanes[i]])) for i in range(len(lanes)))
            return
        size = self.chunk_size(len(lanes))
        starts = iter(range(0, len(lanes), size))
        n_workers = min(self.n_workers, -(-len(lanes) // size))
        idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in itertools.islice(itertools.cycle(self.devices), n_workers):
            idle.put(device)
        for device in self.devices[:n_workers]:
            self.compile(device)  # here, once, instead of in every thread
        x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

        def work(start: int) -> tuple[int, Chunk]:
            device = idle.get()
            try:
                with jax.enable_x64(x64):  # the caller's setting may be local to its thread
                    stop = min(start + size, len(lanes))
                    return start, self.run_chunk([lanes[i] for i in range(start, stop)], device)
            finally:
                idle.put(device)

        # Threads, because XLA releases the interpreter lock and they need no JAX setting.
        pool = concurrent.futures.ThreadPoolExecutor(n_workers)
        try:
            pending = {pool.submit(work, s) for s in itertools.islice(starts, 2 * n_workers)}
            while pending:
                done, pending = concurrent.futures.wait(pending, return_when="FIRST_COMPLETED")
                pending |= {pool.submit(work, s) for s in itertools.islice(starts, len(done))}
                yield from (future.result() for future in done)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def compile(self, device: Any = None) -> None:
        if not self._example.problem.is_host:
            self.run_chunk([], device)

    def run_chunk(self, lanes: Sequence[Lane], device: Any = None) -> Chunk:
        """Run a few lanes, by default on the first device."""
        began, program = time.perf_counter(), self._program
        if self._example.problem.is_host:
            return Chunk(self._on_host(lanes), time.perf_counter() - began, 1)
        size, device = program.width * program.n_groups, device or self.devices[0]
        try:
            first, *rest = (
                self._call(program, lanes[i : i + size], device)
                for i in range(0, len(lanes) or 1, size)
            )
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            if program.width == 1 or not self._may_narrow:
                fix = "batch_width" if program.width > 1 else "pop_size or the number of variables"
                raise MemoryError(f"{device} ran out of memory; lower {fix}") from error
            self._program = dataclasses.replace(program, width=program.width // 2)
            return self.run_chunk(lanes, device)
        results = (
            jax.tree.map(lambda *parts: np.concatenate(parts), first, *rest) if rest else first
        )
        return Chunk(results, time.perf_counter() - began, program.width)

    def _on_host(self, lanes: Sequence[Lane]) -> Result:
        parts = []
        for problem, algorithm, seed in lanes:
            key = arguments.key_words(seed)
            result = run_in_segments(problem, algorithm, key, self.max_evals, self.plan)
            if result.stop_reason == "interrupted":
                raise KeyboardInterrupt
            parts.append(result if self._program.keep_state else result.replace(state=None))
        return jax.tree.map(lambda *leaves: np.stack([to_plain(leaf) for leaf in leaves]), *parts)

    def _best_width(self, problem: Problem, algorithm: Algorithm, run: Any) -> int:
        device = self.devices[0]
        fits = hardware.device_memory(device) // (8 * hardware.working_memory(algorithm, run))
        if device.platform == "cpu":
            wanted = _CPU_DESIGNS_PER_STEP // batch_size(problem.space, algorithm, run)
        else:
            wanted = _MAX_GPU_WIDTH
        return 2 ** (max(min(wanted, fits), 1).bit_length() - 1)

    def _call(self, program: Program, lanes: Sequence[Lane], device: Any) -> Result:
        shape = (program.n_groups, program.width)
        given = lanes or [self._example]
        rows = np.minimum(np.arange(shape[0] * shape[1]), len(given) - 1).reshape(shape)
        columns = list(zip(*(jax.tree.leaves(lane[:2]) for lane in given), strict=True))
        if device not in self._shared:
            self._shared[device] = [
                None if own else jax.device_put(column[0], device)
                for column, own in zip(columns, program.per_lane, strict=True)
            ]
        leaves = [
            np.array(column)[rows] if shared is None else shared
            for column, shared in zip(columns, self._shared[device], strict=True)
        ]
        keys = jax.device_put(np.array([(0, lane.seed) for lane in given], np.uint32)[rows], device)
        n_groups = np.int32(-(-len(lanes) // program.width))
        with forms_for(device.platform):
            out = run_groups(program, leaves, keys, self.plan, self.max_evals, n_groups)
        return jax.tree.map(
            lambda leaf: np.asarray(leaf).reshape(rows.size, *leaf.shape[2:])[: len(lanes)], out
        )


def _per_lane(problems: Sequence[Problem]) -> tuple[bool, ...]:
    """Which leaves each lane gets its own copy of: all but large ones that the problems share."""
    columns = zip(*map(jax.tree.leaves, problems), strict=True)
    return tuple(
        np.size(first) <= _SMALL_LEAF or any(leaf is not first for leaf in others)
        for first, *others in columns
    )
