"""Worker processes that each take one call at a time, so that a crash costs that call alone.

A `ProcessPoolExecutor` ends all its workers when one dies, and cannot end one that hangs. So the
user's pool only says how many workers to start, and how.
"""

import contextlib
import dataclasses
import math
import multiprocessing
import os
import pickle
import signal
import threading
import time
import warnings
from collections import deque
from multiprocessing.connection import wait
from multiprocessing.reduction import ForkingPickler
from typing import Any

import jax

from jaxmo.host import programs, user_files
from jaxmo.host.calls import Call, Failure

_GRACE_SECONDS = 1.0
_FORKED = (
    "a forked worker can hang in JAX, so the function may not use JAX there; make the pool as "
    'ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))'
)


@dataclasses.dataclass(eq=False)
class _Worker:
    process: Any
    pipe: Any
    call: Call | None = None
    deadline: float = math.inf
    earlier: set[int] | None = None  # its children when the call began; None until then
    n_calls: int = 0


class Processes:
    def __init__(self, pool: Any) -> None:
        # The executor shows its arguments by no other names.
        self._size, self._context = pool._max_workers, pool._mp_context
        self._setup, self._max_calls = (
            (pool._initializer, pool._initargs),
            pool._max_tasks_per_child,
        )
        self._workers: list[_Worker] = []
        self._queue: deque[Call] = deque()
        self._is_forked = self._context.get_start_method() == "fork"
        if self._is_forked:
            warnings.warn(f"this pool forks a process in which JAX runs: {_FORKED}", stacklevel=1)

    def submit(self, call: Call, is_urgent: bool) -> None:
        (self._queue.appendleft if is_urgent else self._queue.append)(call)
        self._hand_out()

    def wait(self) -> None:
        busy = [worker for worker in self._workers if worker.call]
        left = min(worker.deadline for worker in busy) - time.monotonic()
        signals = [each for worker in busy for each in (worker.pipe, worker.process.sentinel)]
        # A program that a dead worker started may hold both open.
        wait(signals, min(max(left, 0), _GRACE_SECONDS))

    def ended(self) -> list[tuple[Call, Any]]:
        found = []
        for worker in [worker for worker in self._workers if worker.call]:
            found += self._news_of(worker)
        self._hand_out()
        return found

    def close(self) -> None:
        self._queue.clear()
        for worker in list(self._workers):
            self._dismiss(worker)

    def _hand_out(self) -> None:
        while self._queue:
            worker = next((worker for worker in self._workers if not worker.call), None)
            if worker is None and len(self._workers) == self._size:
                return
            try:
                message = _packed(self._queue[0])
            except Exception as error:
                raise TypeError(
                    f"the function cannot be sent to a worker process ({error}); define it at the "
                    "top level of a file, or use a ThreadPoolExecutor"
                ) from error
            worker = worker or self._start()
            worker.call, worker.earlier = self._queue.popleft(), None
            with contextlib.suppress(OSError):  # its death will show
                worker.pipe.send(message)

    def _start(self) -> _Worker:
        ours, theirs = self._context.Pipe()
        setup = self._setup if self._is_forked else _packed(self._setup)
        process = self._context.Process(target=_serve, args=(theirs, setup, self._is_forked))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork")  # said once, with the cure
            process.start()
        theirs.close()
        self._workers.append(_Worker(process, ours))
        return self._workers[-1]

    def _news_of(self, worker: _Worker) -> list[tuple[Call, Any]]:
        assert worker.call is not None
        call, is_alive = worker.call, worker.process.is_alive()
        try:
            while worker.pipe.poll():
                kind, content = worker.pipe.recv()
                if kind == "began":
                    worker.earlier = content
                    worker.deadline = time.monotonic() + (call.timeout or math.inf) + _GRACE_SECONDS
                    continue
                worker.call, worker.deadline, worker.n_calls = None, math.inf, worker.n_calls + 1
                if worker.n_calls == self._max_calls:
                    self._dismiss(worker)
                return [(call, content)]
        except (EOFError, OSError):
            is_alive = False
        if is_alive and time.monotonic() < worker.deadline:
            return []
        self._dismiss(worker)
        if is_alive:  # stuck in native code
            return [(call, call.timed_out())]
        if worker.earlier is not None:
            died = f"the worker process died, with exit code {worker.process.exitcode}"
            return [(call, Failure(RuntimeError(died)))]
        if worker.n_calls:  # between two calls, so this one is not at fault
            self._queue.appendleft(call)
            return []
        raise RuntimeError(
            "a worker process died before it could call the function, and has printed why. Is the "
            "function defined in a file, and the run under `if __name__ == '__main__':`?"
        )

    def _dismiss(self, worker: _Worker) -> None:
        self._workers.remove(worker)
        if worker.call is None:
            with contextlib.suppress(OSError):
                worker.pipe.send(None)
            worker.process.join(5 * _GRACE_SECONDS)
        is_known = worker.call and worker.call.timeout and worker.earlier is not None
        children = programs.children_of(worker.process.pid) if is_known else set()
        worker.process.kill()
        worker.process.join()
        worker.pipe.close()
        if worker.call:
            programs.end([worker.call.mark], children - (worker.earlier or set()))


