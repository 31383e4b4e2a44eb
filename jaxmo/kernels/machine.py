"""The device, cores and memory that this process may use: a container's, where it is in one."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import jax

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def default_device() -> Any:
    """Where JAX would now compute."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    is_platform = chosen is None or isinstance(chosen, str)
    return jax.local_devices(backend=chosen)[0] if is_platform else chosen


def device_of(leaves: list[Any]) -> Any:
    """Where JAX would compute with these. None if some are traced, or held on several devices."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return None
    held = {device for a in leaves if getattr(a, "committed", False) for device in a.devices()}
    return None if len(held) > 1 else next(iter(held), None) or default_device()


@contextlib.contextmanager
def on_device(device: Any) -> Iterator[None]:
    """Nothing is set where that is the default, as JAX would trace all anew under the setting."""
    with contextlib.nullcontext() if device == default_device() else jax.default_device(device):
        yield


@contextlib.contextmanager
def for_host_problems(is_host: bool = True) -> Iterator[None]:
    """Their optimiser works in float64 on the CPU, and leaves a card to the user's simulator."""
    if not is_host:
        yield
        return
    with jax.enable_x64(True), on_device(jax.local_devices(backend="cpu")[0]):
        yield


def n_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    allowed = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min([allowed, *_core_quotas()])


@functools.cache
def host_memory() -> int:
    """In bytes."""
    import psutil

    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *(limit for (limit,) in limits)])


@functools.cache
def _core_quotas() -> list[int]:
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return [math.ceil(time / period) for time, period in quotas if time > 0]


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files of the process's control group, and of each group above it.

    Version 2 of Linux's control groups has one tree, whose controller is ""; version 1 has one for
    each. A container sees its own group at the top.
    """
    for line in _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []:
        _, controllers, path = line.split(":", 2)
        if controller in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            for group in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):  # no such group, or "max"
                    texts = ((_GROUPS / controller / group / file).read_text() for file in files)
                    yield [int(word) for word in " ".join(texts).split()]
