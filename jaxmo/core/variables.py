"""The kinds of variable. A `Space` checks them, since only it knows their names."""

import dataclasses
import numbers
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.checks import MAX_VARIABLES, whole_number


class Catalogue:
    """The values of an `Ordinal` or a `Choice`, in a form that can key a compiled program."""

    def __init__(self, values: Any) -> None:
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise ValueError(f"its values must be a list, not {values!r}")
        values = values.tolist() if hasattr(values, "tolist") else values
        self.values = tuple(values)
        self.labels = tuple(map(_label, self.values))
        if not self.values:
            raise ValueError("its catalogue is empty; list at least one value")
        pairs = zip(self.values, self.labels, strict=True)
        self._key = tuple((type(v), label if np.isscalar(v) else id(v)) for v, label in pairs)
        if len(set(self._key)) < len(self._key):
            raise ValueError("a value is listed twice; list each once")
        self.is_numeric = all(isinstance(v, numbers.Real | np.bool_) for v in self.values)

    def index(self, value: Any) -> int:
        """Of the value itself, of its label in a table, or of a number that float32 rounded."""
        label = _label(value)
        tests = (
            lambda own, _: own is value,
            lambda _, text: text == label and type(text) is type(label),
            lambda _, text: text == label or (text is None and label != label),
            lambda own, _: (
                self.is_numeric and isinstance(label, float) and np.isclose(own, label, 2e-7, 0)
            ),
        )
        for test in tests:
            for i, entry in enumerate(zip(self.values, self.labels, strict=True)):
                if test(*entry):
                    return i
        raise ValueError(f"{value!r} is not among {', '.join(map(repr, self.labels[:20]))}")

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Catalogue) and self._key == other._key


class Form(NamedTuple):
    """What shapes a program about a variable: all but its bounds."""

    kind: str
    shape: tuple[int, ...]
    log: bool = False
    unit: str | None = None
    catalogue: Catalogue | None = None


class Variable:
    def declared(self) -> tuple[Form, Any, Any]:
        """Its form, and the bounds of the numbers that stand for it."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, eq=False)
class _Number(Variable):
    low: Any
    high: Any
    _: dataclasses.KW_ONLY
    log: bool = False
    shape: int | tuple[int, ...] = ()
    unit: str | None = None

    def _declared(self, kind: str) -> tuple[Form, Any, Any]:
        shape = np.broadcast_shapes(_shape(self.shape), np.shape(self.low), np.shape(self.high))
        return Form(kind, shape, bool(self.log), self.unit), self.low, self.high


class Real(_Number):
    """A real number from `low` to `high`, both included.

    Args:
        low: the least value: a number, or an array of them.
        high: the greatest value.
        log: search uniformly in the logarithm; `low` must be positive.
        shape: that of an array of such variables.
        unit: for tables and plots.

    Examples:
        >>> space = mo.Space(variables={"rate": mo.Real(1e-5, 1e-1, log=True)})
        >>> space.unflatten([0.001])
        {'rate': 0.001}
    """

    def declared(self) -> tuple[Form, Any, Any]:
        return self._declared("real")


class Integer(_Number):
    """A whole number from `low` to `high`, both included.

    Args:
        low: the least value: a number, or an array of them.
        high: the greatest value.
        log: search uniformly in the logarithm; `low` must be positive.
        shape: that of an array of such variables.
        unit: for tables and plots.

    Examples:
        >>> mo.Space(variables=mo.Integer(1, 8, shape=3)).unflatten([1.0, 2.0, 8.0])
        array([1, 2, 8])
    """

    def declared(self) -> tuple[Form, Any, Any]:
        return self._declared("integer")


@dataclasses.dataclass(frozen=True, eq=False)
class _Listed(Variable):
    values: Any
    _: dataclasses.KW_ONLY
    shape: int | tuple[int, ...] = ()
    unit: str | None = None

    def _declared(self, kind: str) -> tuple[Form, Any, Any]:
        catalogue = Catalogue(self.values)
        form = Form(kind, _shape(self.shape), unit=self.unit, catalogue=catalogue)
        return form, 0, len(catalogue.values) - 1


class Ordinal(_Listed):
    """One of some values whose order means something, such as the sizes in a catalogue.

    A host function gets the value itself. A JAX function gets it if all the values are numbers,
    and else its index. A row of `Solutions.x` holds the index.

    Args:
        values: the values, in their order.
        shape: that of an array of such variables.
        unit: for tables and plots.

    Examples:
        >>> mo.Space(variables={"bore": mo.Ordinal([12.7, 15.9, 19.1])}).unflatten([1])
        {'bore': 15.9}
    """

    def declared(self) -> tuple[Form, Any, Any]:
        return self._declared("ordinal")


class Choice(_Listed):
    """One of at most 1,000 values whose order means nothing. Functions get it as an `Ordinal`.

    Args:
        values: the values, which may be any Python objects.
        shape: that of an array of such variables.
        unit: for tables and plots.

    Examples:
        >>> mo.Space(variables=mo.Choice(["steel", "copper"])).flatten("copper")
        array([1.])
    """

    def declared(self) -> tuple[Form, Any, Any]:
        return self._declared("choice")


@dataclasses.dataclass(frozen=True, eq=False)
class Bits(Variable):
    """Yes or no for each of some items. The function gets booleans `(n,)`.

    Args:
        n: the number of items.

    Examples:
        >>> mo.Space(variables=mo.Bits(3)).unflatten([1, 0, 1])
        array([ True, False,  True])
    """

    n: int

    def declared(self) -> tuple[Form, Any, Any]:
        return Form("bits", (whole_number("n", self.n, 1, MAX_VARIABLES),)), 0, 1


@dataclasses.dataclass(frozen=True, eq=False)
class Permutation(Variable):
    """An order of some items. The function gets each of the integers 0 to n - 1 once, `(n,)`.

    Args:
        n: the number of items.

    Examples:
        >>> mo.Space(variables=mo.Permutation(3)).unflatten([2.0, 0.0, 1.0])
        array([2, 0, 1])
    """

    n: int

    def declared(self) -> tuple[Form, Any, Any]:
        n = whole_number("n", self.n, 1, MAX_VARIABLES)
        return Form("permutation", (n,)), 0, n - 1


def _shape(given: Any) -> tuple[int, ...]:
    return tuple(whole_number("its shape", n, 1, MAX_VARIABLES) for n in np.atleast_1d(given))


def _label(value: Any) -> Any:
    """A value as tables and stored files hold it."""
    value = value.item() if getattr(value, "shape", None) == () else value
    if type(value) in (str, bool, int, float, type(None)):
        return value
    return re.sub(r" at 0x\w+", "", getattr(value, "__name__", None) or str(value))
