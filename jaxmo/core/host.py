"""Calling a function that JAX cannot trace: failures, timeouts, retries and executors."""

import concurrent.futures
import ctypes
import dataclasses
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import jax
import numpy as np

from jaxmo.core.checks import whole_number
from jaxmo.core.digest import digest
from jaxmo.core.evaluation_log import EvaluationLog
from jaxmo.core.space import Space
from jaxmo.core.values import split_values

# After this many designs without one success, the function itself is taken to be broken.
_HOPELESS = 20


@dataclasses.dataclass(frozen=True, eq=False)
class HostFunction:
    """A function with the options of `Problem.from_host`."""

    fn: Callable[..., Any]
    n_obj: int
    n_con: int
    batched: bool
    executor: Any
    timeout: float | None
    retries: int
    log: Any
    version: str | int | None

    def __post_init__(self) -> None:
        for name, least in (("n_obj", 1), ("n_con", 0), ("retries", 0)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.timeout is not None and not 0 < self.timeout <= threading.TIMEOUT_MAX:
            raise ValueError(f"timeout must be a positive number of seconds, not {self.timeout}")
        if not (
            self.executor is None or callable(self.executor) or hasattr(self.executor, "submit")
        ):
            raise TypeError("executor must be a concurrent.futures executor, or make one")

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)


@dataclasses.dataclass
class _Failure:
    error: BaseException


