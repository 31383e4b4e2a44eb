"""Many runs of one compiled program, in chunks spread over cores and devices."""

import concurrent.futures
import dataclasses
import itertools
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.aux import AuxTable
from jaxmo.core.digest import to_plain
from jaxmo.core.machine import n_cores
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.kernels.forms import chosen_forms, forms_for
from jaxmo.run import arguments, hardware, loop, steps
from jaxmo.run.job import Job, Plan
from jaxmo.run.precision import precision_of
from jaxmo.run.program import Program, run_groups
from jaxmo.run.segments import run_in_segments

_CPU_WIDTH = 1  # there a run is one kernel, which gains nothing from neighbours
# A batch works in this share of a card's memory. That fills the card, since its bandwidth grows
# with its size, while a few seeds, padded to a whole batch, still finish soon.
_CARD_SHARE = 1 / 64
_CALLS_A_CARD = 2  # while one runs, the host prepares or collects the other
_MAX_GROUPS = 64
_CHUNK_BYTES = 2**25
_CHUNK_EVALS = 400_000
_SMALL_LEAF = 4096


class Chunk(NamedTuple):
    """The NumPy results of some runs, and the time that one core or card took for them."""

    results: Result
    seconds: float
    width: int


def signature(tree: Any) -> Any:
    """What must be equal for two problems, or two algorithms, to share a program."""
    leaves, treedef = jax.tree.flatten(tree)
    return treedef, tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)


