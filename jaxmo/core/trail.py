"""The feasible values of a run from Python in the order they came, for its report."""

from typing import Any

import numpy as np

from jaxmo.core.values import Constraints

_MOST_NUMBERS, _MOST_STORED = 2_000_000, 50_000


class Trail:
    def __init__(self) -> None:
        self.steps: list[
            tuple[int, np.ndarray]
        ] = []  # evaluations spent, and objectives (k, n_obj)
        self._n_numbers = 0

    def to_array(self) -> np.ndarray | None:
        """A row for each design, led by its count; none if that would swell a checkpoint."""
        if not 0 < self._n_numbers < _MOST_STORED:
            return None
        return np.vstack([np.insert(f, 0, n_evals, axis=1) for n_evals, f in self.steps])

    def restore(self, rows: np.ndarray) -> None:
        self.steps = [(int(n), rows[rows[:, 0] == n, 1:]) for n in np.unique(rows[:, 0])]
        self._n_numbers = rows.size

    def add(self, n_evals: int, f: Any, g: Any, constraints: Constraints) -> None:
        """`f` and `g` are as the function returned them."""
        if self._n_numbers < _MOST_NUMBERS:
            meets = np.where(constraints.equality, abs(g) <= constraints.tolerance, g <= 0)
            self.steps.append((n_evals, f[meets.all(1)]))
            self._n_numbers += f.size + 20
