"""Runs on a JAX function, driven from Python in one of two forms that give the same bits.

*Apart*, the algorithm and the function are programs of their own, which Python calls in turn. So an
algorithm is compiled once for all functions of a shape. *Joined*, they are one loop, which spares
those calls and is compiled for that function alone. Both are made of the same sealed kernels.
"""

import collections
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.digest import to_plain
from jaxmo.core.pytree import signature
from jaxmo.core.result import Result, stop_code
from jaxmo.kernels import cache
from jaxmo.kernels.blas import one_blas_thread
from jaxmo.kernels.compiling import Program, Staged, for_each_kind
from jaxmo.kernels.machine import default_device
from jaxmo.run import compiled, memory, steps
from jaxmo.run import monitor as monitoring
from jaxmo.run.compiled import Task
from jaxmo.run.job import Shapes
from jaxmo.run.monitor import Monitor, Observed
from jaxmo.run.stacks import Stack, rows_of
from jaxmo.run.steps import Run
from jaxmo.run.widths import in_space
from jaxmo.store.checkpoint import Saved

_SEGMENT_SECONDS, _MOST_GROWTH = 0.2, 1000
# As measured: a call from Python, copying a stacked run's state in a step, and compiling a loop.
_CALL_SECONDS, _SECONDS_A_BYTE, _JOINING_SECONDS = 4e-5, 3e-10, 2.0

_seconds_lost: dict[int, float] = collections.defaultdict(float)  # by the hash of a task's kind
_first_functions = for_each_kind(list[str])
# The steps of a segment, over all its runs. So a short run that is repeated is one call.
_paces = for_each_kind(lambda: [1])
_LIMIT = np.int32(0)


def joining_pays(
    task: Task,
    shapes: Shapes,
    max_evals: int,
    n_runs: int = 1,
    n_stacks: int = 1,
    *,
    costs_nothing: bool = False,
) -> bool:
    """Once the time that these runs and all earlier ones would lose apart is that of compiling.

    A card gains nothing, as it waits for the host at each turn of a loop. But apart, Python counts
    the evaluations, which it can only do for even steps.
    """
    if not shapes.is_even:
        return True
    if default_device().platform != "cpu" or task.job.algorithm.works_in_ask:
        return False
    n_steps = (max_evals - shapes.n_first) // shapes.n_step + (task.monitor.n_records or 0)
    n_bytes = n_runs * memory.n_bytes(shapes.run) if n_runs > n_stacks else 0
    kind = hash(signature(task))
    _seconds_lost[kind] += n_steps * (3 * _CALL_SECONDS * n_stacks + _SECONDS_A_BYTE * n_bytes)
    return costs_nothing or _seconds_lost[kind] > _JOINING_SECONDS


def is_first_function(task: Task) -> bool:
    """Of its shape, for this algorithm. Then either form has yet to be compiled."""
    own = task.objective.of_design.operations.digest
    if not (first := _first_functions(task.job)):
        first.append(cache.remembered(("first function", signature(task.job)), lambda: own))
    return first[0] == own


class Loop:
    """The programs for a stack of runs like `task` with keys like `key`. They start to compile.

    A small run that is alone begins and ends on unoptimised code.
    """

    def __init__(
        self, task: Task, key: Any, shapes: Shapes, max_evals: int, stack: Stack, *, is_joined: bool
    ) -> None:
        (job, objective, monitor, padded), surviving = task, task.job_of_survival()
        self.shapes, self.stack, self.is_costly = shapes, stack, job.algorithm.works_in_ask
        self.is_joined = is_joined
        self.max_evals = max_evals
        self.search_budget = int(task.search_budget(max_evals, shapes.n_first))
        is_light = self.is_costly or (stack.size is None and shapes.n_cheap > 0)

        def seldom(step: Staged, *args: Any) -> Program:
            return stack.program(step, *args, cheaply=is_light)

        def often(step: Staged, n_changed: int, *args: Any) -> Program:
            return stack.program(step, *args, n_changed=n_changed, sprawls=self.is_costly)

        self.sample = seldom(compiled.sampled, job, key, padded)
        x, request, keys = self.sample.shapes
        self.evaluate_first = often(compiled.evaluated, 1, x, request, None, objective)
        self.begin = seldom(compiled.begun, surviving, monitor, keys, self.evaluate_first.shapes)
        run, observed = self.begin.shapes
        if self.is_joined:
            self.advance = often(compiled.advance, 2, run, observed, task, _LIMIT, _LIMIT)
        else:
            self.propose = often(compiled.proposed, 1, run, task.job_of_proposing(), padded, _LIMIT)
            asked = *self.propose.shapes[1:], task.asker(run)
            self.evaluate = often(compiled.evaluated, 1, *asked, objective)
            told = observed.replace(history=None), self.evaluate.shapes, surviving
            self.absorb = often(compiled.absorbed, 2, run, *told, _stops_of(monitor), _LIMIT)
            if monitor.record is not None:
                given = observed, run, job, padded, monitor, np.True_
                self.record = often(compiled.with_record, 1, *given)
        self.conclude = seldom(_concluded if stack.size else steps.conclude, surviving, run)
        if objective.noisy:
            self.average = often(compiled.averaged, 0, task, run, observed, _LIMIT)

    def wait_for_the_compiler(self) -> None:
        for program in vars(self).values():
            if isinstance(program, Program):
                program.wait_for_the_compiler()