class Runner:
    """Makes runs that share a program: like-shaped problems and algorithms, and one budget.

    Runs are the rows of an array `(n, 3)`: a place in `problems`, one in `algorithms`, and a seed.
    The batch width depends on the hardware and the program, never on the number of runs, and
    short batches are padded. So a run's bits do not depend on what runs beside it. Only a device
    that runs out of memory halves it, if it `may_narrow`. The results lack the fields in `without`.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        algorithms: Sequence[Algorithm],
        max_evals: Any,
        *,
        plan: Plan,
        without: tuple[str, ...] = ("state",),
        width: int | None = None,
        may_narrow: bool = True,
    ) -> None:
        self.problems, self.algorithms, self.plan = problems, algorithms, plan
        problem, algorithm, self.devices = problems[0], algorithms[0], jax.local_devices()
        self._forms = chosen_forms(self.devices[0].platform)  # now, for the threads
        with forms_for(self._forms), precision_of(problem, algorithm):
            job = Job.of(problem, algorithm, plan)
            self.max_evals = arguments.budget(max_evals, job)
            run = loop.shapes(problem, algorithm, plan)
            hardware.require_run_fits(algorithm, run)
            arguments.warn_of_unused(self.max_evals, problem, job, run)
            shapes = steps.conclude.eval_shape(job, run)
        self.aux = AuxTable() if job.has_tickets else None
        self.shapes = shapes.replace(**dict.fromkeys(without))
        memory, each = (
            hardware.device_memory(self.devices[0]),
            hardware.working_memory(algorithm, run),
        )
        is_cpu = self.devices[0].platform == "cpu"
        width, self._may_narrow = (
            width or (_CPU_WIDTH if is_cpu else card_width(memory, each)),
            may_narrow,
        )
        self.bytes_per_worker = width * each
        hardware.require_memory("one batch", self.bytes_per_worker, memory, "lower batch_width")
        n_fit = memory // self.bytes_per_worker
        if problem.is_host:
            self.n_workers = 1
        elif is_cpu:
            self.n_workers = min(max(n_cores(), len(self.devices)), n_fit)
        else:
            self.n_workers = min(_CALLS_A_CARD, max(n_fit // 2, 1)) * len(self.devices)

        leaves, treedef = jax.tree.flatten((problem, algorithm))
        per_run = _per_run(problems) + (True,) * len(jax.tree.leaves(algorithm))
        own = [np.asarray(leaf) for leaf, own in zip(leaves, per_run, strict=True) if own]
        group_bytes = width * hardware.n_bytes((self.shapes, own))
        n_groups = int(np.clip(_CHUNK_BYTES // group_bytes, 1, _MAX_GROUPS))
        self._program = Program(treedef, per_run, without, width, n_groups)
        self._shared: dict[Any, list[Any]] = {}
        self._last_finished: dict[Any, float] = {}

    @property
    def width(self) -> int:
        return self._program.width

    def working_bytes(self) -> int:
        """An estimate of the memory that all workers hold at once."""
        chunk = self._program.n_groups * self.width * hardware.n_bytes(self.shapes)
        return self.n_workers * (self.bytes_per_worker + 3 * chunk)

    def chunk_size(self, n_runs: int) -> int:
        """Runs a call: few enough to share out evenly and to answer Ctrl-C soon."""
        if self.problems[0].is_host:
            return 1
        size = runs_at_a_time(n_runs, self.n_workers, int(self.max_evals), self.width, _CHUNK_EVALS)
        return min(size, self.width * self._program.n_groups)

    def run(self, runs: np.ndarray, finish: Callable[[int, Chunk], Any]) -> Iterator[Any]:
        """Yields `finish(first run's number, chunk)` for each chunk, in any order.

        `finish` is called in the workers' threads, beside the devices' work.
        """
        if self.problems[0].is_host:  # its own executor decides how parallel it is
            yield from (finish(i, self.run_chunk(runs[i : i + 1])) for i in range(len(runs)))
            return
        size = self.chunk_size(len(runs))
        starts = iter(range(0, len(runs), size))
        n_workers = min(self.n_workers, -(-len(runs) // size))
        idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in itertools.islice(itertools.cycle(self.devices), n_workers):
            idle.put(device)
        for device in self.devices[:n_workers]:
            self.compile(device)  # here, once, instead of in every thread
        x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

        def work(start: int) -> Any:
            device = idle.get()
            try:
                with jax.enable_x64(x64):  # the caller's setting may be local to its thread
                    return finish(start, self.run_chunk(runs[start : start + size], device))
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
        device = device or self.devices[0]
        if not self.problems[0].is_host and device not in self._last_finished:
            self.run_chunk(np.zeros((0, 3), int), device)

    def run_chunk(self, runs: np.ndarray, device: Any = None) -> Chunk:
        """Make a few runs, by default on the first device."""
        began, program = time.perf_counter(), self._program
        if self.problems[0].is_host:
            return Chunk(self._on_host(runs), time.perf_counter() - began, 1)
        size, device = program.width * program.n_groups, device or self.devices[0]
        try:
            parts = [
                self._call(program, part, device)
                for part in np.split(runs, range(size, len(runs), size))
            ]
        except Exception as error:
            if not hardware.is_out_of_memory(error):
                raise
            if program.width == 1 or not self._may_narrow:
                fix = "batch_width" if program.width > 1 else "pop_size or the number of variables"
                raise MemoryError(f"{device} ran out of memory; lower {fix}") from error
            self._program = dataclasses.replace(program, width=min(program.width // 2, self.width))
            parts = []
        if not parts:  # out here the error, and the memory that it holds on to, is gone
            return self.run_chunk(runs, device)
        results = jax.tree.map(lambda *p: np.concatenate(p), *parts) if parts[1:] else parts[0]
        if device.platform != "cpu":  # waiting for the call ahead is no part of this one's time
            began = max(began, self._last_finished.get(device, began))
        self._last_finished[device] = ended = time.perf_counter()
        return Chunk(results, ended - began, program.width)

    def _on_host(self, runs: np.ndarray) -> Result:
        parts = []
        for i, j, seed in runs:
            problem, algorithm, key = (
                self.problems[i],
                self.algorithms[j],
                arguments.key_words(seed),
            )
            with precision_of(problem, algorithm):
                job = Job.of(problem, algorithm, self.plan)
                result = run_in_segments(problem, job, key, self.max_evals, aux=self.aux)
            if result.stop_reason == "interrupted":
                raise KeyboardInterrupt
            parts.append(result.replace(**dict.fromkeys(self._program.without)))
        return jax.tree.map(lambda *leaves: np.stack([to_plain(leaf) for leaf in leaves]), *parts)

    def _call(self, program: Program, runs: np.ndarray, device: Any) -> Result:
        shape = program.n_groups, program.width
        padded = np.resize(runs, (shape[0] * shape[1], 3))  # by repeating them, or with zeros
        columns = _columns(self.problems, padded[:, 0]) + _columns(self.algorithms, padded[:, 1])
        if device not in self._shared:
            self._shared[device] = [
                None if own else jax.device_put(values[0], device)
                for (values, _), own in zip(columns, program.per_run, strict=True)
            ]
        leaves = [
            np.array(values)[which.reshape(shape)] if shared is None else shared
            for (values, which), shared in zip(columns, self._shared[device], strict=True)
        ]
        keys = np.pad(padded[:, 2:], ((0, 0), (1, 0))).astype(np.uint32).reshape(*shape, 2)
        n_groups = np.int32(-(-len(runs) // program.width))
        keys = jax.device_put(keys, device)
        out = run_groups(self._forms, program, leaves, keys, self.plan, self.max_evals, n_groups)
        return jax.tree.map(
            lambda leaf: leaf.reshape(len(padded), *leaf.shape[2:])[: len(runs)],
            jax.device_get(out),
        )


def runs_at_a_time(n_runs: int, n_workers: int, max_evals: int, width: int, n_evals: int) -> int:
    """Whole batches of about `n_evals` in all, and few enough to share out evenly."""
    n_calls = 8 * n_workers if n_workers > 1 else 1
    return width * max(min(n_evals // (max_evals * width), n_runs // (n_calls * width)), 1)


def card_width(memory: int, bytes_a_run: int) -> int:
    """How many runs a card with so much memory makes at once: a power of two."""
    return 2 ** (max(int(_CARD_SHARE * memory) // bytes_a_run, 1).bit_length() - 1)


def _columns(trees: Sequence[Any], places: np.ndarray) -> list[tuple[Any, np.ndarray]]:
    """For each leaf: its values in the trees that `places` names, and each place's among those."""
    used, which = np.unique(places, return_inverse=True)
    return [
        (values, which) for values in zip(*(jax.tree.leaves(trees[i]) for i in used), strict=True)
    ]


def _per_run(problems: Sequence[Problem]) -> tuple[bool, ...]:
    """Which leaves each run gets its own copy of: all but large ones that the problems share."""
    columns = zip(*map(jax.tree.leaves, problems), strict=True)
    return tuple(
        np.size(first) <= _SMALL_LEAF or any(leaf is not first for leaf in others)
        for first, *others in columns
    )
