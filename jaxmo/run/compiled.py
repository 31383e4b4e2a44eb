"""A run on a JAX function: the steps around it, as one compiled loop."""

import functools
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.objective import Objective, RepairOf, evaluate
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result, stop_code
from jaxmo.kernels.arrays import select
from jaxmo.kernels.blas import one_blas_thread
from jaxmo.kernels.compiling import Staged, for_each_kind
from jaxmo.kernels.order import row_numbers
from jaxmo.run import monitor as monitoring
from jaxmo.run import steps
from jaxmo.run.job import Shapes, make_job, shapes_of
from jaxmo.run.monitor import Monitor, Observed
from jaxmo.run.options import Options
from jaxmo.run.steps import Job, Run
from jaxmo.store.checkpoint import Saved

_SEGMENT_SECONDS, _MOST_GROWTH = 0.2, 1000

# For each program, the steps of a stretch. So a short run that is repeated is one call.
_paces = for_each_kind(lambda: {"n_steps": 1})


def prepared(
    problem: Problem, algorithm: Algorithm
) -> tuple[tuple[Job, Objective, Monitor], Shapes]:
    """The first arguments of `start` and `advance` for a run without options, and its shapes."""
    objective = Objective.of(problem)
    given = problem.space, problem.constraints, problem.labels, algorithm, Options()
    job = make_job(*given, objective.shapes)
    return (job, objective, Monitor()), shapes_of(job, objective.shapes)


def whole_run(
    job: Job, objective: Objective, monitor: Monitor, key: Array, max_evals: Array
) -> Result:
    """For `jit` and `vmap`."""
    run, observed = start(job, objective, monitor, key)
    run, observed = advance(job, objective, monitor, run, observed, max_evals, max_evals)
    return observed.added_to(steps.conclude(job, run))


def guarded_run(
    job: Job, objective: Objective, monitor: Monitor, key: Array, max_evals: Array
) -> Result:
    """`whole_run` on traced numbers, which cannot be refused: invalid ones give no result."""
    n_first = max(job.n_to_evaluate(steps.n_sampled(job)), 1)
    is_valid = (max_evals >= n_first) & job.space.has_valid_bounds() & job.constraints.are_valid()
    result = whole_run(job, objective, monitor, key, jnp.where(is_valid, max_evals, 0))
    shown = result.replace(state=None)
    nothing = steps.blank(shown).replace(stop_code=stop_code("invalid"))
    return jax.tree.map(functools.partial(jnp.where, is_valid), shown, nothing).replace(
        state=result.state
    )


def start(
    job: Job, objective: Objective, monitor: Monitor, key: Array, cheaply: bool = False
) -> tuple[Run, Observed]:
    """The function is always optimised, so that a design has one value here and in the loop."""
    x, keys = steps.first_designs(job, key, cheaply=cheaply)
    values = evaluate(objective, x, _noise(keys[1], -1) if objective.noisy else None)
    run = steps.begin(job, keys, values, None, cheaply=cheaply)
    if monitor.is_idle:
        return run, Observed()
    result = steps.conclude(job, run, cheaply=cheaply)
    return run, monitoring.first_look(monitor, result, cheaply=cheaply)


@Staged
def advance(
    job: Job,
    objective: Objective,
    monitor: Monitor,
    run: Run,
    observed: Observed,
    until: Array,
    max_evals: Array,
) -> tuple[Run, Observed]:
    """Take every step that fits within `until` evaluations, with a pause for each record."""
    if monitor.record is None:
        return _step_to(job, objective, monitor, run, observed, until, max_evals)

    def next_record(carry: Any) -> tuple[Run, Observed, Array]:
        run, observed, _ = carry
        slots, slot = observed.history, observed.n_recorded
        due = monitor.due(slot, max_evals)
        # The records stay outside the steps, since under vmap a loop copies all that it carries.
        given = run, observed.replace(history=None), jnp.minimum(due, until), max_evals
        run, observed = _step_to(job, objective, monitor, *given)
        # A record that is not yet due is written again later.
        history = monitor.written(slots, slot, steps.conclude(job, run))
        n_recorded = jnp.where(due <= until, slot + 1, slot)
        return run, observed.replace(history=history, n_recorded=n_recorded), due <= until

    def goes_on(carry: Any) -> Array:
        return carry[2] & (carry[1].n_recorded < monitor.n_records)

    return lax.while_loop(goes_on, next_record, (run, observed, jnp.array(True)))[:2]


