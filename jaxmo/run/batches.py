"""Many runs of one compiled program, in chunks spread over cores and devices."""

import concurrent.futures
import dataclasses
import functools
import itertools
import operator
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core import precision
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import key_words
from jaxmo.core.digest import to_plain
from jaxmo.core.machine import n_cores
from jaxmo.core.objective import Objective, Objectives
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import signature
from jaxmo.core.result import Result
from jaxmo.host.evaluator import Evaluator
from jaxmo.kernels.blas import one_blas_thread
from jaxmo.kernels.compiling import for_each_kind, jit_for_cpu
from jaxmo.kernels.forms import chosen_forms, forms_for
from jaxmo.kernels.native import put
from jaxmo.run import compiled, host, job, memory
from jaxmo.run.monitor import Monitor, first_look
from jaxmo.run.options import Options
from jaxmo.run.progress import Progress
from jaxmo.run.traced_algorithm import TracedAlgorithm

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


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Groups:
    """The static description of a chunk: `n_groups` times `width` vmapped runs."""

    treedef: Any
    per_run: tuple[bool, ...]
    without: tuple[str, ...]  # fields of the result
    width: int
    n_groups: int


def kind_of(problem: Problem, objective: Objective | None) -> Any:
    """What must be equal for two problems to share a batch."""
    widths = problem.host and (problem.n_obj, problem.n_con, problem.has_aux)
    return signature((problem.space, problem.constraints, objective)), problem.labels, widths


