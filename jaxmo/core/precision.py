"""Computing in float64 for a while, whatever the user's JAX is set to."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxmo.core.digest import is_key

_users_x64: contextvars.ContextVar[bool | None] = contextvars.ContextVar("x64", default=None)


def in_float64(wanted: bool = True) -> contextlib.AbstractContextManager[None]:
    """Like all of JAX's contexts, it holds for this thread alone."""
    if not wanted or _users_x64.get() is not None:
        return contextlib.nullcontext()
    return _precision(True, users=jax.config.jax_enable_x64)  # type: ignore[attr-defined]


def in_users_precision() -> contextlib.AbstractContextManager[None]:
    """Undoes `in_float64`, for the user's own code."""
    x64 = _users_x64.get()
    return contextlib.nullcontext() if x64 is None else _precision(x64, users=None)


def as_numpy(tree: Any) -> Any:
    """Outside `in_float64`, JAX would round its own float64 arrays at the first operation."""
    return jax.tree.map(lambda leaf: leaf if is_key(leaf) else np.asarray(leaf), tree)


@contextlib.contextmanager
def _precision(x64: bool, users: bool | None) -> Iterator[None]:
    token = _users_x64.set(users)
    try:
        with jax.enable_x64(x64):
            yield
    finally:
        _users_x64.reset(token)
