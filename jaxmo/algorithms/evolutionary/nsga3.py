"""NSGA-III.

K. Deb and H. Jain, "An evolutionary many-objective optimization algorithm using reference-point-
based nondominated sorting approach, part I", IEEE Transactions on Evolutionary Computation 18(4),
2014.
"""

from jaxmo.algorithms.evolutionary.directed import Directed
from jaxmo.algorithms.evolutionary.genetic import Parts
from jaxmo.operators import ByKind, DirectionSurvival, Tournament


class NSGA3(Directed):
    """Selects by front, then fills the emptiest reference directions.

    Examples:
        >>> algorithm = mo.NSGA3(directions=mo.pareto.simplex_lattice(2, 19))
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(Tournament(), ByKind(), DirectionSurvival())
    allows_spare_members = True
