"""Kinds of variable of which not every point within the bounds is a value."""

import dataclasses
import math
from typing import Any, Self

import numpy as np
from jax import lax

from jaxmo.core.checks import MAX_VARIABLES, is_traced, whole_number
from jaxmo.core.variables import Bits, Integer, Real, Variable

_ROUNDING = 0.006  # of each share, as one that is written with two decimals may be off


class Stepped(Real):
    """What `Real(step=)` declares: the values from `low` on, that far apart."""

    is_smooth, needs_settling = False, True
    step: float

    @classmethod
    def of(cls, number: Any) -> Variable:
        """From a `Real` or an `Integer` with a step. Its upper bound becomes its last value."""
        step, is_whole = number.step, isinstance(number, Integer)
        if np.ndim(step) or is_traced(step) or not 0 < step < math.inf or (is_whole and step % 1):
            raise ValueError(f"step must be one positive {'whole ' * is_whole}number, not {step!r}")
        if is_traced(number.low, number.high):
            raise TypeError("with a step the bounds cannot be traced")
        low = np.ceil(number.low) if is_whole else np.asarray(number.low, float)
        high = low + np.floor((number.high - low) / step + 1e-9) * step
        fields = vars(number) | {"low": low, "high": _tidy(high, step), "step": float(step)}
        return (SteppedInteger if is_whole else Stepped)(**fields)

    def nameless(self, size: int) -> Variable:
        return type(self)(None, None, log=self.log, shape=(size,), step=self.step)

    def at(self, u: Any, low: Any, high: Any, xp: Any) -> Any:
        if self.log:
            return xp.exp(xp.log(low) + u * xp.log(high / low))
        return low + xp.floor(u * (xp.round((high - low) / self.step) + 1)) * self.step

    def settled(self, x: Any, low: Any, high: Any, u: Any, xp: Any) -> Any:
        x = low + xp.floor((x - low) / self.step + 0.01 + 0.98 * u) * self.step
        return xp.clip(_tidy(x, self.step) if xp is np else x, low, high)

    def n_values(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.round((high - low) / self.step) + 1

    def numbered(self, digits: np.ndarray, low: np.ndarray) -> np.ndarray:
        return low + digits * self.step

    def move(self, x: np.ndarray, i: int, low: float, high: float, rng: Any) -> None:
        x[i] = np.clip(x[i] + rng.choice([-self.step, self.step]), low, high)


class SteppedInteger(Stepped, Integer):
    is_whole = True
    to_python, to_jax = Integer.to_python, Integer.to_jax


@dataclasses.dataclass(frozen=True)
class Simplex(Variable):
    """Shares that sum to 1, such as a recipe. The function gets them as floats `(n,)`.

    Args:
        n: the number of shares.
        low: the least of each: a number, or one for each.
        high: the greatest.
        when: as in `Real`.

    Examples:
        >>> x = mo.Space(variables=mo.Simplex(3, high=0.5)).sample(jax.random.key(0), 9)
        >>> bool(np.allclose(x.sum(1), 1) and x.max() <= 0.5)
        True
    """

    n: int
    _: dataclasses.KW_ONLY
    low: Any = 0
    high: Any = 1
    when: Any = None

    is_whole, is_elementwise, is_smooth, needs_settling = False, False, True, True
    n_values, move = Real.n_values, Real.move
    to_python, to_jax = Real.to_python, Real.to_jax

    @property
    def shape(self) -> tuple[int]:  # type: ignore[override]
        return (self.n,)

    def declared(self) -> tuple[Self, Any, Any]:
        n = whole_number("n", self.n, 2, MAX_VARIABLES)
        if any(np.shape(bound) not in ((), (n,)) for bound in (self.low, self.high)):
            raise ValueError(f"low and high must each be one number, or {n}")
        low, high = (np.broadcast_to(np.asarray(each, float), n) for each in (self.low, self.high))
        if not (low.min() >= 0 and high.max() <= 1 and low.sum() <= 1 + 1e-9 <= high.sum() + 2e-9):
            raise ValueError(
                f"shares lie between 0 and 1 and sum to 1, but these run from {low.tolist()} "
                f"to {high.tolist()}"
            )
        return type(self)(n), low, high

    def nameless(self, size: int) -> Variable:
        return self

    def at(self, u: Any, low: Any, high: Any, xp: Any) -> Any:
        """Uniform, but where `high` cuts shares off."""
        weights = xp.where(high > low, -xp.log(xp.maximum(u, 1e-30)), 0)
        return low + _scaled_to(1 - low.sum(-1, keepdims=True), weights, xp)

    def settled(self, x: Any, low: Any, high: Any, u: Any, xp: Any) -> Any:
        """Scaled, so that a share at its least stays there. Others take what `high` cuts off."""
        above = xp.maximum(x - low, 0)
        new = xp.minimum(low + _scaled_to(1 - low.sum(-1, keepdims=True), above, xp), high)
        rounding, lack = 4 * self.n * float(xp.finfo(x.dtype).eps), 1 - new.sum(-1, keepdims=True)
        new = xp.minimum(new + _scaled_to(xp.where(lack > rounding, lack, 0), high - new, xp), high)
        # Shares that are right keep their bits, so that a design stays itself, but not its slope.
        back = xp.where((abs(x - new) <= rounding).all(-1, keepdims=True), x - new, 0)
        return new + (back if xp is np else lax.stop_gradient(back))

    def faults(self, x: np.ndarray, is_outside: np.ndarray) -> dict[str, np.ndarray]:
        is_off = abs(x.sum(-1, keepdims=True) - 1) > _ROUNDING * self.n
        return {"is one of shares that do not sum to 1, each in": np.broadcast_to(is_off, x.shape)}


@dataclasses.dataclass(frozen=True)
class Subset(Bits):
    """So many out of some items. The function gets booleans `(n,)`, of which `k` are true.

    Args:
        n: the number of items.
        k: how many of them are chosen.
        when: as in `Real`.

    Examples:
        >>> mo.Space(variables=mo.Subset(9, 2)).sample(jax.random.key(0), 3).sum(1).tolist()
        [2.0, 2.0, 2.0]
    """

    k: int

    is_elementwise, needs_settling = False, True

    def declared(self) -> tuple[Self, Any, Any]:
        n = whole_number("n", self.n, 1, MAX_VARIABLES)
        return type(self)(n, whole_number("k", self.k, 0, n)), 0, 1

    def nameless(self, size: int) -> Variable:
        return self

    def at(self, u: Any, low: Any, high: Any, xp: Any) -> Any:
        return self.settled(0 * u, low, high, u, xp)

    def settled(self, x: Any, low: Any, high: Any, u: Any, xp: Any) -> Any:
        """Random ones are dropped or added."""
        return (xp.argsort(xp.argsort(-x - u / 2)) < self.k).astype(x.dtype)

    def n_values(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.append(min(math.comb(self.n, self.k), 2**53), np.ones(self.n - 1))

    def numbered(self, digits: np.ndarray, low: np.ndarray) -> np.ndarray:
        """By the combinatorial number system."""
        x, number, k = np.zeros(self.n), int(digits[0]), self.k
        for i in reversed(range(self.n)):
            if k and number >= (n_without := math.comb(i, k)):
                x[i], number, k = 1, number - n_without, k - 1
        return x

    def move(self, x: np.ndarray, i: int, low: float, high: float, rng: Any) -> None:
        if len(others := np.flatnonzero(x != x[i])):
            pair = [i, rng.choice(others)]
            x[pair] = 1 - x[pair]

    def faults(self, x: np.ndarray, is_outside: np.ndarray) -> dict[str, np.ndarray]:
        is_off = np.broadcast_to(x.sum(-1, keepdims=True) != self.k, x.shape)
        count = {f"is one of {self.n} of which exactly {self.k} must be 1, each in": is_off}
        return super().faults(x, is_outside) | count


def _scaled_to(total: Any, weights: Any, xp: Any) -> Any:
    return weights * (total / xp.maximum(weights.sum(-1, keepdims=True), 1e-12))


def _tidy(x: Any, step: float) -> Any:
    """As one would write it: 0.3, and not 3 times 0.1."""
    return np.round(x, 7 - math.floor(math.log10(step)))
