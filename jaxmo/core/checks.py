"""Checks of user input that many entry points share."""

import difflib
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")

MAX_ROWS, MAX_VARIABLES, MAX_OBJECTIVES = 100_000_000, 10_000_000, 10_000
MAX_SEED = 2**32 - 1


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a tracer, whose value cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def float_dtype() -> np.dtype:
    """float32, or float64 if the user has enabled it."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def key_words(key: Any) -> Any:
    """The two words `(2,)` of a seed or a JAX key: one form, so that both compile once."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key) and key.shape == ():
        return jax.random.key_data(key)[-2:]
    if dtype == np.uint32 and key.shape == (2,):
        return key
    if np.ndim(key) > 0:
        raise ValueError("key must be one int or one JAX key; for many, use optimize_many or vmap")
    if is_traced(key):
        return jax.random.key_data(jax.random.key(key, impl="threefry2x32"))
    return np.array([0, whole_number("key", key, 0, MAX_SEED)], np.uint32)


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """The message for a misspelt name, with the nearest valid one."""
    by_case = {option.lower(): option for option in valid}
    close = difflib.get_close_matches(str(name).lower(), by_case, n=1, cutoff=0.5)
    if close:
        return f"unknown {kind} {name!r}; did you mean {by_case[close[0]]!r}?"
    return f"unknown {kind} {name!r}; choose from: {', '.join(by_case.values()) or '(none)'}"


def one_of(kind: str, name: str, valid: Iterable[str]) -> str:
    """`name`, if it is among the valid ones."""
    valid = list(valid)
    if name not in valid:
        raise ValueError(unknown(kind, name, valid))
    return name


def look_up(kind: str, name: str, table: Mapping[str, T]) -> T:
    """The entry of that name, whatever its letter case and punctuation."""

    def plain(text: str) -> str:
        return re.sub(r"[-_/ ]", "", text.lower())

    for known, entry in table.items():
        if plain(known) == plain(str(name)):
            return entry
    raise ValueError(unknown(kind, name, table))


def whole_number(name: str, value: Any, low: float | None = None, high: float | None = None) -> int:
    """`value` as an int; 2e4 is accepted, 2.5 is not."""
    if is_traced(value):
        raise TypeError(f"{name} sets the size of the program, so it cannot be traced or vmapped")
    number = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or number % 1 != 0:
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    check_range(name, number, low, high)
    return int(number)  # type: ignore[call-overload]


def check_range(name: str, value: Any, low: float | None, high: float | None) -> None:
    """Refuse a number, or an array of them, outside `[low, high]`."""
    if low is not None and np.any(value < low):
        raise ValueError(f"{name} must be at least {low}, not {value}")
    if high is not None and np.any(value > high):
        raise ValueError(f"{name} must be at most {high}, not {value}")


def as_flags(name: str, flags: Any) -> bool | tuple[bool, ...]:
    """One flag or a sequence of them, in a hashable form."""
    array = np.asarray(flags)
    if array.ndim > 1 or array.dtype.kind not in "biu" or not np.isin(array, (0, 1)).all():
        raise ValueError(f"{name} takes True, False or a sequence of them, not {flags!r}")
    return bool(array) if array.ndim == 0 else tuple(map(bool, array))


def signs(maximize: Any, n_obj: int) -> np.ndarray:
    """The factors `(n_obj,)` that turn objectives into minimised ones, and back."""
    flags = as_flags("maximize", maximize)
    if isinstance(flags, tuple) and len(flags) != n_obj:
        raise ValueError(
            f"maximize has {len(flags)} flags but there are {n_obj} objectives; "
            "give one flag, or one per objective"
        )
    return np.where(np.broadcast_to(flags, n_obj), -1, 1).astype(np.float32)
