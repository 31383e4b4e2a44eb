"""Never paying twice for a design of a space in which every variable is discrete."""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxmo.core.designs import repaired
from jaxmo.core.space import Space

_NEAR_TRIES, _WALK_TRIES = 10, 40
# A repair may leave few designs. In a space up to this size all are looked at, and beyond, a few.
_SEARCHED_WHOLE, _SEARCHED = 100_000, 200


class Novelty:
    """Puts an unseen design, as near as can be found, in the place of one that has been seen."""

    def __init__(self, space: Space, repair: Callable[[Any], Any] | None) -> None:
        self._space, self._repair, self._is_exhausted = space, repair, False
        self.seen: set[int] = set()
        self._order_of = {i: order for order in space.columns("permutations") for i in order}
        self._sizes = [int(n) for n in space.upper - space.lower + 1]
        for i, order in self._order_of.items():  # a place chooses among the items that are left
            self._sizes[i] = int(order[-1] - i + 1)
        self._free = np.flatnonzero(space.upper > space.lower)
        self._n_designs = math.prod(self._sizes) if len(self._free) < 128 else 2**127

    def add(self, x: np.ndarray) -> None:
        self.seen.update(map(_name, x))

    def amended(self, x: np.ndarray) -> np.ndarray:
        """Designs `(k, n_var)`. The same ones and the same `seen` give the same answer."""
        x, taken = x.copy(), set[int]()

        def is_new(design: np.ndarray) -> bool:
            return (name := _name(design)) not in self.seen and name not in taken

        for row in x:
            n_used = len(self.seen) + len(taken)
            if not is_new(row) and n_used < self._n_designs and not self._is_exhausted:
                rng = np.random.default_rng([_name(row), n_used])
                others = self._others(row, rng, n_used)
                mended = (repaired(self._space, self._repair, other[None])[0] for other in others)
                row[:] = next(filter(is_new, mended), row)
                self._is_exhausted = not is_new(row) and self._n_designs <= _SEARCHED_WHOLE
            taken.update([_name(row)] * is_new(row))
        return x

    def _others(self, x: np.ndarray, rng: np.random.Generator, n_used: int) -> Iterator[np.ndarray]:
        """Its neighbours, then a walk away from it, then every design in turn."""
        yield from (self._neighbour(x, rng) for _ in range(_NEAR_TRIES))
        for _ in range(_WALK_TRIES):
            yield (x := self._neighbour(x, rng))
        n_tries = self._n_designs if self._n_designs <= _SEARCHED_WHOLE else _SEARCHED
        first = int.from_bytes(rng.bytes(16))
        yield from map(
            self._numbered, range(first, first + (n_tries if self._repair else n_used + 1))
        )

    def _neighbour(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        x, i, space = x.copy(), rng.choice(self._free), self._space
        if i in self._order_of:
            first, last = np.sort(rng.choice(self._order_of[i], 2, replace=False))
            x[first : last + 1] = x[first : last + 1][::-1].copy()
        elif space.n_choices[i]:
            x[i] = (
                space.lower[i]
                + (x[i] - space.lower[i] + rng.integers(1, self._sizes[i])) % self._sizes[i]
            )
        else:
            x[i] = rng.choice(
                [v for v in (x[i] - 1, x[i] + 1) if space.lower[i] <= v <= space.upper[i]]
            )
        return x

    def _numbered(self, number: int) -> np.ndarray:
        x = np.array(self._space.lower)
        for i, size in enumerate(self._sizes):
            number, digit = divmod(number, size)
            x[i] += digit
        for order in self._space.columns("permutations"):
            left = list(range(len(order)))
            x[order] = [left.pop(int(digit)) for digit in x[order]]
        return x


def _name(design: np.ndarray) -> int:
    return int.from_bytes(
        hashlib.blake2b(design.astype(np.int64).tobytes(), digest_size=8).digest()
    )
