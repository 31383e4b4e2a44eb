"""Running batches on a Ray cluster. Results come back to this process, which alone writes."""

import collections
import contextlib
import dataclasses
import os
import sys
import warnings
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from jaxmo.study.design.cells import describe
from jaxmo.study.running.batches import Batch, Outcome
from jaxmo.study.running.own_code import with_own_code
from jaxmo.study.running.workers import RETRIES, Crew, Worker

OLDEST_RAY, NEWEST_RAY = (2, 40), (2, 61)  # for which the private names below are known
_LOOPBACK_ONLY = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


@dataclasses.dataclass
class _Slice:
    """Runs of a batch that wait, or are under way."""

    batch: Batch
    runs: np.ndarray
    n_lost: int = 0  # how often a card's worker has died with them


def run_on_ray(batches: list[Batch], address: str) -> Generator[Outcome, None, None]:
    with connected(address) as ray:
        crew, waiting = Crew(ray), collections.deque(_Slice(b, b.runs) for b in batches)
        pending: dict[Any, tuple[Worker, _Slice]] = {}
        shipped: dict[int, Any] = {}

        def hand_out(worker: Worker) -> Iterator[Outcome]:
            part = waiting.popleft()
            batch = part.batch
            try:
                if id(batch) not in shipped:
                    shipped[id(batch)] = ray.put(_serialised(batch))
                size = worker.runs_a_task(batch, shipped[id(batch)])
            except Exception as error:
                yield from failed(worker, part, error)
                return
            if len(part.runs) > size:
                waiting.appendleft(dataclasses.replace(part, runs=part.runs[size:]))
            part = dataclasses.replace(part, runs=part.runs[:size])
            pending[worker.submit(shipped[id(batch)], part.runs)] = worker, part

        def failed(worker: Worker, part: _Slice, error: Exception) -> Iterator[Outcome]:
            deaths = ray.exceptions.RayActorError, ray.exceptions.ActorUnschedulableError
            if isinstance(error, deaths):
                crew.dismiss(worker)
                if part.n_lost < RETRIES:
                    waiting.append(dataclasses.replace(part, n_lost=part.n_lost + 1))
                    return
            cause = getattr(error, "cause", None) or error
            yield Outcome(part.batch, part.runs, error=describe(cause))

        try:
            while waiting or pending:
                is_host = bool(waiting) and waiting[0].batch.is_host
                for worker in crew.workers(is_host) if waiting else ():
                    n_busy = sum(worker is own for own, _ in pending.values())
                    for _ in range(worker.n_tasks - n_busy):
                        if waiting and waiting[0].batch.is_host == is_host:
                            yield from hand_out(worker)
                for finished in ray.wait(list(pending), timeout=5)[0] if pending else ():
                    worker, part = pending.pop(finished)
                    try:
                        data = ray.get(finished)
                    except ray.exceptions.RayError as error:
                        yield from failed(worker, part, error)
                    else:
                        yield Outcome(part.batch, part.runs, data)
        finally:
            for unfinished in pending:
                with contextlib.suppress(Exception):
                    ray.cancel(unfinished)
            crew.dismiss_all()


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    """Ray, connected. A connection that the user has made is used, and left open."""
    is_ours = "ray" not in sys.modules or not sys.modules["ray"].is_initialized()
    with loopback_only() if is_ours and address == "local" else contextlib.nullcontext():
        ray = _import_ray()
        if is_ours:
            local = {"include_dashboard": False, "_node_ip_address": "127.0.0.1"}
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "os.fork")  # Ray forks only to start programs
                ray.init(address, logging_level="ERROR", **(local if address == "local" else {}))
        try:
            yield ray
        finally:
            if is_ours:
                ray.shutdown()


@contextlib.contextmanager
def loopback_only() -> Iterator[None]:
    """A Ray started within stays on this machine.

    Even with its dashboard and usage reports off, Ray starts a process that asks the clouds'
    metadata servers where it runs. No option prevents that, so the process is not started.
    """
    from unittest import mock

    with mock.patch.dict(os.environ, _LOOPBACK_ONLY):
        version = _import_ray().__version__
        if not OLDEST_RAY <= tuple(map(int, version.split(".")[:2])) <= NEWEST_RAY:
            oldest, newest = (".".join(map(str, known)) for known in (OLDEST_RAY, NEWEST_RAY))
            raise ValueError(
                f'ray="local" is known to stay on this machine with Ray {oldest} to {newest}, and '
                f"this is {version}; install one of those, or give the address of your own"
            )
        with (
            mock.patch("ray._private.node.Node.start_api_server"),
            mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        ):
            yield


def _import_ray() -> Any:
    try:
        import ray
    except ImportError:
        raise ValueError(
            'Ray is not installed; run pip install ".[ray]" in jaxmo\'s folder'
        ) from None
    return ray


def _serialised(batch: Batch) -> bytes:
    """A trace cannot travel, so a worker takes its own."""
    cells = [dataclasses.replace(cell, objective=None, program=None) for cell in batch.cells]
    return with_own_code(Batch(cells, batch.runs[:0], batch.options, len(batch)))
