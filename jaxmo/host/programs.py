"""The programs that a call starts, and ending those and no others.

A program is known by a variable in its environment. It passes that on to its own children, so they
are found even if it has put them in the background and ended.
"""

import contextlib
import contextvars
import ctypes
import functools
import inspect
import os
import subprocess
import threading
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import psutil

from jaxmo.host.calls import Call

_mark: contextvars.ContextVar[str | None] = contextvars.ContextVar("mark", default=None)
_lock = threading.Lock()
_originals: list[tuple[Any, Any]] = []  # once for each call that is running


def in_this_process(call: Call) -> Any:
    """Makes the call beside others, so its mark cannot go into `os.environ`."""
    if call.timeout is None:
        with marked(call.mark):
            return call()
    outcome: list[Any] = []

    def run() -> None:
        try:
            with marked(call.mark):
                outcome.append(call())
        except BaseException as error:
            outcome.append(_Raised(error))

    # A thread of its own can be given up, and its children are those of this call alone.
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        thread.join(call.timeout)
    finally:
        if is_late := not outcome:
            _stop(thread, call.mark)
    if not is_late and isinstance(outcome[0], _Raised):
        raise outcome[0].args[0]
    return call.timed_out() if is_late else outcome[0]


@contextlib.contextmanager
def marked(mark: str) -> Iterator[None]:
    """The programs that this thread starts get the mark. Other threads notice nothing."""
    with _lock:
        if not _originals:
            popen, system = subprocess.Popen.__init__, os.system
            _install(_marking_popen(popen), _marking_system(system))
        _originals.append(_originals[0] if _originals else (popen, system))
    token = _mark.set(mark)
    try:
        yield
    finally:
        _mark.reset(token)
        with _lock:
            originals = _originals.pop()
            if not _originals:
                _install(*originals)


def end(marks: Collection[str], others: Collection[int] = ()) -> None:
    """Kills the programs with one of those marks or process ids, and their descendants."""
    ended = {os.getpid()}
    while True:  # until none has started another meanwhile
        found = set()
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.pid in others or not process.environ().keys().isdisjoint(marks):
                    found |= {process, *process.children(recursive=True)}
        found = {process for process in found if process.pid not in ended}
        if not found:
            return
        for process in found:
            ended.add(process.pid)
            with contextlib.suppress(psutil.Error):
                process.kill()


def children_of(pid: int) -> set[int]:
    try:
        return {child.pid for child in psutil.Process(pid).children()}
    except psutil.Error:
        return set()


class _Raised(Exception):
    """Carries a `KeyboardInterrupt` out of a call's thread."""


def _stop(thread: threading.Thread, mark: str) -> None:
    children: list[int] = []
    with contextlib.suppress(OSError):  # Linux also lists those that native code has started
        listed = Path(f"/proc/self/task/{thread.native_id}/children").read_text()
        children = list(map(int, listed.split()))
    # Else it would go on to its next program. Native code cannot be stopped from outside.
    ident = ctypes.c_ulong(thread.ident or 0)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(SystemExit))
    end([mark], children)


def _install(popen: Any, system: Any) -> None:
    subprocess.Popen.__init__ = popen  # type: ignore[method-assign]
    os.system = system


@functools.cache
def _marking_popen(popen: Any) -> Any:
    signature = inspect.signature(popen)

    @functools.wraps(popen)
    def start(*args: Any, **options: Any) -> None:
        if (mark := _mark.get()) is None:
            return popen(*args, **options)
        given = signature.bind(*args, **options)
        env = given.arguments.get("env")
        given.arguments["env"] = {**(os.environ if env is None else env), mark: "1"}
        return popen(*given.args, **given.kwargs)

    return start


@functools.cache
def _marking_system(system: Any) -> Any:
    @functools.wraps(system)
    def run(command: Any) -> int:
        if (mark := _mark.get()) is None:
            return system(command)
        setting = f"set {mark}=1&&" if os.name == "nt" else f"export {mark}=1;"
        return system(f"{setting} {os.fsdecode(command)}")

    return run
