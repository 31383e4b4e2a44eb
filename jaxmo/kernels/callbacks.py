"""Calling NumPy code from a compiled program."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax


def call_back(fn: Callable[..., np.ndarray], shape: tuple[int, ...], *arrays: Array) -> Array:
    """`fn(*arrays)`, of that shape. All are floats, and under `vmap` all get its axes.

    The callback's thread may be in float32 while this one is in float64, so they travel as words.
    """
    dtype = np.dtype(arrays[0].dtype)

    def on_words(*words: Any) -> np.ndarray:
        out = fn(*(np.ascontiguousarray(each).view(dtype)[..., 0] for each in words))
        return np.array(out[..., None], dtype, order="C").view(np.uint16)

    @jax.custom_jvp
    def call(*arrays: Array) -> Array:
        words = (lax.bitcast_convert_type(array, np.uint16) for array in arrays)
        like = jax.ShapeDtypeStruct((*shape, dtype.itemsize // 2), np.uint16)
        out = jax.pure_callback(on_words, like, *words, vmap_method="broadcast_all")
        return lax.bitcast_convert_type(out, dtype)

    @call.defjvp
    def refuse(*_: Any) -> Any:  # the words would give a slope of 0
        raise TypeError("this is computed on the host, so it has no gradient")

    return call(*arrays)
