"""Settings: each is declared once, checked, and reached by a dotted name at any depth."""

import dataclasses
import inspect
import math
from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_ROWS, check_range, is_traced, look_up, one_of, whole_number
from jaxmo.core.pytree import Pytree, check_names, is_static


def setting(
    default: Any, *, low: float | None = None, high: float | None = None, vector: bool = False
) -> Any:
    """Declare a numeric setting of an algorithm or an operator. Changing it compiles nothing.

    Args:
        default: its default. None means "derived from the problem", and is NaN under `jit`.
        low: the least valid value.
        high: the greatest valid value.
        vector: it may also be an array.

    Examples:
        >>> class Creep(mo.Algorithm):
        ...     step: float = mo.setting(0.1, low=0)
        >>> Creep(step=-1)
        Traceback (most recent call last):
        ValueError: Creep's step must be at least 0, not -1
    """
    metadata = {"low": low, "high": high, "vector": vector, "automatic": default is None}
    return dataclasses.field(default=default, metadata=metadata)


def part(kind: type, default: Any = None) -> Any:
    """Declare a setting that is an operator of that kind, or the name of a built-in one."""
    return dataclasses.field(default=default, metadata={"part": kind})


def like(owner: type[Pytree], name: str, default: Any = dataclasses.MISSING) -> Any:
    """Declare a setting that stands for one of an operator's, perhaps with another default."""
    field = owner.__dataclass_fields__[name]
    default = field.default if default is dataclasses.MISSING else default
    return dataclasses.field(default=default, metadata=field.metadata)


def or_default(value: Any, default: Any) -> Array:
    """A setting's value, or `default` where the user left it at None."""
    return jnp.asarray(default) if value is None else jnp.where(jnp.isnan(value), default, value)


class Settings(Pytree):
    """What algorithms and operators share: fields that are checked."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed, and checked.

        Args:
            **changes: the new values. "variation.scale" names a nested setting.
        """
        plain = {name: value for name, value in changes.items() if "." not in name}
        nested: dict[str, dict[str, Any]] = {}
        for name in changes.keys() - plain.keys():
            head, _, rest = name.partition(".")
            nested.setdefault(head, {})[rest] = changes[name]
        check_names(type(self), nested)
        for head, inner in nested.items():
            owner = self._coerced(
                self.__dataclass_fields__[head], plain.get(head, getattr(self, head))
            )
            if not isinstance(owner, Pytree):
                raise ValueError(
                    f"{type(self).__name__}'s {head} is {owner!r}, which has no setting "
                    f"{min(inner)!r}; set {head} to an operator that has"
                )
            plain[head] = owner.replace(**inner)
        derived = {name: None for name in self.__dataclass_fields__ if self._is_derived(name)}
        return type(self)(**vars(self) | derived | plain)

    def _is_derived(self, name: str) -> bool:
        """Whether it is None, or was before `_leaf` made it NaN."""
        is_automatic = self.__dataclass_fields__[name].metadata.get("automatic")
        value = self._leaf(name)
        return bool(is_automatic and not is_traced(value) and np.isnan(value).all())

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            self._set(**{field.name: self._coerced(field, getattr(self, field.name))})

    def _coerced(self, field: dataclasses.Field, value: Any) -> Any:
        coerce = _coerce_static if is_static(field) else _coerce_number
        coerce = _coerce_part if "part" in field.metadata else coerce
        return coerce(f"{type(self).__name__}'s {field.name}", field, value)

    def _leaf(self, name: str) -> Any:
        # None travels as NaN, so that a derived and a given value share one compiled program.
        value = getattr(self, name)
        automatic = self.__dataclass_fields__[name].metadata.get("automatic")
        return math.nan if value is None and automatic else value


def every_setting(
    tree: Pytree, usual: Any = None, prefix: str = ""
) -> Iterator[tuple[str, Any, Any, dataclasses.Field]]:
    """The dotted name, the value, the default and the declaration of each, at any depth."""
    for field in dataclasses.fields(tree):
        value, default = getattr(tree, field.name), field.default
        if type(usual) is type(tree):
            default = getattr(usual, field.name)
        elif callable(field.default_factory):  # MISSING is another object on a Ray worker
            default = field.default_factory()
        yield prefix + field.name, value, default, field
        if isinstance(value, Pytree):
            yield from every_setting(value, default, f"{prefix}{field.name}.")


def _coerce_part(name: str, field: dataclasses.Field, value: Any) -> Any:
    kind = field.metadata["part"]
    if isinstance(value, str):
        value = look_up(
            f"operator for {name}:", value, {cls.__name__: cls for cls in _built_in(kind)}
        )
    value = value() if inspect.isclass(value) and issubclass(value, kind) else value
    if not isinstance(value, kind) and not (value is None and field.default is None):
        raise TypeError(f"{name} must be a {kind.__name__} of mo.operators, not {value!r}")
    return value


def _built_in(kind: type) -> Iterator[type]:
    subclasses: list[type] = kind.__subclasses__()
    for cls in subclasses:
        if cls.__module__.startswith("jaxmo.operators"):
            yield from [cls] * (not cls.__name__.startswith("_"))
            yield from _built_in(cls)


def is_int(field: dataclasses.Field) -> bool:
    return field.type in (int, "int", int | None, "int | None")


def _coerce_static(name: str, field: dataclasses.Field, value: Any) -> Any:
    if value is None and field.default is None:
        return None
    if field.metadata["choices"]:
        return one_of(f"value for {name}:", value, field.metadata["choices"])
    if isinstance(field.default, bool) or field.type == bool | None:
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {value!r}")
        return bool(value)
    if is_int(field):
        low, high = field.metadata["low"], field.metadata["high"]
        is_size = field.name.endswith("_size") or field.name.startswith("n_")
        return whole_number(name, value, low, MAX_ROWS if high is None and is_size else high)
    return value


def _coerce_number(name: str, field: dataclasses.Field, value: Any) -> Any:
    """One type for every way of writing a number, so that 15 and 15.0 compile once."""
    low, high = field.metadata.get("low"), field.metadata.get("high")
    if is_traced(value) or isinstance(value, Pytree) or (value is None and field.default is None):
        return value
    if is_int(field):  # it travels as an int32
        return whole_number(name, whole_number(name, value, low, high), -(2**31), 2**31 - 1)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if array.ndim and not field.metadata.get("vector", True):
        raise ValueError(f"{name} takes one number; to try several, use sweep or jax.vmap")
    check_range(name, array, low, high)
    return array.astype(float) if array.ndim else float(array)
