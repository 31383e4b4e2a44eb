"""Calls on an executor of the user's: threads, or a cluster."""

import concurrent.futures as futures
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from jaxmo.host import programs
from jaxmo.host.calls import Call, Failure


class OnExecutor:
    """With `make`, the executor is this run's own, and is replaced when it breaks."""

    def __init__(self, executor: Any, make: Callable[[], Any] | None) -> None:
        self._executor, self._make = executor, make
        self._running: dict[futures.Future, Call] = {}
        self._done: deque[futures.Future] = deque()
        self._has_news = threading.Event()
        self._lost: deque[Call] = deque()  # with an executor that broke; they run again, alone

    def submit(self, call: Call, is_urgent: bool) -> None:
        if self._lost:
            self._lost.append(call)
        else:
            self._start(call)

    def wait(self) -> None:
        self._has_news.wait()

    def ended(self) -> list[tuple[Call, Any]]:
        self._has_news.clear()
        done = [self._done.popleft() for _ in range(len(self._done))]
        done = [future for future in done if future in self._running]
        if any(map(_is_lost, done)):  # a broken executor fails all that it holds
            futures.wait(done := list(self._running))
        for future in done:
            if future.exception() and not _is_lost(future):  # Ctrl-C, or the executor's own error
                del self._running[future]
                self._done.extend(done)
                future.result()
        broken = [self._running.pop(future) for future in done if _is_lost(future)]
        found = [(self._running.pop(each), each.result()) for each in done if not _is_lost(each)]
        if broken:
            found += self._replace_executor(broken)
        if self._lost and not self._running:
            self._start(self._lost.popleft())
        return found

    def close(self) -> None:
        started = [call.mark for future, call in self._running.items() if not future.cancel()]
        if started:
            programs.end(started)
        if self._make:
            self._executor.shutdown(wait=not started)

    def _start(self, call: Call) -> None:
        try:
            future = self._executor.submit(programs.in_this_process, call)
        except futures.BrokenExecutor as error:
            future = futures.Future()
            future.set_exception(error)
        self._running[future] = call
        future.add_done_callback(self._note)

    def _note(self, future: futures.Future) -> None:
        self._done.append(future)
        self._has_news.set()

    def _replace_executor(self, broken: list[Call]) -> list[tuple[Call, Any]]:
        programs.end([call.mark for call in broken])
        if self._make is None:
            raise RuntimeError(
                "a worker died and broke the executor; give executor= a function that makes one, "
                "and the design will count as failed"
            )
        self._executor.shutdown()
        self._executor = self._make()
        if len(broken) == 1:
            return [(broken[0], Failure(RuntimeError("the worker process died")))]
        self._lost.extendleft(reversed(broken))
        return []


def _is_lost(future: futures.Future) -> bool:
    return isinstance(future.exception(), futures.BrokenExecutor)
