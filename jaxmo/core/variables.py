"""The kinds of variable. Each knows how to sample, encode, label and compare itself.

In a design's row a variable is some bounded numbers. Methods get those numbers along their last
axis, and their bounds as `low` and `high`. A `Space` checks a variable, since it knows its name.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.catalogue import Catalogue
from jaxmo.core.checks import MAX_VARIABLES, whole_number

_NEAR = 0.05  # of a real's range: the usual step to a neighbour


class Variable:
    """The defaults are those of whole numbers whose order means something."""

    family: ClassVar[str] = "numbers"  # which variation takes it
    is_whole: ClassVar[bool] = True
    is_elementwise: ClassVar[bool] = True  # each of its numbers stands by itself
    is_smooth: ClassVar[bool] = False  # so that a gradient means something
    needs_settling: ClassVar[bool] = False
    shape: Any
    log: bool = False
    unit: str | None = None
    step: Any = None
    levels: tuple[float, ...] | None = None  # the quantities that its numbers stand for
    when: Any = None

    def declared(self) -> tuple[Self, Any, Any]:
        """Itself checked and without bounds, so that it can key a program; and its bounds."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def n_choices(self) -> int:
        """0 unless its values have no order."""
        return 0

    @property
    def labels(self) -> tuple[Any, ...] | None:
        """What tables show for the numbers 0, 1 and so on, if not those themselves."""
        return None

    def parts(self) -> Iterator["Variable"]:
        """The variables of one kind each that it consists of."""
        yield self

    def nameless(self, size: int) -> "Variable":
        """So many numbers of its kind, with only what a search needs to know of them."""
        if self.n_choices:
            return Code(self.n_choices, (size,))
        return (Integer if self.is_whole else Real)(None, None, log=self.log, shape=(size,))

    def at(self, u: Any, low: Any, high: Any, xp: Any) -> Any:
        """Its numbers, which are uniform if `u` is in (0, 1). `xp` is NumPy or `jax.numpy`."""
        if self.log:
            start, end = xp.log(low), xp.log(high + 1 if self.is_whole else high)
            x = xp.exp(start + u * (end - start))
        else:
            x = low + u * (high - low + 1 if self.is_whole else high - low)
        return xp.floor(x) if self.is_whole else x

    def settled(self, x: Any, low: Any, high: Any, u: Any, xp: Any) -> Any:
        """A value near any numbers within the bounds, if it `needs_settling`. `u` settles ties."""
        return x

    def n_values(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """For each of its numbers; their product counts its values."""
        return high - low + 1

    def numbered(self, digits: np.ndarray, low: np.ndarray) -> np.ndarray:
        """One of its values, from a digit below each of `n_values`."""
        return low + digits

    def move(self, x: np.ndarray, i: int, low: float, high: float, rng: Any) -> None:
        """Changes its numbers `x` to a neighbour's, at place `i`."""
        if self.n_choices:
            x[i] = low + (x[i] - low + rng.integers(1, high - low + 1)) % (high - low + 1)
        else:
            x[i] = rng.choice([value for value in (x[i] - 1, x[i] + 1) if low <= value <= high])

    def gaps(self, a: np.ndarray, b: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """How far numbers lie apart, as a share of their range. Other categories are far."""
        if self.family != "numbers":
            return np.where(a == b, 0, np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = abs(a - b) / (high - low)
            if self.log:  # people round such values to significant digits
                gaps = np.fmin(gaps, abs(np.log(a / b)) / np.log(high / low))
        return np.where(a == b, 0, gaps)

    def faults(self, x: np.ndarray, is_outside: np.ndarray) -> dict[str, np.ndarray]:
        """By what is wrong with them, the numbers that stand for no value of this kind."""
        is_measurable = self.family == "numbers" and self.labels is None
        return {
            "is outside its bounds": is_outside & (not is_measurable),
            "must be an integer in": (x != x.round()) & self.is_whole,
            "must be positive, on the log scale": (x <= 0) & self.log,
        }

    def to_python(self, x: np.ndarray) -> Any:
        """What a host function gets for the numbers `(..., *shape)`; scalars are Python's own."""
        return _scalar(_whole(x))

    def to_jax(self, x: Any) -> Any:
        return x.astype(int)

    def from_python(self, value: Any) -> np.ndarray:
        return np.array(value, float)

    def from_jax(self, value: Any) -> Any:
        return jnp.asarray(value, float)


@dataclasses.dataclass(frozen=True)
class _Number(Variable):
    low: Any
    high: Any
    _: dataclasses.KW_ONLY
    log: bool = False
    step: Any = None
    shape: Any = ()
    unit: str | None = None
    when: Any = None

    def declared(self) -> tuple[Self, Any, Any]:
        shape = np.broadcast_shapes(_shape(self.shape), np.shape(self.low), np.shape(self.high))
        bare = dataclasses.replace(self, low=None, high=None, when=None)
        return dataclasses.replace(bare, log=bool(self.log), shape=shape), self.low, self.high


class Real(_Number):
    """A real number from `low` to `high`, both included.

    Args:
        low: the least value: a number, or an array of them.
        high: the greatest value.
        log: search uniformly in the logarithm; `low` must be positive.
        step: take only the values from `low` on that are so far apart.
        shape: that of an array of such variables.
        unit: for tables and plots.
        when: it exists only under that value of a `Choice` or an `Ordinal`, or under any of a list
            of them, as in `{"kind": "svm"}`. With several names, all must hold.

    Examples:
        >>> space = mo.Space(variables={"rate": mo.Real(1e-5, 1e-1, log=True)})
        >>> space.unflatten([0.001])
        {'rate': 0.001}
    """

    is_whole, is_smooth = False, True

    def n_values(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.where(low == high, 1, np.inf)

    def move(self, x: np.ndarray, i: int, low: float, high: float, rng: Any) -> None:
        step = _NEAR * rng.normal()
        moved = x[i] * (high / low) ** step if self.log else x[i] + step * (high - low)
        x[i] = np.clip(moved, low, high)

    def to_python(self, x: np.ndarray) -> Any:
        return _scalar(x.astype(float))

    def to_jax(self, x: Any) -> Any:
        return x


class Integer(_Number):
    """A whole number from `low` to `high`, both included.

    Args:
        low: the least value: a number, or an array of them.
        high: the greatest value.
        log: search uniformly in the logarithm; `low` must be positive.
        step: take only the values from `low` on that are so far apart.
        shape: that of an array of such variables.
        unit: for tables and plots.
        when: as in `Real`.

    Examples:
        >>> mo.Space(variables=mo.Integer(1, 8, shape=3)).unflatten([1.0, 2.0, 8.0])
        array([1, 2, 8])
    """


@dataclasses.dataclass(frozen=True)
class Listed(Variable):
    """One of the values in a catalogue, by its index."""

    values: Any
    _: dataclasses.KW_ONLY
    shape: Any = ()
    unit: str | None = None
    when: Any = None

    max_values: ClassVar[int] = MAX_VARIABLES

    def declared(self) -> tuple[Self, Any, Any]:
        catalogue = Catalogue(self.values, self.max_values)
        if catalogue.numbers is None and _hold_a_variable(catalogue):
            raise ValueError("its values hold a variable; declare that beside it, by its own name")
        checked = dataclasses.replace(self, values=catalogue, shape=_shape(self.shape), when=None)
        return checked, 0, len(catalogue) - 1

    @property
    def labels(self) -> tuple[Any, ...]:
        return self.values.labels

    def to_python(self, x: np.ndarray) -> Any:
        return self.values.take(_whole(x))

    def to_jax(self, x: Any) -> Any:
        index, table = x.astype(int), self.values.numbers
        return index if table is None else jnp.asarray(table).take(index, mode="clip")

    def from_python(self, value: Any) -> np.ndarray:
        def indices(value: Any, depth: int) -> Any:
            return [indices(v, depth - 1) for v in value] if depth else self.values.index(value)

        # An array of values, unless it may be one of them, has axes for several designs too.
        is_of_values = isinstance(value, np.ndarray | Array) and (
            value.dtype.kind in "OU" or self.values.numbers is not None
        )
        return np.array(indices(value, value.ndim if is_of_values else len(self.shape)), float)

    def from_jax(self, value: Any) -> Any:
        value, table = jnp.asarray(value, float), self.values.numbers
        if table is None:
            return value
        listed = np.broadcast_to(table.astype(float), (*value.shape, len(table)))
        return abs(value[..., None] - listed).argmin(-1).astype(float)


class Ordinal(Listed):
    """One of some values whose order means something, such as the sizes in a catalogue.

    A host function gets the value itself. A JAX function gets it if all the values are numbers,
    and else its index. A row of `Solutions.x` holds the index.

    Args:
        values: the values, in their order.
        shape: that of an array of such variables.
        unit: for tables and plots.
        when: as in `Real`.

    Examples:
        >>> mo.Space(variables={"bore": mo.Ordinal([12.7, 15.9, 19.1])}).unflatten([1])
        {'bore': 15.9}
    """

    @property
    def levels(self) -> tuple[float, ...] | None:  # type: ignore[override]
        numbers = self.values.numbers
        return None if numbers is None else tuple(numbers.astype(float).tolist())

    def nameless(self, size: int) -> Variable:
        return Graded((size,), self.levels) if self.levels else super().nameless(size)


@dataclasses.dataclass(frozen=True)
class Graded(Variable):
    """What a search knows of an `Ordinal` of numbers: a model may use their distances."""

    shape: Any
    levels: tuple[float, ...]  # type: ignore[misc]


class Choice(Listed):
    """One of at most 1,000 values whose order means nothing. Functions get it as an `Ordinal`.

    Args:
        values: the values, which may be any Python objects.
        shape: that of an array of such variables.
        unit: for tables and plots.
        when: as in `Real`.

    Examples:
        >>> mo.Space(variables=mo.Choice(["steel", "copper"])).flatten("copper")
        array([1.])
    """

    family, max_values = "choices", 1000

    @property
    def n_choices(self) -> int:
        return len(self.values)


@dataclasses.dataclass(frozen=True)
class _OfItems(Variable):
    n: int
    _: dataclasses.KW_ONLY
    when: Any = None

    @property
    def shape(self) -> tuple[int]:  # type: ignore[override]
        return (self.n,)

    def nameless(self, size: int) -> Variable:
        return type(self)(size)

    def _checked(self) -> Self:
        return type(self)(whole_number("n", self.n, 1, MAX_VARIABLES))


class Bits(_OfItems):
    """Yes or no for each of some items. The function gets booleans `(n,)`.

    Args:
        n: the number of items.
        when: as in `Real`.

    Examples:
        >>> mo.Space(variables=mo.Bits(3)).unflatten([1, 0, 1])
        array([ True, False,  True])
    """

    family = "bits"

    def declared(self) -> tuple[Self, Any, Any]:
        return self._checked(), 0, 1

    @property
    def labels(self) -> tuple[Any, ...]:
        return False, True

    def to_python(self, x: np.ndarray) -> Any:
        return _whole(x) > 0

    def to_jax(self, x: Any) -> Any:
        return x > 0


class Permutation(_OfItems):
    """An order of some items. The function gets each of the integers 0 to n - 1 once, `(n,)`.

    Args:
        n: the number of items.
        when: as in `Real`.

    Examples:
        >>> mo.Space(variables=mo.Permutation(3)).unflatten([2.0, 0.0, 1.0])
        array([2, 0, 1])
    """

    family, is_elementwise = "permutations", False

    def declared(self) -> tuple[Self, Any, Any]:
        checked = self._checked()
        return checked, 0, checked.n - 1

    def at(self, u: Any, low: Any, high: Any, xp: Any) -> Any:
        return xp.argsort(u).astype(float)

    def n_values(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.arange(self.n, 0, -1)  # each place chooses among the items that are left

    def numbered(self, digits: np.ndarray, low: np.ndarray) -> np.ndarray:
        left = list(range(self.n))
        return np.array([left.pop(int(digit)) for digit in digits])

    def move(self, x: np.ndarray, i: int, low: float, high: float, rng: Any) -> None:
        first, last = np.sort(rng.choice(self.n, 2, replace=False))
        x[first : last + 1] = x[first : last + 1][::-1].copy()

    def faults(self, x: np.ndarray, is_outside: np.ndarray) -> dict[str, np.ndarray]:
        order, is_repeated = np.argsort(x, kind="stable"), np.zeros(x.shape, bool)
        is_same = np.diff(np.take_along_axis(x, order, -1)) == 0
        np.put_along_axis(is_repeated, order[..., 1:], is_same, -1)
        twice = {"comes twice, but a permutation holds each once of": is_repeated}
        return super().faults(x, is_outside) | twice


@dataclasses.dataclass(frozen=True)
class Code(Variable):
    """What `categorical=` declares: whole numbers whose order means nothing."""

    n_codes: int
    shape: Any

    family = "choices"

    @property
    def n_choices(self) -> int:
        return self.n_codes


@dataclasses.dataclass(frozen=True)
class Floats(Variable):
    """What bounds and flags declare: numbers of several kinds, which stay floats."""

    shape: Any
    runs: tuple[Variable, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], is_whole: np.ndarray, n_choices: np.ndarray) -> Self:
        """From a flag and a count for each of its numbers."""
        kinds = np.where(n_choices, n_choices, -is_whole.astype(int))
        starts = np.flatnonzero(np.diff(kinds, prepend=-2))
        runs: list[Variable] = []
        for kind, n in zip(kinds[starts].tolist(), np.diff(starts, append=len(kinds)), strict=True):
            number = Integer if kind < 0 else Real
            runs.append(Code(kind, (int(n),)) if kind > 0 else number(None, None, shape=(int(n),)))
        return cls(shape, tuple(runs))

    def parts(self) -> Iterator[Variable]:
        return iter(self.runs)

    def to_python(self, x: Any) -> Any:
        return x

    def to_jax(self, x: Any) -> Any:
        return x

    def from_python(self, value: Any) -> np.ndarray:
        numbers = np.array(value, float)
        return numbers if numbers.ndim else np.broadcast_to(numbers, self.shape)


def _hold_a_variable(values: Iterable[Any]) -> bool:
    return any(
        _hold_a_variable(value.values() if isinstance(value, Mapping) else value)
        if isinstance(value, Mapping | list | tuple)
        else isinstance(value, Variable)
        for value in values
    )


def _shape(given: Any) -> tuple[int, ...]:
    return tuple(whole_number("its shape", n, 1, MAX_VARIABLES) for n in np.atleast_1d(given))


def _whole(x: np.ndarray) -> np.ndarray:
    return np.nan_to_num(x).round().astype(int)  # a masked row holds NaN


def _scalar(values: np.ndarray) -> Any:
    return values if values.ndim else values.item()