class Batcher:
    """Makes runs that share a program: like-shaped problems and algorithms, and one budget.

    Runs are the rows of an array `(n, 3)`: a place in `problems`, one in `algorithms`, and a seed.
    The batch width depends on the hardware and the program, never on the number of runs, and
    short batches are padded. So a run's bits do not depend on what runs beside it. Only a device
    that runs out of memory halves it, if it `may_narrow`. The results lack the fields in `without`.

    `objectives` are the problems' traces, if they have been taken. A host function's `aux` comes
    as tickets, which `aux` redeems.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        algorithms: Sequence[Algorithm],
        max_evals: Any,
        options: Options,
        *,
        objectives: Sequence[Objective | None] | None = None,
        without: tuple[str, ...] = ("state",),
        width: int | None = None,
        may_narrow: bool = True,
    ) -> None:
        self.problems, self.algorithms, self.devices = problems, algorithms, jax.local_devices()
        self._forms = chosen_forms(self.devices[0].platform)  # now, for the threads
        self._may_narrow, self._without, self.is_host = may_narrow, without, problems[0].is_host
        self.aux: dict[int, Any] = {}
        x64 = self.is_host or jax.config.jax_enable_x64  # type: ignore[attr-defined]
        with forms_for(self._forms), jax.enable_x64(x64):
            objectives = objectives or list(map(Objectives().of, problems))
            shapes = self._prepare(objectives[0], max_evals, options)
        device = self.devices[0]
        available, each = memory.device_memory(device), memory.working_memory(algorithms[0], shapes)
        is_cpu = device.platform == "cpu"
        width = width or (_CPU_WIDTH if is_cpu else card_width(available, each))
        self.bytes_per_worker = width * each
        memory.require_memory("one batch", self.bytes_per_worker, available, "lower batch_width")
        n_fit = available // self.bytes_per_worker
        if self.is_host:
            self.n_workers = 1
        elif is_cpu:
            self.n_workers = min(max(n_cores(), len(self.devices)), n_fit)
        else:
            self.n_workers = min(_CALLS_A_CARD, max(n_fit // 2, 1)) * len(self.devices)

        traced = self._job.algorithm
        is_traced = isinstance(traced, TracedAlgorithm)
        pairs = zip(objectives, problems, strict=True)
        self._sides = (
            [(objective, problem.space, problem.constraints) for objective, problem in pairs],
            [traced.with_settings_of(each) for each in algorithms] if is_traced else algorithms,  # type: ignore[attr-defined]
        )
        leaves, treedef = jax.tree.flatten([side[0] for side in self._sides])
        per_run = _per_run(self._sides[0]) + _per_run(self._sides[1])
        own = [np.asarray(leaf) for leaf, own in zip(leaves, per_run, strict=True) if own]
        group_bytes = width * memory.n_bytes((self.shapes, own))
        n_groups = int(np.clip(_CHUNK_BYTES // group_bytes, 1, _MAX_GROUPS))
        self._program = _Groups(treedef, per_run, without, width, n_groups)
        self._resolved: set[int] = set()
        self._shared: dict[Any, list[Any]] = {}
        self._last_finished: dict[Any, float] = {}

    def _prepare(self, objective: Objective | None, max_evals: Any, options: Options) -> Any:
        """Checks and traces what all runs share. Returns the shapes of one that is under way."""
        problem, algorithm = self.problems[0], self.algorithms[0]
        if objective is None:
            like = job.values_like(problem.n_var, problem.n_obj, problem.n_con, problem.has_aux)
        else:
            like = objective.shapes
        widths = like.f.size, like.g.size
        for each in reversed(self.problems):  # the bounds are each problem's own
            self._options = options.checked(each.space, each.constraints, each.labels, widths)
        given = problem.space, problem.constraints, problem.labels, algorithm, self._options
        self._job = job.make_job(*given, like)
        shapes = job.shapes_of(self._job, like)
        self.max_evals = job.checked_budget(max_evals, algorithm, shapes.n_first)
        if not (problem.host and problem.host.in_flight):
            job.warn_of_unused(self.max_evals, algorithm, shapes)
        self._monitor = Monitor.of(self._options, shapes.result)
        history = first_look.eval_shape(self._monitor, shapes.result).history
        self.shapes = shapes.result.replace(history=history, **dict.fromkeys(self._without))
        return shapes.run, history

    @property
    def width(self) -> int:
        return self._program.width

    def working_bytes(self) -> int:
        """An estimate of the memory that all workers hold at once."""
        chunk = self._program.n_groups * self.width * memory.n_bytes(self.shapes)
        return self.n_workers * (self.bytes_per_worker + 3 * chunk)

    def chunk_size(self, n_runs: int) -> int:
        """Runs a call: few enough to share out evenly and to answer Ctrl-C soon."""
        if self.is_host:
            return 1
        size = runs_at_a_time(n_runs, self.n_workers, int(self.max_evals), self.width, _CHUNK_EVALS)
        return min(size, self.width * self._program.n_groups)

    def run(self, runs: np.ndarray, finish: Callable[[int, Chunk], Any]) -> Iterator[Any]:
        """Yields `finish(first run's number, chunk)` for each chunk, in any order.

        `finish` is called in the workers' threads, beside the devices' work.
        """
        if self.is_host:  # its own executor decides how parallel it is
            yield from itertools.starmap(finish, enumerate(self._on_host(runs)))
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
        if not self.is_host and device not in self._last_finished:
            self.run_chunk(np.zeros((0, 3), int), device)

    def run_chunk(self, runs: np.ndarray, device: Any = None) -> Chunk:
        """Make a few runs, by default on the first device."""
        began, program = time.perf_counter(), self._program
        if self.is_host:
            (chunk,) = self._on_host(runs)
            return chunk
        size, device = program.width * program.n_groups, device or self.devices[0]
        try:
            parts = [
                self._call(program, part, device)
                for part in np.split(runs, range(size, len(runs), size))
            ]
        except Exception as error:
            if not memory.is_out_of_memory(error):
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
        self._require_resolved(runs[:, 0], results)
        return Chunk(results, ended - began, program.width)

    def _require_resolved(self, places: np.ndarray, results: Result) -> None:
        """Looks at each problem's first run, and at the first whose front is not finite."""
        is_infinite = np.isinf(results.front.f).any((1, 2))
        kinds, firsts = np.unique(2 * places + is_infinite, return_index=True)
        for kind, i in zip(kinds.tolist(), firsts, strict=True):
            if kind not in self._resolved:
                run = jax.tree.map(operator.itemgetter(i), results)
                precision.require_resolved_run(self.problems[places[i]], run)
                self._resolved.add(kind)

    def _on_host(self, runs: np.ndarray) -> Iterator[Chunk]:
        """One run a chunk. A problem's runs share its workers, and the check of its log."""
        for i, own in itertools.groupby(runs, lambda run: run[0]):
            with Evaluator(self.problems[i]).opened() as evaluator:
                evaluator.open_log()
                for _, j, seed in own:
                    began = time.perf_counter()
                    given = self.algorithms[j], self._options, key_words(seed), self.max_evals
                    search = host.search_for(self.problems[i], *given)
                    result = host.HostRun(search, evaluator).run(Progress(), has_tickets=True)
                    result = self._renumbered(result, search._evaluations.aux)
                    result = result.replace(**dict.fromkeys(self._without))
                    result = jax.tree.map(lambda leaf: np.asarray(to_plain(leaf))[None], result)
                    yield Chunk(result, time.perf_counter() - began, 1)

    def _renumbered(self, result: Result, aux: dict[int, Any]) -> Result:
        """With tickets that no other run has."""
        shown = {name: getattr(result, name) for name in ("front", "population")}
        for name, rows in shown.items() if aux else ():
            start = len(self.aux)
            self.aux.update(enumerate(map(aux.get, rows.aux.tolist()), start + 1))
            result = result.replace(**{name: rows.replace(aux=start + 1 + np.arange(len(rows)))})
        return result

    def _call(self, program: _Groups, runs: np.ndarray, device: Any) -> Result:
        shape = program.n_groups, program.width
        padded = np.resize(runs, (shape[0] * shape[1], 3))  # by repeating them, or with zeros
        columns = _columns(self._sides[0], padded[:, 0]) + _columns(self._sides[1], padded[:, 1])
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
        shared = self._job.replace(space=None, constraints=None, algorithm=None), self._monitor
        with one_blas_thread(self._job.algorithm.works_in_ask) as finished:
            out = finished(
                run_groups(self._forms, program, leaves, keys, *shared, self.max_evals, n_groups)
            )
        return jax.tree.map(
            lambda leaf: leaf.reshape(len(padded), *leaf.shape[2:])[: len(runs)],
            jax.device_get(out),
        )


