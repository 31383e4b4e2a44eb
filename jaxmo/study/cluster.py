"""Running batches on a Ray cluster. Results come back to this process, which alone writes."""

import contextlib
import dataclasses
import functools
import itertools
import os
import sys
import warnings
from collections.abc import Generator, Iterator
from typing import Any

import jax
import numpy as np

from jaxmo.run import fingerprint
from jaxmo.study.batches import Batch, Outcome
from jaxmo.study.cells import describe
from jaxmo.study.shipping import with_own_code

_RETRIES = 5
_TASK_EVALS, _MAX_TASK_RUNS, _GPU_TASK_RUNS = 1_500_000, 1024, 1024
_LOOPBACK_ONLY = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def run_on_ray(batches: list[Batch], address: str) -> Generator[Outcome, None, None]:
    with connected(address) as ray:
        has_gpus = ray.cluster_resources().get("GPU", 0) > 0
        remote = ray.remote(num_cpus=1, num_gpus=int(has_gpus), max_retries=_RETRIES, max_calls=0)
        task = remote(_work)

        def n_workers() -> int:
            return max(int(ray.cluster_resources().get("GPU" if has_gpus else "CPU", 1)), 1)

        def submitted() -> Iterator[tuple[Any, Outcome]]:
            for batch in batches:
                try:
                    shipped = ray.put(_serialised(batch))
                except Exception as error:
                    yield ray.put(None), Outcome(batch, batch.runs, error=describe(error))
                    continue
                size = _runs_a_task(batch, n_workers(), has_gpus)
                for runs in np.split(batch.runs, range(size, len(batch), size)):
                    yield task.remote(shipped, runs, _setup()), Outcome(batch, runs)

        queue = submitted()
        pending: dict[Any, Outcome] = {}
        try:
            while True:
                pending.update(itertools.islice(queue, max(4 * n_workers() - len(pending), 0)))
                if not pending:
                    return
                for finished in ray.wait(list(pending), timeout=5)[0]:
                    outcome = pending.pop(finished)
                    try:
                        outcome.data = ray.get(finished)
                    except ray.exceptions.RayError as error:
                        outcome.error = describe(getattr(error, "cause", None) or error)
                    yield outcome
        finally:
            for unfinished in pending:
                with contextlib.suppress(Exception):
                    ray.cancel(unfinished)


def _runs_a_task(batch: Batch, n_workers: int, has_gpus: bool) -> int:
    if batch.cells[0].problem.is_host:
        return 1
    if has_gpus:
        return _GPU_TASK_RUNS
    size = min(_TASK_EVALS // batch.max_evals, _MAX_TASK_RUNS, len(batch) // (8 * n_workers))
    return 2 ** (max(size, 1).bit_length() - 1)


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
        _import_ray()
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


def _setup() -> tuple[dict[str, str], bool]:
    return fingerprint.versions(), jax.config.jax_enable_x64  # type: ignore[attr-defined]


def _serialised(batch: Batch) -> bytes:
    cells = [dataclasses.replace(cell, program=None) for cell in batch.cells]
    return with_own_code(dataclasses.replace(batch, cells=cells, runs=batch.runs[:0]))


@functools.lru_cache(maxsize=4)
def _received(shipped: bytes) -> Batch:
    """Kept, since each new copy of a function would compile again."""
    from ray import cloudpickle

    return cloudpickle.loads(shipped)


def _work(shipped: bytes, runs: np.ndarray, setup: tuple[dict[str, str], bool]) -> bytes:
    # A worker has one core. Handing kernels between XLA's threads would halve its speed.
    os.environ.setdefault("PJRT_NPROC", "1")
    versions, x64 = setup
    if versions != fingerprint.versions():
        raise RuntimeError(
            f"a worker has {fingerprint.versions()}; install {versions} on every node"
        )
    with jax.enable_x64(x64):
        batch = _received(shipped)
        batch.runner.compile()
        return batch.encode(runs, batch.runner.run_chunk([batch.lane(run) for run in runs]))