@Staged
def _step_to(
    job: Job,
    objective: Objective,
    monitor: Monitor,
    run: Run,
    observed: Observed,
    limit: Array,
    max_evals: Array,
) -> tuple[Run, Observed]:
    per_step = steps.step_size(job, run)
    if objective.repairs and job.algorithm.takes_repair:
        job = job.replace(repair=RepairOf(objective=objective))
    is_cut = job.algorithm.takes_any_number and per_step > 1

    def step(carry: tuple[Run, Observed]) -> tuple[Run, Observed]:
        run, observed = carry
        x, run = steps.propose(job, run, max_evals)
        is_paid = row_numbers(x) < max_evals - run.n_evals if is_cut else None
        x = x if is_paid is None else select(is_paid, x, x[:1])  # so the function sees no others
        values = evaluate(objective, x, _noise(run.key, run.n_evals) if objective.noisy else None)
        run = steps.absorb(job, run, values, is_paid)
        if monitor.stops:
            observed = monitoring.checked(monitor, observed, steps.conclude(job, run))
        return run, observed

    def goes_on(carry: tuple[Run, Observed]) -> Array:
        run, observed = carry
        fits = run.n_evals <= limit - per_step
        fits = fits | ((limit == max_evals) & (run.n_evals < limit)) if is_cut else fits
        return fits & (observed.stop_code == 0) if monitor.stops else fits

    return lax.while_loop(goes_on, step, (run, observed))


class Segments:
    """The loop in stretches of a moment each, since compiled code cannot be interrupted."""

    def __init__(
        self,
        job: Job,
        objective: Objective,
        monitor: Monitor,
        shapes: Shapes,
        key: Any,
        max_evals: Any,
    ) -> None:
        self._job, self._objective, self._monitor = job, objective, monitor
        self._shapes, self._key, self._max_evals = shapes, key, max_evals
        self._is_light = job.algorithm.works_in_ask or shapes.n_cheap > 0
        self.standing: tuple[Run, Observed] | None = None
        self._has_ended = False
        self._n_evals, self._pace = 0, _paces(job, objective, monitor)

    def advance(self, *, by_steps: bool) -> bool:
        """Whether the run has ended."""
        job, budget, n_step = self._job, int(self._max_evals), self._shapes.n_step
        given = job, self._objective, self._monitor
        n_steps = 1 if by_steps else self._pace["n_steps"]
        if self.standing is None:
            self.standing = start(*given, self._key, self._is_light)
            self._n_evals, n_steps = self._shapes.n_first, 0 if by_steps else n_steps
        until = self._n_evals + n_step * n_steps
        # A run that has stopped, or has no step left, goes to the end for the remaining records.
        needed = 1 if job.algorithm.takes_any_number else n_step
        until = budget if until + needed > budget or self._has_stopped() else until
        began = time.perf_counter()
        limits = np.int32(until), self._max_evals
        with one_blas_thread(is_costly := job.algorithm.works_in_ask) as finished:
            self.standing = finished(advance(*given, *self.standing, *limits, sprawls=is_costly))
        self._has_ended = until == budget
        if self._has_ended:
            return True
        self._n_evals = int(self.standing[0].n_evals)  # which waits for the stretch
        growth = min(_SEGMENT_SECONDS / (time.perf_counter() - began), _MOST_GROWTH)
        self._pace["n_steps"] = max(int(n_steps * growth), 1)
        return self._has_stopped() and self.advance(by_steps=by_steps)

    def result(self, reason: str | None = None) -> Result:
        assert self.standing is not None
        run, observed = self.standing
        result = steps.conclude(self._job, run, cheaply=self._is_light)
        if reason and self._monitor.record is not None:
            limits = self._max_evals, self._max_evals
            observed = monitoring.recorded(self._monitor, observed, result, *limits, cheaply=True)
        if reason or not self._has_ended:
            observed = observed.replace(stop_code=jnp.asarray(stop_code(reason or "running")))
        return observed.added_to(result)

    def saved(self) -> Saved:
        assert self.standing is not None
        header = {"max_evals": int(self._max_evals), "stop": self._monitor.stop_digest()}
        run, observed = self.standing
        return Saved.of(header, {"run": run, "observed": observed}, self.result())

    def restore(self, saved: Saved) -> None:
        def restored(prefix: str, like: Any) -> Any:
            return saved.restored(prefix, like, self._job.space, self._job.algorithm)

        run = restored("run", self._shapes.run)
        self.standing, self._n_evals = (run, Observed()), int(run.n_evals)
        if not self._monitor.is_idle:
            given = saved.header, restored, self.result(), int(self._max_evals)
            self.standing = run, monitoring.resumed(self._monitor, *given)

    def _has_stopped(self) -> bool:
        return (
            self._monitor.stops and self.standing is not None and bool(self.standing[1].stop_code)
        )


def _noise(key: Array, n_evals: Any) -> Array:
    return jax.random.fold_in(key, jnp.int32(n_evals) + 1)
