"""SPEA2.

E. Zitzler, M. Laumanns and L. Thiele, "SPEA2: improving the strength Pareto evolutionary
algorithm", TIK report 103, ETH Zurich, 2001.
"""

from jaxmo.algorithms.evolutionary.genetic import Genetic, Parts
from jaxmo.core.pytree import static
from jaxmo.core.settings import like
from jaxmo.operators import ByKind, StrengthSurvival, Tournament


class SPEA2(Genetic):
    """Genetic algorithm that selects by strength and k-th neighbour density.

    Args:
        pop_size: the first designs, and children a generation.
        archive_size: the survivors, from whom parents are drawn.
        n_offspring: children a generation, if not `pop_size`.
        k: which neighbour sets the density; by default the root of children plus archive.
        normalize: measure distances in units of the front's ranges.

    Examples:
        >>> algorithm = mo.SPEA2(archive_size=50)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(Tournament(), ByKind(), StrengthSurvival())

    pop_size: int = static(100, low=1)
    archive_size: int = static(100, low=1)
    n_offspring: int | None = static(None, low=1)
    k: int | None = like(StrengthSurvival, "k")
    normalize: bool = like(StrengthSurvival, "normalize")

    @property
    def n_survivors(self) -> int:
        return self.archive_size

    @property
    def n_children(self) -> int:
        return self.n_offspring or self.pop_size
