"""Fast multi-objective optimisation in JAX."""

from jaxmo import indicators, pareto, plot, problems, testing
from jaxmo._version import __version__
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
from jaxmo.core.algorithm import Algorithm, setting
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.front.pick import pick
from jaxmo.front.refine import refine
from jaxmo.run.asktell import AskTell
from jaxmo.run.checkpoint import load_checkpoint
from jaxmo.run.many import optimize_many
from jaxmo.run.optimize import optimize
from jaxmo.study.results import StudyResults, load_study, merge_studies
from jaxmo.study.study import Study
from jaxmo.study.sweep import Range, sweep

__all__ = [
    "MOEAD",
    "MOES",
    "NSGA2",
    "NSGA3",
    "OMOPSO",
    "PAES",
    "RVEA",
    "SMPSO",
    "SMSEMOA",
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
    "pick",
    "plot",
    "problems",
    "refine",
    "setting",
    "static",
    "sweep",
    "testing",
]
