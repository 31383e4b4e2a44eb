"""Helpers of the benchmark suites."""

import functools
import warnings
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from jaxmo.core.checks import float_dtype


@functools.cache
def bind(fn: Callable[..., Any], *options: Hashable) -> Callable[[Any], Any]:
    """`fn` with its last arguments fixed. Equal options give the same object, and one program."""
    return lambda first: fn(first, *options)


def warn_in_float32(name: str, cause: str) -> None:
    if float_dtype() == np.float32:
        warnings.warn(
            f"float32 distorts {name}: {cause}. For results to publish, "
            "set JAX_ENABLE_X64=1 or call jax.config.update('jax_enable_x64', True)",
            stacklevel=4,
        )
