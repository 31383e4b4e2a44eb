"""Evaluating trials: in this thread or on workers, in batches or singly, with retries."""

import concurrent.futures as futures
import contextlib
import itertools
import signal
import threading
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxmo.core.problem import Problem
from jaxmo.core.values import Trial
from jaxmo.host.calls import Call, Failure, of_batch, of_design, without_aux
from jaxmo.kernels.machine import n_cores

Outcome = tuple[Trial, Failure | None]


class CtrlC:
    """Holds Ctrl-C back while results are put away, so that none is lost. A second one is not."""

    def __init__(self) -> None:
        self._is_allowed = self._is_held = False

    @contextlib.contextmanager
    def held_back(self) -> Iterator[None]:
        is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not is_ours or threading.current_thread() is not threading.main_thread():
            yield
            return
        signal.signal(signal.SIGINT, self._handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self.raise_if_held()

    def allow(self, is_allowed: bool) -> None:
        self._is_allowed = is_allowed
        if is_allowed:
            self.raise_if_held()

    def raise_if_held(self) -> None:
        if self._is_held:
            self._is_held = False
            raise KeyboardInterrupt

    def _handle(self, *_: Any) -> None:
        self._is_held = not (self._is_allowed or self._is_held)
        if not self._is_held:
            raise KeyboardInterrupt


class Pool:
    """Its workers start with the first call, and last until it is closed."""

    def __init__(self, problem: Problem) -> None:
        assert problem.host is not None
        self._problem, self._host, self.ctrl_c = problem, problem.host, CtrlC()
        self._args = () if problem.args is None else (jax.tree.map(np.array, problem.args),)
        self._x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
        self._marks = map(f"JAXMO_CALL_{uuid.uuid4().hex.upper()}_{{}}".format, itertools.count())
        self._running: dict[str, tuple[Sequence[Trial], int]] = {}  # by mark, with the tries made
        self._outcomes: list[Outcome] = []
        self._workers: Any = None

    def start(self, trials: Sequence[Trial], *, is_urgent: bool = False) -> None:
        n_calls = len(trials)
        if self._host.batched and not self._host.in_flight:
            n_calls = min(1 if self._host.executor is None else n_cores(), n_calls)
        for i in range(n_calls):
            own = trials[i * len(trials) // n_calls : (i + 1) * len(trials) // n_calls]
            self._submit(own, 0, is_urgent)

    def finished(self, *, waits: bool = True) -> list[Outcome]:
        """The trials that have ended since it was last asked."""
        if self._workers is not None:
            self._collect()
        while waits and not self._outcomes:
            self._wait()
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def repeat(self, x: np.ndarray) -> Outcome:
        """Evaluates a design `(n_var,)` now, ahead of those that wait."""
        n_earlier = len(self._outcomes)
        self.start([Trial(x)], is_urgent=True)
        while True:
            self._wait()
            for i in range(n_earlier, len(self._outcomes)):
                if self._outcomes[i][0].x is x:
                    return self._outcomes.pop(i)

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()
        self._workers, self._running, self._outcomes = None, {}, []

    def _submit(self, trials: Sequence[Trial], n_tried: int, is_urgent: bool = True) -> None:
        host, x = self._host, np.array([trial.x for trial in trials])
        design = self._problem.space.unflatten(x if host.batched else x[0])
        timeout = host.timeout and host.timeout * len(x)
        call = Call(self._problem.fn, (design, *self._args), self._x64, timeout, next(self._marks))
        self._running[call.mark] = trials, n_tried
        self._workers = self._workers or _workers_for(host.executor)
        self._workers.submit(call, is_urgent)

    def _wait(self) -> None:
        try:
            self.ctrl_c.allow(True)
            self._workers.wait()
        finally:
            self.ctrl_c.allow(False)
        self._collect()

    def _collect(self) -> None:
        host = self._host
        for call, out in self._workers.ended():
            trials, n_tried = self._running.pop(call.mark)
            auxes = [None] * len(trials)
            if self._problem.has_aux:
                out, auxes = without_aux(out, host, len(trials))
            found = of_batch(out, host, len(trials)) if trials[1:] else [of_design(out, host)]
            if isinstance(found, Failure):
                for trial in reversed(trials):  # one at a time, to find the designs at fault
                    self._submit([trial], 0)
                continue
            for trial, values, aux in zip(trials, found, auxes, strict=True):
                if not isinstance(values, Failure):
                    self._outcomes.append((trial._replace(values=values, aux=aux), None))
                elif values.is_result or n_tried == host.retries:
                    error = None if values.is_result else values.text
                    self._outcomes.append((trial._replace(aux=aux, error=error), values))
                else:
                    self._submit([trial], n_tried + 1)


class _InThisThread:
    """Like all workers, it takes calls, waits for one to end, and gives those that have."""

    def __init__(self) -> None:
        self._queue: deque[Call] = deque()
        self._ended: list[tuple[Call, Any]] = []

    def submit(self, call: Call, is_urgent: bool) -> None:
        (self._queue.appendleft if is_urgent else self._queue.append)(call)

    def wait(self) -> None:
        call = self._queue.popleft()
        if call.timeout is None:
            self._ended.append((call, call()))
        else:
            from jaxmo.host.programs import in_this_process

            self._ended.append((call, in_this_process(call)))

    def ended(self) -> list[tuple[Call, Any]]:
        ended, self._ended = self._ended, []
        return ended

    def close(self) -> None:
        self._queue.clear()


def _workers_for(given: Any) -> Any:
    if given is None:
        return _InThisThread()
    from jaxmo.host.executors import OnExecutor
    from jaxmo.host.processes import Processes

    is_maker = callable(given) and not isinstance(given, futures.Executor)
    executor = given() if is_maker else given
    if getattr(type(executor), "submit", None) is not futures.ProcessPoolExecutor.submit:
        return OnExecutor(executor, given if is_maker else None)
    if is_maker:
        executor.shutdown()
    return Processes(executor)
