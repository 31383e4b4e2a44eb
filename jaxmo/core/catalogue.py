"""The values of an `Ordinal` or a `Choice`, and how tables show and find them."""

import collections
import contextlib
import functools
import itertools
import numbers
import re
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from jaxmo.kernels.cache import OfTheUser

# What pandas reads as an empty cell.
_MISSING = re.compile(
    r"|#N/A( N/A)?|#NA|-?1\.#(IND|QNAN)|-?nan|<NA>|N/?A|n/a|NULL|null|-?NaN|None", re.ASCII
)


class Catalogue(OfTheUser):
    """In a form that can key a compiled program.

    Attributes:
        texts: the values as plain data. Several may be alike.
        labels: those as tables show them, told apart even after a trip through a CSV file.
        numbers: the values as an array, if all are numbers.
    """

    def __init__(self, values: Any, max_values: int) -> None:
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise ValueError(f"its values must be a list, not {values!r}")
        self._eps = 2.0**-23 if getattr(values, "dtype", None) == np.float32 else 2.0**-52
        values = values.tolist() if hasattr(values, "tolist") else values
        self._values = tuple(itertools.islice(values, max_values + 1))
        if not self._values:
            raise ValueError("its catalogue is empty; list at least one value")
        if len(self._values) > max_values:
            raise ValueError(
                f"it may list at most {max_values} values; if their order means something, use an "
                "Ordinal or an Integer"
            )
        self.texts = tuple(map(_text, self._values))
        pairs = zip(self._values, self.texts, strict=True)
        self._key = tuple((type(v), text if np.isscalar(v) else id(v)) for v, text in pairs)
        self._hash = hash(self._key)
        if len(set(self._key)) < len(self._key):
            raise ValueError("a value is listed twice; list each once")
        self.numbers = _numbers(self._values)

    @functools.cached_property
    def labels(self) -> tuple[Any, ...]:
        cells = list(map(_as_cell, self.texts))
        counts = collections.Counter(cells)
        pairs = enumerate(zip(self.texts, cells, strict=True))
        return tuple(text if counts[cell] == 1 else f"{text} #{i + 1}" for i, (text, cell) in pairs)

    def take(self, index: np.ndarray) -> Any:
        """The very value, or an array of them."""
        if index.ndim == 0:
            return self._values[index]
        is_numeric = self.numbers is not None
        return (np.array(self._values) if is_numeric else np.fromiter(self._values, object))[index]

    def index(self, value: Any) -> int:
        """Of the value itself, of its cell in a table, or of a number that has been rounded."""
        text = _text(value)
        for name in (("is", id(value)), (type(text), text), ("reads", _as_cell(text))):
            if name in self._places:
                return self._places[name]
        if (place := self._nearest(_as_cell(text))) is None:
            raise ValueError(f"{value!r} is not among {', '.join(map(repr, self.labels[:20]))}")
        return place

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Catalogue) and self._key == other._key

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_places"}

    @functools.cached_property
    def _places(self) -> dict[Hashable, int]:
        """By each name that `index` knows a value under, unless that would fit several."""
        counts = collections.Counter((type(text), text) for text in self.texts)
        places: dict[Any, int] = {}
        for i, (value, text) in enumerate(zip(self._values, self.texts, strict=True)):
            places["is", id(value)] = places["reads", _as_cell(self.labels[i])] = i
            if counts[type(text), text] == 1:
                places[type(text), text] = i
        return places

    def _nearest(self, cell: Any) -> int | None:
        """Steps made by adding, as `arange` makes them, are off by the rounding of the largest."""
        if not isinstance(cell, numbers.Real):
            return None
        own = np.array([v if isinstance(v, numbers.Real) else np.nan for v in self.texts], float)
        is_finite = np.isfinite(own)
        gaps = np.where(is_finite, abs(np.where(is_finite, own, 0) - float(cell)), np.inf)
        place, (gap, next_gap) = int(gaps.argmin()), np.sort(np.append(gaps, np.inf))[:2]
        rounding = self._eps * abs(own[is_finite]).max(initial=0)
        drift = min((8 + len(own)) * rounding, 1e-3 * next_gap) if next_gap > rounding else 0
        allowed = max(2e-7 * abs(own[place]), drift)
        return place if gap <= allowed and gap < next_gap else None


def _numbers(values: tuple[Any, ...]) -> np.ndarray | None:
    if not all(isinstance(value, numbers.Real | np.bool_) for value in values):
        return None
    table = np.array(values)
    is_plain = table.dtype.kind == "b" or (table.dtype.kind == "i" and abs(table).max() < 2**31)
    return table if is_plain else table.astype(float)


def _text(value: Any) -> Any:
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if type(value) in (str, bool, int, float, type(None)):
        return value
    return re.sub(r" at 0x\w+", "", getattr(value, "__name__", None) or str(value))


def _as_cell(text: Any) -> Hashable:
    """What is left of it in a CSV file, whose readers guess types. True is 1, as in Python."""
    if not isinstance(text, str):
        return None if text != text else text
    bare = text.removeprefix("'").strip()  # which guards a spreadsheet against formulas
    if _MISSING.fullmatch(bare):
        return None
    for convert in (int, float):
        with contextlib.suppress(ValueError):
            return _as_cell(convert(bare))
    return {"true": True, "false": False}.get(bare.lower(), bare)
