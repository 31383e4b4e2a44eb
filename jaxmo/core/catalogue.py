"""The values of an `Ordinal` or a `Choice`, and how tables show and find them."""

import itertools
import numbers
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np


class Catalogue:
    """In a form that can key a compiled program."""

    def __init__(self, values: Any, max_values: int) -> None:
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise ValueError(f"its values must be a list, not {values!r}")
        values = values.tolist() if hasattr(values, "tolist") else values
        self._values = tuple(itertools.islice(values, max_values + 1))
        if not self._values:
            raise ValueError("its catalogue is empty; list at least one value")
        if len(self._values) > max_values:
            raise ValueError(
                f"it may list at most {max_values} values; if their order means something, use an "
                "Ordinal or an Integer"
            )
        self.labels = tuple(map(_label, self._values))
        pairs = zip(self._values, self.labels, strict=True)
        self._key = tuple((type(v), label if np.isscalar(v) else id(v)) for v, label in pairs)
        self._hash = hash(self._key)
        if len(set(self._key)) < len(self._key):
            raise ValueError("a value is listed twice; list each once")
        self.numbers = _numbers(self._values)  # None unless all are

    def take(self, index: np.ndarray) -> Any:
        """The very value, or an array of them."""
        if index.ndim == 0:
            return self._values[index]
        is_numeric = self.numbers is not None
        return (np.array(self._values) if is_numeric else np.fromiter(self._values, object))[index]

    def index(self, value: Any) -> int:
        """Of the value itself, of its label in a table, or of a number that float32 rounded."""
        label = _label(value)
        is_number = self.numbers is not None and isinstance(label, float)
        tests = (
            lambda own, _: own is value,
            lambda _, text: text == label and type(text) is type(label),
            lambda _, text: text == label or (text is None and label != label),
            lambda own, _: is_number and np.isclose(own, label, 2e-7, 0),
        )
        for test in tests:
            for i, entry in enumerate(zip(self._values, self.labels, strict=True)):
                if test(*entry):
                    return i
        raise ValueError(f"{value!r} is not among {', '.join(map(repr, self.labels[:20]))}")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Catalogue) and self._key == other._key


def _numbers(values: tuple[Any, ...]) -> np.ndarray | None:
    if not all(isinstance(value, numbers.Real | np.bool_) for value in values):
        return None
    table = np.array(values)
    is_plain = table.dtype.kind == "b" or (table.dtype.kind == "i" and abs(table).max() < 2**31)
    return table if is_plain else table.astype(float)


def _label(value: Any) -> Any:
    """A value as tables and stored files hold it."""
    value = value.item() if getattr(value, "shape", None) == () else value
    if type(value) in (str, bool, int, float, type(None)):
        return value
    return re.sub(r" at 0x\w+", "", getattr(value, "__name__", None) or str(value))