class Evaluator:
    """Evaluates designs for the length of one run, and reports the failures at its end."""

    def __init__(self, host: HostFunction, space: Space, args: Any) -> None:
        self._host, self._space = host, space
        self._args = () if args is None else (jax.tree.map(np.asarray, args),)
        self._owns_executor = (
            host.executor is not None
            and not isinstance(host.executor, concurrent.futures.Executor)
            and callable(host.executor)
        )
        self._executor = None if self._owns_executor else host.executor
        self._log = None
        if host.log is not None:
            sizes = {"n_var": space.n_var, "n_obj": host.n_obj, "n_con": host.n_con}
            about = sizes | {"function_version": str(host.version), "args": digest(self._args)}
            self._log = EvaluationLog(host.log, about)
        self.n_succeeded, self._n_failed = 0, 0
        self._first_error: BaseException | None = None
        self.values, self.is_done = np.zeros((0, 0)), np.zeros(0, bool)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        self._close_executor(wait=kind is None and bool(self.is_done.all()))
        if kind is None and self._first_error is not None:
            if not self.n_succeeded:
                raise self._first_error
            warnings.warn(
                f"{self._n_failed} designs count as failed because the function raised; "
                f"the first error was {self._first_error!r}",
                stacklevel=5,
            )

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Objectives and constraints of designs `(k, n_var)`.

        If it is interrupted, `values` and `is_done` hold the rows that were finished.
        """
        host, x = self._host, np.asarray(x, float)
        self.values = np.full((len(x), host.n_obj + host.n_con), np.nan)
        self.is_done = np.zeros(len(x), bool)
        copies: dict[Any, list[int]] = {}
        for row in range(len(x)):
            logged = None if self._log is None else self._log.find(x[row])
            if logged is None:
                copies.setdefault(row if self._log is None else x[row].tobytes(), []).append(row)
            else:
                self.values[row], self.is_done[row] = logged, True
                self.n_succeeded += 1
        same = {rows[0]: rows for rows in copies.values()}
        for row, outcome in self._outcomes(x, list(same)):
            error = outcome.error if isinstance(outcome, _Failure) else None
            if error is None:
                self.values[same[row]] = outcome
            self.is_done[same[row]] = True
            if self._log is not None:
                self._log.add(x[row], self.values[row], error)
            self.n_succeeded += error is None
            self._n_failed += error is not None
            self._first_error = self._first_error or error
        if self._first_error is not None and not self.n_succeeded and self._n_failed >= _HOPELESS:
            raise self._first_error
        return self.split()

    def split(self) -> tuple[np.ndarray, np.ndarray]:
        return self.values[:, : self._host.n_obj], self.values[:, self._host.n_obj :]

    def _outcomes(self, x: np.ndarray, rows: list[int]) -> Iterator[tuple[int, Any]]:
        """Each row's values or its failure, as they complete."""
        host = self._host
        if host.batched and len(rows) > 1:
            n_parts = 1 if host.executor is None else min(os.cpu_count() or 1, len(rows))
            parts, rows = [part.tolist() for part in np.array_split(rows, n_parts)], []
            for part, outcome in self._calls(x, parts):
                if isinstance(outcome, _Failure):  # one at a time, to find the designs at fault
                    rows += part
                else:
                    yield from zip(part, outcome, strict=True)
        for retries_left in range(host.retries, -1, -1):
            parts, rows = [[row] for row in rows], []
            for (row,), outcome in self._calls(x, parts):
                if isinstance(outcome, _Failure) and retries_left:
                    rows.append(row)
                else:
                    yield row, outcome if isinstance(outcome, _Failure) else outcome[0]

    def _calls(self, x: np.ndarray, parts: list[list[int]]) -> Iterator[tuple[list[int], Any]]:
        host = self._host

        def task(part: list[int]) -> tuple[Any, ...]:
            design = self._space.unflatten(x[part] if host.batched else x[part[0]].copy())
            return host.fn, (design, *self._args), host.timeout and host.timeout * len(part)

        if host.executor is None:
            yield from ((part, self._checked(_attempt(*task(part)), len(part))) for part in parts)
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
                    yield futures[future], self._checked(future.result(), len(futures[future]))
        finally:
            for future in futures:
                future.cancel()
        if lost and not self._owns_executor:
            raise RuntimeError(
                "a worker died and broke the executor; pass a function that makes one, as in "
                "executor=lambda: ProcessPoolExecutor(4), and the design will count as failed"
            )
        if lost:
            self._close_executor(wait=True)
            if len(parts) == 1:
                yield lost[0], _Failure(RuntimeError("the worker process died"))
            else:  # the first in line is the likeliest to be at fault
                lost.sort()
                yield from self._calls(x, lost[:1])
                yield from self._calls(x, lost[1:])

    def _checked(self, out: Any, k: int) -> Any:
        """Values `(k, n_obj + n_con)`. A wrong shape is a mistake in the program, so it raises."""
        host = self._host
        if isinstance(out, _Failure):
            return out
        if not host.batched:
            f, g = (values[None] for values in split_values(out, host.n_con > 0, np))
        elif host.n_con and not (isinstance(out, tuple | list) and len(out) == 2):
            raise ValueError("with n_con above 0 the function must return the pair (f, g)")
        else:
            pair = out if host.n_con else (out, np.zeros((k, 0)))
            # A tuple holds one array an objective; a vector is one objective or constraint.
            arrays = (np.column_stack(a) if isinstance(a, tuple) else a for a in pair)
            f, g = (np.column_stack([np.asarray(a, float)]) for a in arrays)
        if (f.shape, g.shape) != ((k, host.n_obj), (k, host.n_con)):
            raise ValueError(
                f"for {k} design(s) the function returned objectives {f.shape} and constraints "
                f"{g.shape}, but n_obj is {host.n_obj} and n_con is {host.n_con}"
            )
        return np.hstack([f, g])

    def _close_executor(self, wait: bool) -> None:
        if self._owns_executor and self._executor is not None:
            self._executor.shutdown(wait=wait, cancel_futures=True)
            self._executor = None


def _attempt(fn: Callable[..., Any], args: tuple[Any, ...], timeout: float | None) -> Any:
    """`fn(*args)` or its failure. It runs in the worker, so time in a queue is not counted."""
    outcome: list[Any] = []

    def call() -> None:
        try:
            outcome.append(fn(*args))
        except (Exception, SystemExit) as error:
            outcome.append(_Failure(_portable(error)))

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
    return _Failure(TimeoutError(f"the function took more than {timeout:g} s"))


def _portable(error: BaseException) -> BaseException:
    """An error that cannot be rebuilt in another process would break a process pool."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        import multiprocessing

        if multiprocessing.parent_process() is not None:
            return RuntimeError(repr(error))
    return error
