"""Fast multi-objective optimisation in JAX."""

from jaxmo import indicators, pareto, plot, problems, testing
from jaxmo._version import __version__
from jaxmo.algorithms.cluster_mopso import ClusterMOPSO
from jaxmo.algorithms.grid_mopso import GridMOPSO
from jaxmo.algorithms.moes import MOES
from jaxmo.algorithms.moore_chapman import MooreChapmanMOPSO
from jaxmo.algorithms.nsga2 import NSGA2
from jaxmo.algorithms.omopso import OMOPSO
from jaxmo.algorithms.paes import PAES
from jaxmo.algorithms.random_search import RandomSearch
from jaxmo.algorithms.sigma_mopso import SigmaMOPSO
from jaxmo.algorithms.spea2 import SPEA2
from jaxmo.core.algorithm import Algorithm, setting
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.run.asktell import AskTell
from jaxmo.run.checkpoint import load_checkpoint
from jaxmo.run.many import optimize_many
from jaxmo.run.optimize import optimize
from jaxmo.study.results import StudyResults, load_study, merge_studies
from jaxmo.study.study import Study
from jaxmo.study.sweep import Range, sweep

__all__ = [
    "MOES",
    "NSGA2",
    "OMOPSO",
    "PAES",
    "SPEA2",
    "Algorithm",
    "AskTell",
    "ClusterMOPSO",
    "GridMOPSO",
    "MooreChapmanMOPSO",
    "Problem",
    "Pytree",
    "RandomSearch",
    "Range",
    "Result",
    "SigmaMOPSO",
    "Solutions",
    "Space",
    "Study",
    "StudyResults",
    "__version__",
    "indicators",
    "load_checkpoint",
    "load_study",
    "merge_studies",
    "optimize",
    "optimize_many",
    "pareto",
    "plot",
    "problems",
    "setting",
    "static",
    "sweep",
    "testing",
]
