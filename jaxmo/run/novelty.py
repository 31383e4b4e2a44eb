"""Never paying twice for a design, and knowing when none is left."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from jaxmo.core.digest import design_names
from jaxmo.core.mending import HostMending
from jaxmo.core.space import Space

_NEAR_TRIES, _WALK_TRIES = 10, 40
# A space up to this size is gone through. Of a larger one a repair may still leave few designs, so
# it counts as used up once so many samples, and so many more for each design, show no other.
_COUNTED, _SAMPLES, _SAMPLES_A_DESIGN = 100_000, 10_000, 20


class Novelty:
    """Puts an unseen design, as near as can be found, in the place of one that has been seen.

    Its answers follow from `seen` alone, so a run that is continued gets the same ones.
    """

    def __init__(self, space: Space, mending: HostMending | None, seen: set[int]) -> None:
        self._space, self._mending, self.seen = space, mending, seen
        self._parts = space.parts()
        self._free = np.flatnonzero(space.upper > space.lower)
        self._every_design = self._in_a_fixed_order()
        self._spare: tuple[np.ndarray, int] | None = None

    def any_left(self) -> bool:
        if self._spare is None or self._spare[1] in self.seen:
            self._spare = self._first_unseen(self._every_design)
        return self._spare is not None

    def unseen(self, x: np.ndarray) -> np.ndarray:
        """For designs `(k, n_var)` as many that are new, or as are left; they now count as seen."""
        found = []
        for row, name in zip(x, design_names(x), strict=True):
            if name in self.seen:
                if not self.any_left():
                    break
                rng = np.random.default_rng([name, len(self.seen)])
                row, name = self._first_unseen(self._around(row, rng)) or self._spare  # type: ignore[misc]
            self.seen.add(name)
            found.append(row)
        return np.reshape(found, (len(found), x.shape[1]))

    def _first_unseen(self, candidates: Iterator[np.ndarray]) -> tuple[np.ndarray, int] | None:
        for row in candidates:
            x = self._space.settled(row[None])
            x = x if self._mending is None else self._mending.if_allowed(x)
            if not np.isnan(x[0, 0]) and (name := design_names(x)[0]) not in self.seen:
                return x[0], name
        return None

    def _around(self, x: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Its neighbours, then a walk away from it."""
        for turn in range(_NEAR_TRIES + _WALK_TRIES if len(self._free) else 0):
            moved, i = x.copy(), rng.choice(self._free)
            part, own = next((part, own) for part, own in self._parts if i < own.stop)
            low, high = self._space.ranges_around(moved)
            part.move(moved[own], i - own.start, low[i], high[i], rng)
            yield moved
            x = x if turn < _NEAR_TRIES else moved

    def _in_a_fixed_order(self) -> Iterator[np.ndarray]:
        space, lower, rng = self._space, self._space.lower, np.random.default_rng(0)
        sizes = np.concatenate([p.n_values(lower[own], space.upper[own]) for p, own in self._parts])
        if np.log(sizes).sum() > math.log(_COUNTED):
            for n in itertools.count():
                if n > _SAMPLES + _SAMPLES_A_DESIGN * len(self.seen):
                    return
                yield space.at(rng.random((1, space.n_var)))[0]
        sizes = sizes.astype(int)
        places = np.cumprod(sizes) // sizes
        for number in rng.permutation(int(sizes.prod())):
            digits = number // places % sizes
            yield np.concatenate(
                [p.numbered(digits[own], lower[own]) for p, own in self._parts]
            ).astype(float)
