"""The base class that makes problems, algorithms and states frozen pytrees."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import numpy as np

from jaxmo.core.checks import unknown


def static(
    default: Any = dataclasses.MISSING,
    *,
    low: int | None = None,
    high: int | None = None,
    choices: Iterable[str] | None = None,
) -> Any:
    """Declare a field that shapes the program, such as a size: changing it compiles anew.

    Args:
        default: its default.
        low: the least value that an algorithm accepts.
        high: the greatest.
        choices: the words that it accepts.

    Examples:
        >>> class Small(mo.Algorithm):
        ...     pop_size: int = mo.static(8, low=2)
        >>> jax.tree.leaves(Small())
        []
    """
    metadata = {"static": True, "low": low, "high": high, "choices": choices and tuple(choices)}
    return dataclasses.field(default=default, metadata=metadata)


def is_static(field: dataclasses.Field) -> bool:
    return field.metadata.get("static", False)


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Pytree:
    """A frozen, keyword-only dataclass whose fields are leaves unless declared `static`.

    Examples:
        >>> class State(mo.Pytree):
        ...     mean: jax.Array
        ...     size: int = mo.static(3)
        >>> jax.tree.leaves(State(mean=1.0).replace(size=4))
        [1.0]
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field]]

    def __init_subclass__(cls) -> None:
        own_init = "__init__" in vars(cls)
        dataclasses.dataclass(
            cls, init=not own_init, repr=False, eq=False, frozen=True, kw_only=True
        )
        if not own_init:
            cls.__init__ = _with_spelling_help(cls.__init__)  # type: ignore[method-assign]
        _register(cls)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed.

        Args:
            **changes: the fields' new values.
        """
        check_names(type(self), changes)
        return _assemble(type(self), vars(self) | changes)

    def _set(self, **values: Any) -> None:
        """Fill fields during construction."""
        vars(self).update(values)

    def _leaf(self, name: str) -> Any:
        """What JAX sees of a field."""
        return getattr(self, name)

    def __repr__(self) -> str:
        fields = (f"{f.name}={getattr(self, f.name)!r}" for f in dataclasses.fields(self))
        return f"{type(self).__name__}({', '.join(fields)})"


def signature(tree: Any) -> Any:
    """What must be equal for two pytrees to share a program."""
    leaves, treedef = jax.tree.flatten(tree)
    return treedef, tuple((np.shape(leaf), jax.dtypes.result_type(leaf)) for leaf in leaves)


def _assemble(cls: type, values: dict[str, Any]) -> Any:
    instance: Any = object.__new__(cls)
    vars(instance).update(values)
    return instance


def check_names(cls: type[Pytree], given: Iterable[str]) -> None:
    for name in given:
        if name not in cls.__dataclass_fields__:
            valid = [field.name for field in dataclasses.fields(cls)]
            raise TypeError(unknown(f"{cls.__name__} option", name, valid))


def _with_spelling_help(init: Callable[..., None]) -> Callable[..., None]:
    def checked(self: Pytree, *args: Any, **options: Any) -> None:
        if args:
            raise TypeError(f"{type(self).__name__} takes its options by name, as in name=value")
        check_names(type(self), options)
        init(self, **options)

    checked.__wrapped__ = init  # type: ignore[attr-defined]
    return checked


def _register(cls: type[Pytree]) -> None:
    # Not `register_dataclass`: with it, jax 0.10's `jit` can mistake two classes that have the
    # same fields for one another.
    @functools.cache  # on first use: a class sent to another process gets its fields late
    def names(fixed: bool) -> list[str]:
        return [field.name for field in dataclasses.fields(cls) if is_static(field) == fixed]

    def flatten(tree: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
        fixed = tuple(getattr(tree, name) for name in names(True))
        return [tree._leaf(name) for name in names(False)], fixed

    def flatten_with_keys(tree: Pytree) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children, fixed = flatten(tree)
        return list(zip(map(jax.tree_util.GetAttrKey, names(False)), children, strict=True)), fixed

    def unflatten(fixed: tuple[Any, ...], children: Iterable[Any]) -> Pytree:
        values = zip(names(True) + names(False), (*fixed, *children), strict=True)
        return _assemble(cls, dict(values))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
