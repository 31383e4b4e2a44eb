"""A run that returns to Python between segments.

Compiled loops cannot be interrupted, so progress, checkpoints, time limits and Ctrl-C work here.
A host problem's segments are its single steps.
"""

import contextlib
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.precision import as_numpy
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.host.evaluator import Evaluator
from jaxmo.host.replay import Replay
from jaxmo.run import fingerprint, loop
from jaxmo.run.checkpoint import RunCheckpoint
from jaxmo.run.loop import Plan
from jaxmo.run.progress import progress_bar
from jaxmo.run.steps import Pace, Run, batch_size, propose, valued
from jaxmo.run.stopping import code_of
from jaxmo.store.evaluation_log import Origin

_SEGMENT_SECONDS = 0.1


def run_in_segments(
    problem: Problem,
    algorithm: Algorithm,
    key: Any,
    max_evals: Any,
    plan: Plan,
    *,
    progress: bool = False,
    max_seconds: float = np.inf,
    checkpoint: RunCheckpoint | None = None,
) -> Result:
    deadline, reason = time.monotonic() + max_seconds, None
    run = checkpoint.load() if checkpoint else None
    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(progress_bar(progress, int(max_evals), "evals"))
        host = None
        if problem.is_host:
            evaluator = stack.enter_context(Evaluator(problem))
            host = _HostSteps(problem._traceable(), algorithm, plan, evaluator, np.int32(max_evals))
            problem, segments = host.problem, host.steps(key, run)
        else:
            segments = _compiled_segments(problem, algorithm, key, max_evals, plan, run)
        try:
            for run, is_last in segments:
                bar.update(int(run.n_evals) - bar.n)
                # A run in which nothing has worked is not worth continuing after a fix.
                if checkpoint and (run.n_failed < run.n_evals or not host):
                    checkpoint.save(run, force=is_last)
                if time.monotonic() >= deadline and not is_last:
                    reason = "time"
                    break
        except KeyboardInterrupt:
            if run is None and not (host and host.evaluator.is_done.any()):
                raise
            reason = "interrupted"
            warnings.warn("interrupted: the result holds what was found so far", stacklevel=3)
        if checkpoint and reason and run is not None:
            checkpoint.save(run, force=True)
    run = host.with_unfinished(run) if host and reason == "interrupted" else run
    assert run is not None
    if plan.recorder is not None and (reason or host):
        run = loop.record_due(
            problem,
            algorithm,
            run,
            max_evals,
            max_evals,
            plan,
            cheaply=Pace(problem.space, algorithm).is_cheap(run),
        )
    run = run.replace(stop_code=code_of(reason)) if reason else run
    result = loop.result_of(problem, algorithm, run)
    return as_numpy(result) if host else result


def _compiled_segments(
    problem: Problem, algorithm: Algorithm, key: Any, max_evals: Any, plan: Plan, run: Run | None
) -> Iterator[tuple[Run, bool]]:
    run = loop.start(problem, algorithm, key, plan) if run is None else run
    until, stride = int(run.n_evals), batch_size(problem.space, algorithm, run)
    while True:
        until, began = min(until + stride, int(max_evals)), time.perf_counter()
        run = loop.advance(problem, algorithm, run, np.int32(until), max_evals, plan)
        if run.stop_code and until < max_evals:  # once more, for the remaining records
            stride = int(max_evals)
            continue
        stride *= 2 if time.perf_counter() - began < _SEGMENT_SECONDS else 1
        yield run, until == max_evals
        if until == max_evals:
            return


class _HostSteps:
    """The Python ask/tell loop of a host problem."""

    def __init__(
        self, problem: Problem, algorithm: Algorithm, plan: Plan, evaluator: Evaluator, budget: Any
    ) -> None:
        self.problem, self.algorithm, self.plan = problem, algorithm, plan
        self.evaluator, self.budget = evaluator, budget
        self.pace = Pace(problem.space, algorithm)
        self._pending: tuple[Any, Any] | None = None  # designs, with their run or first keys
        self._name = ""
        self._replay: Replay | None = None

    def steps(self, key: Any, run: Run | None) -> Iterator[tuple[Run, bool]]:
        problem, algorithm, plan = self.problem, self.algorithm, self.plan
        if self.evaluator.log is not None:
            self._name = fingerprint.of_run(problem, algorithm, key, plan)
            n_done = 0 if run is None else int(run.n_evals)
            self._replay = Replay(self.evaluator.log, problem.space, self._name, n_done)
        if run is None:
            first = loop.opening(problem, algorithm, key, plan, cheaply=self.pace.is_cheap(None))
            run = self._evaluate(*first)
        else:
            self.evaluator.n_succeeded += int(run.n_evals - run.n_failed)
        per_step = self.pace.per_step(run)
        while not run.stop_code and (after := int(run.n_evals) + per_step) <= self.budget:
            yield run, False
            cheaply = self.pace.is_cheap(run)
            if plan.recorder is not None:
                run = loop.record_due(
                    problem, algorithm, run, np.int32(after - 1), self.budget, plan, cheaply=cheaply
                )
            run = self._evaluate(
                *propose(problem.space, algorithm, run, self.budget, cheaply=cheaply)
            )
        yield run, True

    def with_unfinished(self, run: Run | None) -> Run | None:
        """The run with the finished part of an interrupted step. It is shown, never saved."""
        if self._pending is None or len(self._pending[0]) != len(self.evaluator.is_done):
            return run
        run, missing = self._tell(*self._pending), int((~self.evaluator.is_done).sum())
        return run.replace(n_evals=run.n_evals - missing, n_failed=run.n_failed - missing)

    def _evaluate(self, x: Any, before: Any) -> Run:
        x = np.clip(np.asarray(x), self.problem.lower, self.problem.upper)
        n_done = int(before.n_evals) if isinstance(before, Run) else 0
        if self._replay and len(x):
            x = self._replay.designs(x, self.budget - n_done - len(x))
        self.evaluator.is_done, self._pending = np.zeros(0, bool), (x, before)
        self.evaluator(x, Origin(self._name, n_done))
        run, self._pending = self._tell(x, before), None
        return run

    def _tell(self, x: Any, before: Any) -> Run:
        problem, (f, g) = self.problem, self.evaluator.split()
        is_first = not isinstance(before, Run)
        cheaply = self.pace.is_cheap(None if is_first else before)
        new = valued(problem.constraints, x, f, g, problem.labels, cheaply=cheaply)
        step = loop.open_run if is_first else loop.close_step
        return step(problem, self.algorithm, before, new, self.plan, cheaply=cheaply)
