"""One call of a host function, which is ended, with the programs it runs, when its time is up."""

import contextlib
import ctypes
import faulthandler
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxmo.core.precision import in_users_precision
from jaxmo.host.returns import Failure

_GRACE_SECONDS = 1.0


class _TimeIsUp(BaseException):
    """No `except Exception` in the function swallows it."""


def timed_out(timeout: float) -> Failure:
    return Failure(TimeoutError(f"the function took more than {timeout:g} s"))


def attempt(
    fn: Callable[..., Any], args: tuple[Any, ...], timeout: float | None, last_words: Any = None
) -> Any:
    """`fn(*args)` or its failure. It runs in the worker, so time in a queue is not counted.

    Given the path `last_words`, a process that is stuck in native code writes there and exits.
    """

    def call() -> Any:
        try:
            with in_users_precision():
                return fn(*args)
        except (Exception, SystemExit) as error:
            return Failure(_portable(error))

    if timeout is None:
        return call()
    if last_words is None:
        return _in_a_thread(call, timeout)
    with open(last_words, "w") as file:  # this watchdog needs no interpreter lock
        faulthandler.dump_traceback_later(timeout + _GRACE_SECONDS, file=file, exit=True)
        try:
            return _until_the_alarm(call, timeout) if hasattr(signal, "setitimer") else call()
        finally:
            faulthandler.cancel_dump_traceback_later()


def _until_the_alarm(call: Callable[[], Any], timeout: float) -> Any:
    thread = threading.current_thread()
    earlier = _programs_of(thread)

    def ring(*_: Any) -> None:
        _end(_programs_of(thread) - earlier)
        raise _TimeIsUp

    previous = signal.signal(signal.SIGALRM, ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, timeout)
            return call()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except _TimeIsUp:
        return timed_out(timeout)
    finally:
        signal.signal(signal.SIGALRM, previous)


def _in_a_thread(call: Callable[[], Any], timeout: float) -> Any:
    outcome: list[Any] = []
    thread = threading.Thread(target=lambda: outcome.append(call()), daemon=True)
    thread.start()
    thread.join(timeout)
    if outcome:
        return outcome[0]
    # Ends the call when it next runs Python code; native code cannot be stopped from outside.
    programs, stop = _programs_of(thread), ctypes.pythonapi.PyThreadState_SetAsyncExc
    stop(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
    _end(programs)
    return timed_out(timeout)


def _programs_of(thread: threading.Thread) -> set[int]:
    """The ids of the processes that its frames hold, and on Linux of all that it has started."""
    top = sys._current_frames().get(thread.ident or 0)
    held = (
        v
        for frame, _ in (traceback.walk_stack(top) if top else ())
        for v in [*frame.f_locals.values()]
    )
    ids = {v.pid for v in held if isinstance(v, subprocess.Popen) and v.returncode is None}
    with contextlib.suppress(OSError):
        ids.update(
            map(int, Path(f"/proc/self/task/{thread.native_id}/children").read_text().split())
        )
    return ids


def _end(ids: set[int]) -> None:
    import psutil

    for pid in ids:
        with contextlib.suppress(psutil.Error):
            for process in (program := psutil.Process(pid), *program.children(recursive=True)):
                with contextlib.suppress(psutil.Error):
                    process.kill()


def _portable(error: BaseException) -> BaseException:
    """An error that cannot be rebuilt in another process would break a process pool."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        import multiprocessing

        if multiprocessing.parent_process() is not None:
            return RuntimeError(repr(error))
    return error