class Segments:
    """Runs under way, in stretches of a moment each, since compiled code cannot be interrupted."""

    def __init__(self, loop: Loop, task: Task, key: Any, n_runs: int = 1) -> None:
        self._loop, self._task, self._key, self._max_evals = loop, task, key, loop.search_budget
        self._n_runs, self._pace = np.int32(n_runs), _paces(task, key)
        self.standing: tuple[Run, Observed] | None = None
        self._outcome: Result | None = None
        self._has_ended, self._labels = False, loop.shapes.result.front.labels

    def advance(self, *, by_steps: bool = False, on_a_copy: bool = False) -> bool:
        """Whether the runs have ended. Unless it works on a copy, an interruption loses them."""
        budget, n_step = self._max_evals, self._loop.shapes.n_step
        n_steps = 1 if by_steps else max(self._pace[0] // int(self._n_runs), 1)
        if self.standing is None:
            self.standing = self._started()
            n_steps = 0 if by_steps else n_steps
        until = self._n_evals(self.standing[0]) + n_step * n_steps
        # A run that has stopped, or has no step left, goes to the end for the remaining records.
        has_room = compiled.has_room(self._task.job, until, n_step, budget, budget)
        until = until if has_room and not self._has_stopped(self.standing[1]) else budget
        began = time.perf_counter()
        run, observed = self.standing
        if on_a_copy:
            run, observed = jax.device_put((run, observed), may_alias=False)
        with one_blas_thread(self._loop.is_costly) as finished:
            self.standing = finished(self._advanced(run, observed, until))
        self._has_ended = until == budget
        if self._has_ended:
            return True
        self._n_evals(self.standing[0])  # which waits for the stretch
        growth = min(_SEGMENT_SECONDS / (time.perf_counter() - began), _MOST_GROWTH)
        self._pace[0] = max(int(n_steps * int(self._n_runs) * growth), 1)
        return self._has_stopped(self.standing[1]) and self.advance(on_a_copy=on_a_copy)

    def results(self, without: tuple[str, ...]) -> Result:
        """Of a stack that has ended, in NumPy, without those fields."""
        assert self.standing is not None
        run, observed = self.standing
        if self._task.objective.noisy:
            result = self._averaged(observed)
        else:
            result = self._loop.conclude(self._task.job_of_survival(), run, self._n_runs)
            result = observed.added_to(result).replace(state=run.state)
        result = jax.tree.map(to_plain, result.replace(**dict.fromkeys(without)))
        result, space = rows_of((result, self._task.job.space), slice(self._n_runs))
        return (in_space(result, space) if self._task.padded else result)._labelled(self._labels)

    def result(self, reason: str | None = None) -> Result:
        """Of one run, so far."""
        assert self.standing is not None
        (run, observed), monitor = self.standing, self._task.monitor
        result = self._loop.conclude(self._task.job, run, self._n_runs)
        if reason and monitor.record is not None:
            limits = np.int32(self._max_evals), np.int32(self._max_evals)
            observed = monitoring.recorded(monitor, observed, result, *limits, cheaply=True)
        if reason or not self._has_ended:
            observed = observed.replace(stop_code=jnp.asarray(stop_code(reason or "running")))
        return observed.added_to(result)._labelled(self._labels)

    def outcome(self, reason: str | None = None) -> Result:
        """Of one run that has ended, or that stops for that reason."""
        result = self.result(reason)
        if self._task.objective.noisy and reason != "interrupted":
            assert self.standing is not None
            shown = {"stop_code": result.stop_code, "history": result.history}
            result = self._averaged(self.standing[1].replace(**shown))._labelled(self._labels)
            self._outcome = jax.block_until_ready(result)
        return result

    def saved(self) -> Saved:
        assert self.standing is not None
        header = {"max_evals": self._max_evals, "stop": self._task.monitor.stop_digest()}
        run, observed = self.standing
        result = self._outcome or self.result()
        return Saved.of(header, {"run": run, "observed": observed}, result)

    def restore(self, saved: Saved) -> None:
        job, monitor = self._task.job, self._task.monitor

        def restored(prefix: str, like: Any) -> Any:
            return saved.restored(prefix, like, job.space, job.algorithm)

        run = restored("run", self._loop.shapes.run)
        self.standing = run, Observed()
        if not monitor.is_idle:
            given = saved.header, restored, self.result(), self._max_evals
            self.standing = run, monitoring.resumed(monitor, *given)

    def _averaged(self, observed: Observed) -> Result:
        assert self.standing is not None
        given = self._task, self.standing[0], observed, np.int32(self._loop.max_evals), self._n_runs
        return self._loop.average(*given).replace(state=self.standing[0].state)

    def _started(self) -> tuple[Run, Observed]:
        loop, task = self._loop, self._task
        x, request, keys = loop.sample(task.job, self._key, task.padded, self._n_runs)
        values = loop.evaluate_first(x, request, None, task.objective, self._n_runs)
        return loop.begin(task.job_of_survival(), task.monitor, keys, values, self._n_runs)

    def _advanced(self, run: Run, observed: Observed, until: int) -> tuple[Run, Observed]:
        """`compiled.advance`, in either form."""
        loop, (job, _, monitor, padded) = self._loop, self._task
        if loop.is_joined:
            limits = np.int32(until), np.int32(self._max_evals)
            return loop.advance(run, observed, self._task, *limits, self._n_runs)
        if monitor.n_records is None:
            return self._stepped_to(run, observed, until)
        for slot in range(self._most(observed.n_recorded), monitor.n_records):
            history, due = observed.history, monitor.due(slot, self._max_evals)
            run, observed = self._stepped_to(run, observed.replace(history=None), min(due, until))
            given = observed.replace(history=history), run, job, padded, monitor
            (observed,) = loop.record(*given, np.bool_(due <= until), self._n_runs)
            if due > until:
                break
        return run, observed

    def _stepped_to(self, run: Run, observed: Observed, limit: int) -> tuple[Run, Observed]:
        """On bare leaves that are on the device already, as all else takes longer than a step."""
        loop, task, n_step = self._loop, self._task, self._loop.shapes.n_step
        n_evals, n_runs, budget = self._n_evals(run), self._n_runs, np.int32(self._max_evals)
        of_propose, of_evaluate, of_absorb = (
            jax.device_put(jax.tree.leaves(args))
            for args in (
                (task.job_of_proposing(), task.padded, budget, n_runs),
                (task.objective, n_runs),
                (task.job_of_survival(), _stops_of(task.monitor), budget, n_runs),
            )
        )
        state, structure = jax.tree.flatten((run, observed))
        n = len(jax.tree.leaves(run))
        of_job = jax.device_put(jax.tree.leaves(task.job)) if task.asker(run) else []
        n_told = len(jax.tree.leaves(run.state)) if task.asker(run) else 0  # its first leaves
        values: list[Any] = []
        while compiled.has_room(task.job, n_evals, n_step, limit, self._max_evals):
            if task.monitor.stops and self._has_stopped(jax.tree.unflatten(structure, state)[1]):
                break
            asked = loop.propose.on_leaves(*state[:n], *of_propose)
            if values:  # the host stays one step ahead of the device, and no more
                values[0].block_until_ready()
            values = loop.evaluate.on_leaves(*asked[n:], *of_job, *asked[:n_told], *of_evaluate)
            state = loop.absorb.on_leaves(*asked[:n], *state[n:], *values, *of_absorb)
            n_evals += n_step
        return jax.tree.unflatten(structure, state)

    def _n_evals(self, run: Run) -> int:
        return self._most(run.n_evals)

    def _most(self, counts: Any) -> int:
        return int(np.max(rows_of(counts, slice(self._n_runs))))

    def _has_stopped(self, observed: Observed) -> bool:
        if not self._task.monitor.stops:
            return False
        return bool(np.all(rows_of(observed.stop_code, slice(self._n_runs))))


def _stops_of(monitor: Monitor) -> Monitor:
    return monitor.replace(record=None, n_records=None)


@Staged
def _concluded(job: steps.Job, run: Run) -> Result:
    return steps.conclude(job, run).replace(state=None)
