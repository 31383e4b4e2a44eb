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


def too_wide(name: str, tree: Any) -> str | None:
    """Names the first number to which 32 bits would do more than round it."""
    for path, leaf in jax.tree.leaves_with_path(tree):
        if is_traced(leaf) or is_key(leaf) or (isinstance(leaf, jax.Array) and leaf.itemsize < 8):
            continue
        wide = np.asarray(leaf)
        wide = np.stack([wide.real, wide.imag]) if wide.dtype.kind == "c" else wide
        if wide.dtype.itemsize < 8:
            continue
        with np.errstate(over="ignore", under="ignore"):
            narrow = wide.astype(f"{wide.dtype.kind}4")
        is_lost = _is_lost(wide, narrow) if wide.dtype.kind == "f" else narrow != wide
        if is_lost.any():
            value, where = wide[is_lost].flat[0], name + jax.tree_util.keystr(path)
            size = "small" if abs(value) < 1 else "large"
            return f"{where} holds {value}, which is too {size} for {narrow.dtype}"
    return None


def require_32_bits(fault: str | None) -> None:
    if fault and float_dtype() == np.float32:
        raise ValueError(f"{fault}; rescale, shift or round it, or set JAX_ENABLE_X64=1")


def _is_lost(wide: np.ndarray, narrow: np.ndarray) -> np.ndarray:
    """Those that overflow, vanish, or become another whole number, as a time stamp does.

    One with up to six digits, such as 2.1e11, is a quantity that is merely rounded.
    """
    size = np.where(np.isfinite(wide), abs(wide), 0)
    vanishes = (size > 0) & (abs(narrow) < np.finfo(np.float32).tiny)
    changes = (narrow != wide) & (size > 2**24) & (size < 2**53)
    if changes.any():
        sixth_digit = 10.0 ** (np.floor(np.log10(np.maximum(size, 1))) - 5)
        changes &= (size % 1 == 0) & (size % sixth_digit != 0)
    return (np.isinf(narrow) & np.isfinite(wide)) | vanishes | changes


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
