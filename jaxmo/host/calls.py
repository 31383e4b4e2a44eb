"""Calling a host function: timeouts, retries, executors and workers that die."""

import concurrent.futures
import ctypes
import pickle
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxmo.core.host import HostFunction
from jaxmo.core.machine import n_cores
from jaxmo.core.precision import in_users_precision
from jaxmo.core.space import Space
from jaxmo.host.returns import Failure, of_batch, of_design

Outcome = np.ndarray | Failure  # a design's objectives and constraints, or why it has none


class Caller:
    """Keeps the executor for the length of one run."""

    def __init__(self, host: HostFunction, space: Space, args: tuple[Any, ...]) -> None:
        self._host, self._space, self._args = host, space, args
        self._owns_executor = (
            host.executor is not None
            and not isinstance(host.executor, concurrent.futures.Executor)
            and callable(host.executor)
        )
        self._executor = None if self._owns_executor else host.executor

    def outcomes(self, x: np.ndarray, rows: list[int]) -> Iterator[tuple[int, Outcome]]:
        """Of those rows of the designs `(k, n_var)`, as they complete."""
        host = self._host
        if host.batched and len(rows) > 1:
            n_parts = 1 if host.executor is None else min(n_cores(), len(rows))
            parts, rows = [part.tolist() for part in np.array_split(rows, n_parts)], []
            for part, out in self._calls(x, parts):
                outcomes = of_batch(out, host, len(part))
                if isinstance(outcomes, Failure):  # one at a time, to find the designs at fault
                    rows += part
                else:
                    yield from zip(part, outcomes, strict=True)
        for retries_left in range(host.retries, -1, -1):
            parts, rows = [[row] for row in rows], []
            for (row,), out in self._calls(x, parts):
                outcome = of_design(out, host)
                if isinstance(outcome, Failure) and not outcome.is_result and retries_left:
                    rows.append(row)
                else:
                    yield row, outcome

    def close(self, wait: bool) -> None:
        if self._owns_executor and self._executor is not None:
            self._executor.shutdown(wait=wait, cancel_futures=True)
            self._executor = None

    def _calls(self, x: np.ndarray, parts: list[list[int]]) -> Iterator[tuple[list[int], Any]]:
        host = self._host

        def task(part: list[int]) -> tuple[Any, ...]:
            design = self._space.unflatten(x[part] if host.batched else x[part[0]].copy())
            return host.fn, (design, *self._args), host.timeout and host.timeout * len(part)

        if host.executor is None:
            yield from ((part, _attempt(*task(part))) for part in parts)
            return
        self._executor = self._executor or host.executor()
        futures, lost = {}, []
        try:
            for part in parts:
                try:
                    futures[self._executor.submit(_attempt, *task(part))] = part
                except concurrent.futures.BrokenExecutor:
                    lost.append(part)
            for future in concurrent.futures.as_completed(futures):
                if isinstance(future.exception(), concurrent.futures.BrokenExecutor):
                    lost.append(futures[future])
                else:
                    yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()
        if lost and not self._owns_executor:
            raise RuntimeError(
                "a worker died and broke the executor; pass a function that makes one, as in "
                'executor=lambda: ProcessPoolExecutor(4, multiprocessing.get_context("spawn")), '
                "and the design will count as failed"
            )
        if lost:
            self.close(wait=True)
            if len(parts) == 1:
                yield lost[0], Failure(RuntimeError("the worker process died"))
            else:  # the first in line is the likeliest to be at fault
                lost.sort()
                yield from self._calls(x, lost[:1])
                yield from self._calls(x, lost[1:])


def _attempt(fn: Callable[..., Any], args: tuple[Any, ...], timeout: float | None) -> Any:
    """`fn(*args)` or its failure. It runs in the worker, so time in a queue is not counted."""
    outcome: list[Any] = []

    def call() -> None:
        try:
            with in_users_precision():
                outcome.append(fn(*args))
        except (Exception, SystemExit) as error:
            outcome.append(Failure(_portable(error)))

    if timeout is None:
        call()
        return outcome[0]
    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join(timeout)
    if outcome:
        return outcome[0]
    # Ends the call when it next runs Python code; native code cannot be stopped from outside.
    stop = ctypes.pythonapi.PyThreadState_SetAsyncExc
    stop(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
    return Failure(TimeoutError(f"the function took more than {timeout:g} s"))


def _portable(error: BaseException) -> BaseException:
    """An error that cannot be rebuilt in another process would break a process pool."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        import multiprocessing

        if multiprocessing.parent_process() is not None:
            return RuntimeError(repr(error))
    return error
