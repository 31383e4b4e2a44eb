"""The feasible values of a run from Python in the order they came, for its report."""

from typing import Any

import numpy as np

from jaxmo.core.values import Constraints

_MOST_NUMBERS = 2_000_000


class Trail:
    def __init__(self) -> None:
        self.steps: list[
            tuple[int, np.ndarray]
        ] = []  # evaluations spent, and objectives (k, n_obj)
        self._n_numbers = 0

    def add(self, n_evals: int, f: Any, g: Any, constraints: Constraints) -> None:
        """`f` and `g` are as the function returned them."""
        if self._n_numbers < _MOST_NUMBERS:
            meets = np.where(constraints.equality, abs(g) <= constraints.tolerance, g <= 0)
            self.steps.append((n_evals, f[meets.all(1)]))
            self._n_numbers += f.size + 20
