"""A JAX function gets the index of a value that is no number. It must not take it for the value."""

import contextlib
import contextvars
import functools
import numbers
from collections.abc import Iterator
from typing import Any

import jax

from jaxmo.core.space import Space
from jaxmo.core.variables import Listed

_listed: contextvars.ContextVar[list[Any]] = contextvars.ContextVar("listed")


@contextlib.contextmanager
def not_taken_for_values(space: Space) -> Iterator[None]:
    """While a function on that space is traced."""
    listed: list[Any] = []
    for variable, own in space.leaves():
        if isinstance(variable, Listed) and variable.values.numbers is None:
            listed += variable.values
            if any(isinstance(v, numbers.Real) and v != i for i, v in enumerate(variable.values)):
                raise ValueError(
                    f"{space.describe(own.start)} mixes numbers with other values, so a JAX "
                    "function would get its index in place of the number. List only numbers or "
                    "only text, or use Problem.from_host"
                )
    if listed:
        _guard_comparisons()
    token = _listed.set([value for value in listed if not isinstance(value, numbers.Real)])
    try:
        yield
    finally:
        _listed.reset(token)


@functools.cache
def _guard_comparisons() -> None:
    """JAX calls an array unequal to any text. Outside `not_taken_for_values` it still does."""

    def guarded(compare: Any) -> Any:
        def checked(tracer: Any, other: Any) -> Any:
            if any(_is_like(other, value) for value in _listed.get(())):
                raise TypeError(
                    f"the function compares a variable with {other!r}, but a JAX function gets the "
                    "index of such a value. Compare with its index in the list, or use "
                    "Problem.from_host"
                )
            return compare(tracer, other)

        return checked

    for name in ("__eq__", "__ne__"):
        setattr(jax.core.Tracer, name, guarded(getattr(jax.core.Tracer, name)))


def _is_like(other: Any, value: Any) -> bool:
    return isinstance(other, str) or (type(other) is type(value) and not hasattr(other, "shape"))
