"""Calls on an executor, which go on when a worker dies."""

import concurrent.futures as futures
import tempfile
import uuid
import weakref
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxmo.host.returns import Failure
from jaxmo.host.timeouts import attempt, timed_out

# Users' pools that a timeout has broken. Like ones stand in for them.
_broken_by_us: weakref.WeakSet[Any] = weakref.WeakSet()


class Call(NamedTuple):
    tag: Any
    fn: Callable[..., Any]
    args: tuple[Any, ...]
    timeout: float | None


class Workers:
    """`given` is an executor, a function that makes one, or None to call in this thread."""

    def __init__(self, given: Any) -> None:
        is_maker = callable(given) and not isinstance(given, futures.Executor)
        self._make: Any = given if is_maker else None
        self._executor: Any = None if is_maker else given
        self._held: deque[Call] = deque()  # not yet with the executor
        self._running: dict[futures.Future, tuple[Call, Path | None]] = {}
        self._ended: deque[tuple[Any, Any]] = deque()
        self._has_a_suspect = False  # the next call runs alone
        if isinstance(given, futures.Executor) and given in _broken_by_us:
            self._make, self._executor = _maker_of(given), None

    def __len__(self) -> int:
        return len(self._held) + len(self._running) + len(self._ended)

    def start(self, call: Call) -> None:
        self._held.append(call)
        if self._make or self._executor is not None:
            self._submit()

    def finished(self) -> tuple[Any, Any]:
        """Waits for a call to end, and gives its tag with what it returned or its failure."""
        if not self._make and self._executor is None:
            call = self._held.popleft()
            return call.tag, attempt(*call[1:])
        while not self._ended:
            done = futures.wait(self._running, return_when="FIRST_COMPLETED").done
            if any(map(_is_lost, done)):
                self._recover()
            else:
                self._collect(done)
                self._has_a_suspect = False
            self._submit()
        return self._ended.popleft()

    def close(self, wait: bool) -> None:
        for future, (_, last_words) in self._running.items():
            future.cancel()
            _are_written(last_words)
        if self._make and self._executor is not None:
            self._executor.shutdown(wait=wait, cancel_futures=True)
            self._executor = None

    def _submit(self) -> None:
        while self._held and not (self._has_a_suspect and self._running):
            call, last_words = self._held.popleft(), None
            self._executor = self._make() if self._executor is None else self._executor
            if call.timeout and isinstance(self._executor, futures.ProcessPoolExecutor):
                last_words = Path(tempfile.gettempdir(), f"jaxmo-{uuid.uuid4().hex}")
            try:
                future = self._executor.submit(attempt, *call[1:], last_words)
            except futures.BrokenExecutor as error:
                (future := futures.Future()).set_exception(error)
            self._running[future] = call, last_words

    def _collect(self, done: Any) -> None:
        for future in [future for future in self._running if future in done]:
            call, last_words = self._running.pop(future)
            _are_written(last_words)
            self._ended.append((call.tag, future.result()))

    def _recover(self) -> None:
        """A broken executor fails all that it holds. What was not at fault runs again."""
        self._collect({f for f in futures.wait(self._running).done if not _is_lost(f)})
        lost = [(call, _are_written(last_words)) for call, last_words in self._running.values()]
        self._running.clear()
        late, others = ([call for call, is_late in lost if is_late == it] for it in (True, False))
        if late and not self._make:
            _broken_by_us.add(self._executor)
            self._make = _maker_of(self._executor)
        if not self._make:
            raise RuntimeError(
                "a worker died and broke the executor; pass a function that makes one, as in "
                'executor=lambda: ProcessPoolExecutor(4, multiprocessing.get_context("spawn")), '
                "and the design will count as failed"
            )
        self.close(wait=True)
        self._ended += [(call.tag, timed_out(call.timeout or 0)) for call in late]
        self._has_a_suspect = not late and len(others) > 1  # the first in line is the likeliest
        if not late and len(others) == 1:
            self._ended.append((others.pop().tag, Failure(RuntimeError("the worker process died"))))
        self._held.extendleft(reversed(others))


def _is_lost(future: futures.Future) -> bool:
    return isinstance(future.exception(), futures.BrokenExecutor)


def _are_written(last_words: Path | None) -> bool:
    """Removes the file too."""
    if last_words is None or not last_words.exists():
        return False
    size = last_words.stat().st_size
    last_words.unlink()
    return size > 0


def _maker_of(pool: Any) -> Callable[[], futures.Executor]:
    given = pool._max_workers, pool._mp_context, pool._initializer, pool._initargs
    return lambda: futures.ProcessPoolExecutor(*given)