def run_groups(platform: str, program: _Groups, *args: Any) -> Result:
    """`_run_groups`, compiled for a device of that platform."""
    with forms_for(platform):
        return _compiled(program, *args)(platform)(program, *args)


@for_each_kind
def _compiled() -> Callable[[str], Any]:
    def run(*args: Any) -> Result:
        return _run_groups(*args)

    return functools.cache(lambda platform: (jit_for_cpu if platform == "cpu" else jax.jit)(run))


def _run_groups(
    program: _Groups,
    leaves: list[Array],
    keys: Array,
    shared: job.Job,
    monitor: Monitor,
    max_evals: Array,
    n_groups: Array,
) -> Result:
    """Run the first `n_groups` groups; per-run arrays are `(groups, width, ...)`."""

    def one(leaves: list[Array], key: Array) -> Result:
        (objective, space, constraints), algorithm = program.treedef.unflatten(leaves)
        own = shared.replace(space=space, constraints=constraints, algorithm=algorithm)
        result = compiled.whole_run(own, objective, monitor, key, max_evals)
        return jax.tree.map(to_plain, result.replace(**dict.fromkeys(program.without)))

    def group(i: Array) -> Result:
        at = (i,) if program.width > 1 else (i, 0)
        mine = [
            leaf[at] if own else leaf for leaf, own in zip(leaves, program.per_run, strict=True)
        ]
        if program.width == 1:  # without vmap, gathers and loops stay in their cheapest form
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], one(mine, keys[at]))
        return jax.vmap(one, ([0 if own else None for own in program.per_run], 0))(mine, keys[at])

    def fill(i: Array, out: Result) -> Result:
        return jax.tree.map(lambda slots, new: put(slots, i, new), out, group(i))

    group = jax.jit(group)
    shapes = group.eval_shape(n_groups)  # type: ignore[attr-defined]
    out = jax.tree.map(lambda a: jnp.zeros((program.n_groups, *a.shape), a.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), n_groups, fill, out)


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


def _per_run(trees: Sequence[Any]) -> tuple[bool, ...]:
    """Which leaves each run gets its own copy of: all but large ones that the trees share."""
    columns = zip(*map(jax.tree.leaves, trees), strict=True)
    return tuple(
        np.size(first) <= _SMALL_LEAF or any(leaf is not first for leaf in others)
        for first, *others in columns
    )
