"""Helpers of the benchmark suites."""

import functools
from collections.abc import Callable, Hashable
from typing import Any


@functools.cache
def bind(fn: Callable[..., Any], *options: Hashable) -> Callable[[Any], Any]:
    """`fn` with its last arguments fixed. Equal options give the same object, and one program."""
    return functools.partial(_call, fn, options)


def _call(fn: Callable[..., Any], options: tuple[Hashable, ...], first: Any) -> Any:
    return fn(first, *options)
