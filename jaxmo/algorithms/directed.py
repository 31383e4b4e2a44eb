"""What the algorithms with reference directions share."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.algorithms.genetic import Genetic
from jaxmo.core.algorithm import setting
from jaxmo.core.checks import is_traced
from jaxmo.core.pytree import static
from jaxmo.pareto.directions import filled_lattice

_DEFAULT_SIZE = 100


class Directed(Genetic):
    """A genetic algorithm that spreads its population along directions in objective space.

    Attributes:
        pop_size: parents, and children a generation. Left at its default, it follows `directions`.
        directions: `(k, n_obj)`, not negative. By default `pop_size` evenly spread ones.
    """

    pop_size: int = static(_DEFAULT_SIZE, low=2)
    directions: Any = setting(None, low=0, vector=True)
    crossover_rate: float = setting(1.0, low=0, high=1)
    crossover_eta: float = setting(30.0, low=0)

    def allows_spare_members(self) -> bool:
        """Whether the population may be larger than the number of directions."""
        return False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.directions is None:
            return
        shape = np.shape(self.directions)
        if (
            len(shape) != 2
            or shape[0] < 2
            or not (is_traced(self.directions) or self.directions.any(1).all())
        ):
            raise ValueError(
                "directions must have shape (k, n_obj), with k > 1 and no row of zeros"
            )
        if self.pop_size == shape[0] or (self.pop_size > shape[0] and self.allows_spare_members()):
            return
        if self.pop_size != _DEFAULT_SIZE:
            raise ValueError(f"{shape[0]} directions need pop_size={shape[0]}, not {self.pop_size}")
        self._set(pop_size=shape[0])

    def weights(self, n_obj: int) -> Array:
        """The directions `(n_obj, k)`, each summing to 1."""
        if np.ndim(self.directions) == 0:
            return jnp.asarray(filled_lattice(n_obj, self.pop_size).T, float)
        if self.directions.shape[1] != n_obj:
            raise ValueError(
                f"directions has {self.directions.shape[1]} columns for {n_obj} objectives"
            )
        return jnp.asarray(self.directions.T / self.directions.sum(1), float)

    def scratch_values(self) -> int:
        return 4 * self.pop_size**2
