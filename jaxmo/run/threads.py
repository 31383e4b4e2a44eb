"""Work on threads, a core or half a card each. XLA runs without the interpreter's lock."""

import concurrent.futures
import itertools
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax

from jaxmo.kernels.forms import chosen_forms, forms_for

T = TypeVar("T")

# It gets its device, and an event that is set once no one waits for it any more.
Work = Callable[[Any, threading.Event], T]


def on_threads(works: Iterable[Work[T]], n_threads: int) -> Iterator[T]:
    """Their results, in any order. They are drawn a few ahead, on the caller's thread."""
    devices, works = jax.local_devices(), iter(works)
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in itertools.islice(itertools.cycle(devices), n_threads):
        idle.put(device)
    # The caller's settings may be local to its thread.
    x64, forms = jax.config.jax_enable_x64, chosen_forms(devices[0].platform)  # type: ignore[attr-defined]
    is_abandoned = threading.Event()

    def do(work: Work[T]) -> T:
        device = idle.get()
        try:
            with jax.enable_x64(x64), forms_for(forms):
                return work(device, is_abandoned)
        finally:
            idle.put(device)

    pool = concurrent.futures.ThreadPoolExecutor(n_threads)
    try:
        pending = {pool.submit(do, work) for work in itertools.islice(works, 2 * n_threads)}
        while pending:
            done, pending = concurrent.futures.wait(pending, return_when="FIRST_COMPLETED")
            yield from (future.result() for future in done)
            pending |= {pool.submit(do, work) for work in itertools.islice(works, len(done))}
    finally:
        is_abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
