"""SMS-EMOA.

N. Beume, B. Naujoks and M. Emmerich, "SMS-EMOA: multiobjective selection based on dominated
hypervolume", European Journal of Operational Research 181(3), 2007.
"""

from jaxmo.algorithms.evolutionary.genetic import Genetic, Parts
from jaxmo.core.pytree import static
from jaxmo.core.settings import like
from jaxmo.operators import ByKind, HypervolumeSurvival, RandomSelection


class SMSEMOA(Genetic):
    """Drops from the worst front the member that adds the least hypervolume.

    Args:
        pop_size: the members.
        n_offspring: children a step; the paper has one. As many members leave, one at a time.
        offset: how far the reference point lies beyond that front, in units of its ranges.
        n_samples: the rays that estimate the contributions above three objectives.

    Examples:
        >>> algorithm = mo.SMSEMOA(n_offspring=10)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(RandomSelection(), ByKind(), HypervolumeSurvival())

    n_offspring: int = static(1, low=1)
    offset: float = like(HypervolumeSurvival, "offset")
    n_samples: int = like(HypervolumeSurvival, "n_samples")

    @property
    def n_children(self) -> int:
        return self.n_offspring
