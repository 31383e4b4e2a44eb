"""One file an algorithm, and the names that files and the command line know them by."""

from typing import Any

from jaxmo.algorithms.cluster_mopso import ClusterMOPSO
from jaxmo.algorithms.grid_mopso import GridMOPSO
from jaxmo.algorithms.moead import MOEAD
from jaxmo.algorithms.moes import MOES
from jaxmo.algorithms.moore_chapman import MooreChapmanMOPSO
from jaxmo.algorithms.nsga2 import NSGA2
from jaxmo.algorithms.nsga3 import NSGA3
from jaxmo.algorithms.omopso import OMOPSO
from jaxmo.algorithms.paes import PAES
from jaxmo.algorithms.random_search import RandomSearch
from jaxmo.algorithms.rvea import RVEA
from jaxmo.algorithms.sigma_mopso import SigmaMOPSO
from jaxmo.algorithms.smpso import SMPSO
from jaxmo.algorithms.smsemoa import SMSEMOA
from jaxmo.algorithms.spea2 import SPEA2
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import look_up

ALGORITHMS: dict[str, type[Algorithm]] = {
    cls.__name__.lower(): cls
    for cls in (
        NSGA2,
        NSGA3,
        SPEA2,
        MOEAD,
        RVEA,
        SMSEMOA,
        PAES,
        MOES,
        GridMOPSO,
        OMOPSO,
        SMPSO,
        SigmaMOPSO,
        ClusterMOPSO,
        MooreChapmanMOPSO,
        RandomSearch,
    )
}


def get(name: str, **settings: Any) -> Algorithm:
    """The algorithm of that name, such as "nsga2"; case, hyphens and underscores do not matter."""
    with_digits = name.lower().replace("-iii", "3").replace("-ii", "2")
    return look_up("algorithm", with_digits, ALGORITHMS)(**settings)


def default(n_obj: int) -> Algorithm:
    """The algorithm that runs when none is named; docs/default.md has the evidence."""
    return NSGA2() if n_obj <= 2 else NSGA3()
