"""The algorithms. Each is frozen and takes its settings by name; `replace` gives a copy."""

from typing import Any

from jaxmo.algorithms.bayesopt import BayesOpt
from jaxmo.algorithms.evolutionary.agemoea2 import AGEMOEA2
from jaxmo.algorithms.evolutionary.ccmo import CCMO
from jaxmo.algorithms.evolutionary.gde3 import GDE3
from jaxmo.algorithms.evolutionary.ibea import IBEA
from jaxmo.algorithms.evolutionary.mocmaes import MOCMAES
from jaxmo.algorithms.evolutionary.moead import MOEAD
from jaxmo.algorithms.evolutionary.moeadde import MOEADDE
from jaxmo.algorithms.evolutionary.moes import MOES
from jaxmo.algorithms.evolutionary.nsga2 import NSGA2
from jaxmo.algorithms.evolutionary.nsga3 import NSGA3
from jaxmo.algorithms.evolutionary.paes import PAES
from jaxmo.algorithms.evolutionary.rnsga2 import RNSGA2
from jaxmo.algorithms.evolutionary.rvea import RVEA
from jaxmo.algorithms.evolutionary.smsemoa import SMSEMOA
from jaxmo.algorithms.evolutionary.spea2 import SPEA2
from jaxmo.algorithms.hybrid.hybrid import Hybrid
from jaxmo.algorithms.portfolio.portfolio import Portfolio
from jaxmo.algorithms.random_search import RandomSearch
from jaxmo.algorithms.swarms.cluster_mopso import ClusterMOPSO
from jaxmo.algorithms.swarms.grid_mopso import GridMOPSO
from jaxmo.algorithms.swarms.moore_chapman import MooreChapmanMOPSO
from jaxmo.algorithms.swarms.omopso import OMOPSO
from jaxmo.algorithms.swarms.sigma_mopso import SigmaMOPSO
from jaxmo.algorithms.swarms.smpso import SMPSO
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import look_up

__all__ = [  # noqa: RUF022
    "Portfolio",
    "Hybrid",
    "NSGA2",
    "NSGA3",
    "SPEA2",
    "MOEAD",
    "RVEA",
    "SMSEMOA",
    "GDE3",
    "MOEADDE",
    "IBEA",
    "AGEMOEA2",
    "CCMO",
    "RNSGA2",
    "MOCMAES",
    "PAES",
    "MOES",
    "GridMOPSO",
    "OMOPSO",
    "SMPSO",
    "SigmaMOPSO",
    "ClusterMOPSO",
    "MooreChapmanMOPSO",
    "BayesOpt",
    "RandomSearch",
]
ALGORITHMS: dict[str, type[Algorithm]] = {name.lower(): globals()[name] for name in __all__}


def get(name: str, **settings: Any) -> Algorithm:
    """The algorithm of that name, such as "nsga2"; case, hyphens and underscores do not matter."""
    with_digits = name.lower().replace("-iii", "3").replace("-ii", "2")
    return look_up("algorithm", with_digits, ALGORITHMS)().replace(**settings)


# Those whose own time matters, as they are made for thousands of evaluations.
FOR_CHEAP_FUNCTIONS = {name: cls for name, cls in ALGORITHMS.items() if cls is not BayesOpt}
