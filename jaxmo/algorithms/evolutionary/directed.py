"""What the algorithms with reference directions share."""

from typing import Any, ClassVar

from jaxmo.algorithms.evolutionary.genetic import Genetic
from jaxmo.core.settings import like
from jaxmo.operators import SBX, DirectionSurvival


class Directed(Genetic):
    """A genetic algorithm that spreads its population along directions in objective space.

    Args:
        pop_size: parents, and children a generation. Left at its default, it follows `directions`.
        directions: `(k, n_obj)`, not negative. By default `pop_size` evenly spread ones.
    """

    allows_spare_members: ClassVar[bool] = False  # beyond one for each direction

    directions: Any = like(DirectionSurvival, "directions")
    crossover_rate: float = like(SBX, "rate", 1.0)
    crossover_eta: float = like(SBX, "eta", 30.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = getattr(self.parts.survival, "directions", None)
        if given is None:
            return
        k = len(DirectionSurvival(directions=given).directions)
        if self.pop_size == k or (self.pop_size > k and self.allows_spare_members):
            return
        if self.pop_size != Genetic.pop_size:
            raise ValueError(f"{k} directions need pop_size={k}, not {self.pop_size}")
        self._set(pop_size=k)

    def weights(self, n_obj: int) -> Any:
        """The directions `(n_obj, k)`, each summing to 1."""
        given = getattr(self.parts.survival, "directions", None)
        return DirectionSurvival(directions=given)._weights(n_obj, self.pop_size)
