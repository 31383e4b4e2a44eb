"""XLA leaves small factorisations to OpenBLAS, whose threads spin while they wait for a core."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax

_lock = threading.Lock()
_holders: list[Any] = []  # the one limit, once for each caller within it


@contextlib.contextmanager
def one_blas_thread(is_wanted: bool) -> Iterator[Callable[[Any], Any]]:
    """Yields a function to pass results through, which waits for them while the limit holds."""
    if not is_wanted:
        yield lambda results: results
        return
    with _lock:
        _holders.append(_holders[0] if _holders else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield jax.block_until_ready
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (XLA calls its copy, which must be loaded to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
