"""The algorithm protocol, and the checking of an algorithm's settings."""

import dataclasses
import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_ROWS, check_range, is_traced, one_of, whole_number
from jaxmo.core.pytree import Pytree, is_static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space


def setting(
    default: Any, *, low: float | None = None, high: float | None = None, vector: bool = False
) -> Any:
    """Declare a numeric setting and its valid range. Changing it compiles nothing.

    A default of None means "derived from the problem": read it with `or_default`. With `vector`
    the setting may also be an array.
    """
    metadata = {"low": low, "high": high, "vector": vector, "automatic": default is None}
    return dataclasses.field(default=default, metadata=metadata)


def or_default(value: Any, default: Any) -> Array:
    """A setting's value, or `default` where the user left it at None."""
    return jnp.asarray(default) if value is None else jnp.where(jnp.isnan(value), default, value)


class Algorithm(Pytree):
    """An optimiser: settings, and pure methods over a state pytree.

    It sees the search space and the values, never the function, and always minimises. Declare
    sizes with `static`; other fields are numbers that can be swept or vmapped without compiling.
    """

    def sample(self, key: Array, space: Space) -> Array:
        """The first designs `(n, n_var)`: by default `pop_size` uniform ones."""
        return space.sample(key, self.pop_size)  # type: ignore[attr-defined]

    def init(self, key: Array, space: Space, first: Solutions) -> Any:
        """The state after the first designs have been evaluated."""
        raise NotImplementedError(f"{type(self).__name__} must define init(key, space, first)")

    def ask(self, state: Any, progress: Array) -> tuple[Array, Any]:
        """The next designs `(k, n_var)`, for a fixed k, and the new state.

        `progress` is the fraction of the budget spent.
        """
        raise NotImplementedError(f"{type(self).__name__} must define ask(state, progress)")

    def tell(self, state: Any, evaluated: Solutions) -> Any:
        """The state after the designs of the last `ask` have been evaluated."""
        raise NotImplementedError(f"{type(self).__name__} must define tell(state, evaluated)")

    def result(self, state: Any) -> tuple[Solutions, Solutions]:
        """The front and the population."""
        raise NotImplementedError(f"{type(self).__name__} must define result(state)")

    def scratch_values(self) -> int:
        """How many numbers a step holds beyond its state, where that is more than linear."""
        return 0

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed, and checked."""
        return type(self)(**vars(self) | changes)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            coerce = _coerce_static if is_static(field) else _coerce_number
            name = f"{type(self).__name__}'s {field.name}"
            self._set(**{field.name: coerce(name, field, getattr(self, field.name))})

    def _leaf(self, name: str) -> Any:
        # None travels as NaN, so that a derived and a given value share one compiled program.
        value = getattr(self, name)
        automatic = self.__dataclass_fields__[name].metadata.get("automatic")
        return math.nan if value is None and automatic else value


def _is_int(field: dataclasses.Field) -> bool:
    return field.type in (int, "int", int | None, "int | None")


def _coerce_static(name: str, field: dataclasses.Field, value: Any) -> Any:
    if value is None and field.default is None:
        return None
    if field.metadata["choices"]:
        return one_of(f"value for {name}:", value, field.metadata["choices"])
    if isinstance(field.default, bool):
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {value!r}")
        return bool(value)
    if _is_int(field):
        low, high = field.metadata["low"], field.metadata["high"]
        is_size = field.name.endswith("_size") or field.name.startswith("n_")
        return whole_number(name, value, low, MAX_ROWS if high is None and is_size else high)
    return value


def _coerce_number(name: str, field: dataclasses.Field, value: Any) -> Any:
    """One type for every way of writing a number, so that 15 and 15.0 compile once."""
    low, high = field.metadata.get("low"), field.metadata.get("high")
    if is_traced(value) or isinstance(value, Pytree) or (value is None and field.default is None):
        return value
    if _is_int(field):  # it travels as an int32
        return whole_number(name, whole_number(name, value, low, high), -(2**31), 2**31 - 1)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if array.ndim and not field.metadata.get("vector", True):
        raise ValueError(f"{name} takes one number; to try several, use sweep or jax.vmap")
    check_range(name, array, low, high)
    return array.astype(float) if array.ndim else float(array)
