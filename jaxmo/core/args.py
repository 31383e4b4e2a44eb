"""A problem's `args`: its own copy of them, and whether 32 bits can hold them."""

import weakref
from typing import Any

import jax
import numpy as np

from jaxmo.core.checks import float_dtype, is_traced
from jaxmo.core.digest import is_key

_SHARED_FROM = 4096
# By the id of what was copied, so that many problems on one large table hold it once.
_shared: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


def kept_args(args: Any) -> Any:
    """A copy that nothing done to `args` afterwards can change."""
    return jax.tree.map(_kept, args)


def too_wide(args: Any) -> str | None:
    """Names the first number that would wrap or overflow in 32 bits."""
    for path, leaf in jax.tree.leaves_with_path(args):
        if is_traced(leaf) or is_key(leaf) or (isinstance(leaf, jax.Array) and leaf.itemsize < 8):
            continue
        wide = np.asarray(leaf)
        if wide.dtype.itemsize < 8 or wide.dtype.kind not in "iuf":
            continue
        with np.errstate(over="ignore"):
            narrow = wide.astype(f"{wide.dtype.kind}4")
        is_lost = np.isinf(narrow) & np.isfinite(wide) if wide.dtype.kind == "f" else narrow != wide
        if is_lost.any():
            where = f"args{jax.tree_util.keystr(path)}"
            return f"{where} holds {wide[is_lost].flat[0]}, which is too large for {narrow.dtype}"
    return None


def require_32_bits(fault: str | None) -> None:
    if fault and float_dtype() == np.float32:
        raise ValueError(f"{fault}; rescale it, pass integers as floats, or set JAX_ENABLE_X64=1")


def _kept(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array):
        return leaf
    array = np.asarray(leaf)
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"args may hold only numbers and arrays, not {leaf!r}; "
            "bind anything else to the function with functools.partial"
        )
    if np.isscalar(leaf):
        return leaf
    if array.size <= _SHARED_FROM:
        return array.copy()
    copy = _shared.get(id(leaf))
    if copy is None or copy.dtype != array.dtype or not np.array_equal(copy, array, equal_nan=True):
        copy = array.copy()
        copy.flags.writeable = False
        _shared[id(leaf)] = _shared[id(copy)] = copy
    return copy