class _TimeIsUp(BaseException):
    """No `except Exception` in the function swallows it."""


def _packed(work: Any) -> tuple[bytes, list[Any]]:
    pickled = bytes(ForkingPickler.dumps(work))
    return pickled, user_files.files_named_in(pickled)


def _unpacked(pickled: bytes, files: list[Any]) -> Any:
    for path, source in files:
        user_files.run_file(path, source)
    return pickle.loads(pickled)


def _serve(pipe: Any, setup: Any, is_forked: bool) -> None:
    """A worker's life."""
    marks: list[str] = []  # of the running call
    threading.Thread(target=_end_with_the_parent, args=(marks,), daemon=True).start()
    signal.signal(signal.SIGINT, lambda *_: None)  # on Ctrl-C, the parent ends it
    if is_forked:
        jax.config.update("jax_transfer_guard", "disallow_explicit")
    initializer, given = setup if is_forked else _unpacked(*setup)
    if initializer is not None:
        initializer(*given)
    with contextlib.suppress(EOFError):
        while message := pipe.recv():
            call = _unpacked(*message)
            earlier = programs.children_of(os.getpid()) if call.timeout else set()
            pipe.send(("began", earlier))
            marks[:], os.environ[call.mark] = [call.mark], "1"
            with programs.marked(call.mark):  # for programs that are given an environment
                out = _until_the_alarm(call, earlier)
            del os.environ[marks.pop()]
            if is_forked and isinstance(out, Failure) and "Disallowed" in str(out.error):
                out = Failure(RuntimeError(_FORKED))
            pipe.send(("ended", _portable(out)))


def _until_the_alarm(call: Call, earlier: set[int]) -> Any:
    if call.timeout is None or not hasattr(signal, "setitimer"):
        return call()

    def ring(*_: Any) -> None:
        programs.end([call.mark], programs.children_of(os.getpid()) - earlier)
        raise _TimeIsUp

    signal.signal(signal.SIGALRM, ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, call.timeout)
            return call()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except _TimeIsUp:
        return call.timed_out()


def _end_with_the_parent(marks: list[str]) -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    programs.end(marks, programs.children_of(os.getpid()))
    os._exit(1)


def _portable(out: Any) -> Any:
    """What the parent can rebuild."""
    try:
        pickle.loads(ForkingPickler.dumps(out))
    except Exception as error:
        if isinstance(out, Failure):
            return Failure(RuntimeError(out.text), text=out.text)
        return Failure(TypeError(f"what the function returned cannot leave its process: {error}"))
    return out
