"""A run that returns to Python between segments.

Compiled loops cannot be interrupted, so progress, checkpoints, time limits and Ctrl-C work here.
A host problem's segments are its single steps.
"""

import contextlib
import time
import warnings
from typing import Any

import numpy as np

from jaxmo.core.checks import float_dtype
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.host.evaluator import Evaluator
from jaxmo.host.replay import Replay
from jaxmo.run import loop, resuming, steps
from jaxmo.run.job import Job, Run
from jaxmo.run.progress import progress_bar
from jaxmo.run.resuming import RunCheckpoint
from jaxmo.run.stepper import Stepper
from jaxmo.run.stopping import code_of
from jaxmo.store.evaluation_log import Origin

_SEGMENT_SECONDS = 0.1


def run_in_segments(
    problem: Problem,
    job: Job,
    key: Any,
    max_evals: Any,
    *,
    progress: bool = False,
    max_seconds: float = np.inf,
    checkpoint: RunCheckpoint | None = None,
) -> Result:
    deadline, reason = time.monotonic() + max_seconds, None
    route = (_OnHost if problem.is_host else _Compiled)(problem, job, key, max_evals)
    if checkpoint:
        route.run = checkpoint.load(route.novelty)
    with progress_bar(progress, int(max_evals), "evals") as bar, route.opened():
        try:
            while reason is None:
                is_last = route.advance()
                assert route.run is not None
                bar.update(int(route.run.n_evals) - bar.n)
                reason = "time" if time.monotonic() >= deadline and not is_last else None
                # A run in which nothing has worked is not worth continuing after a fix.
                if checkpoint and (route.run.n_failed < route.run.n_evals or not problem.is_host):
                    checkpoint.save(route.run, route.novelty, force=is_last or bool(reason))
                if is_last:
                    break
        except KeyboardInterrupt:
            if route.so_far() is None:
                raise
            reason = "interrupted"
            warnings.warn("interrupted: the result holds what was found so far", stacklevel=3)
            if checkpoint and route.run is not None:
                checkpoint.save(route.run, route.novelty, force=True)
    return route.result(route.so_far(), reason)


class _Compiled:
    """Stretches of the compiled loop, which grow until they take a moment."""

    novelty = None
    opened = contextlib.nullcontext

    def __init__(self, problem: Problem, job: Job, key: Any, max_evals: Any) -> None:
        self._problem, self._job, self._key, self._max_evals = problem, job, key, max_evals
        self.run: Run | None = None
        self._until = self._stride = 0

    def advance(self) -> bool:
        """Whether the run has ended."""
        problem, job, budget = self._problem, self._job, int(self._max_evals)
        run = self.run or loop.start(problem, job.algorithm, self._key, job.plan)
        self._stride = self._stride or steps.batch_size(job, run)
        # A run that has stopped goes to the end at once, for the remaining records.
        until = max(self._until, int(run.n_evals)) + (budget if run.stop_code else self._stride)
        self._until, began = min(until, budget), time.perf_counter()
        self.run = loop.advance(
            problem, job.algorithm, run, np.int32(self._until), self._max_evals, job.plan
        )
        if self.run.stop_code and self._until < budget:
            return self.advance()
        self._stride *= 2 if time.perf_counter() - began < _SEGMENT_SECONDS else 1
        return self._until == budget

    def so_far(self) -> Any:
        return self.run

    def result(self, run: Run, reason: str | None) -> Result:
        if reason and self._job.plan.recorder:
            run = steps.record_due(self._job, run, self._max_evals, self._max_evals, cheaply=True)
        return loop.result_of(self._job, run.replace(stop_code=code_of(reason)) if reason else run)


class _OnHost(Stepper):
    """Ask, call the function or read its log, and tell."""

    def __init__(self, problem: Problem, job: Job, key: Any, max_evals: Any) -> None:
        is_float64 = float_dtype() == np.float64
        super().__init__(job, key, max_evals, is_float64, problem._repair(), problem.noisy)
        self._problem, self._name = problem, ""
        self._replay: Replay | None = None

    def opened(self) -> Evaluator:
        self._evaluator = evaluator = Evaluator(self._problem)
        if self.run is not None:
            evaluator.n_succeeded += int(self.run.n_evals - self.run.n_failed)
        if evaluator.log is not None:
            self._name = resuming.name_in_a_log(self.job, self._key)
            self._replay = Replay(evaluator.log, self.job.space, self._name, self.n_evals)
        return evaluator

    def advance(self) -> bool:
        if not self.is_done:
            self._evaluator.is_done = np.zeros(0, bool)
            self.tell(*self._evaluator(self.ask(self._replayed), Origin(self._name, self.n_evals)))
        return self.is_done

    def so_far(self) -> Any:
        """With the finished part of an interrupted step, which is shown but never saved."""
        if self.proposal is None or not self._evaluator.is_done.any():
            return self.run
        return self.told(*self._evaluator.split(), self._evaluator.is_done)

    def _replayed(self, x: np.ndarray) -> np.ndarray:
        n_left = int(self.max_evals) - self.n_evals - len(x)
        return self._replay.designs(x, n_left) if self._replay else x
