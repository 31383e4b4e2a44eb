"""NSGA-II.

K. Deb, A. Pratap, S. Agarwal and T. Meyarivan, "A fast and elitist multiobjective genetic
algorithm: NSGA-II", IEEE Transactions on Evolutionary Computation 6(2), 2002.
"""

from jaxmo.algorithms.evolutionary.genetic import Genetic, Parts
from jaxmo.operators import ByKind, CrowdingSurvival, Tournament


class NSGA2(Genetic):
    """Elitist genetic algorithm that selects by front, then by crowding distance.

    Examples:
        >>> algorithm = mo.NSGA2(crossover_eta=20)
        >>> result = mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=2000)
    """

    own_parts = Parts(Tournament(), ByKind(), CrowdingSurvival())
