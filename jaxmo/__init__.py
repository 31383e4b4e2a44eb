"""Fast multi-objective optimisation in JAX."""

from jaxmo import indicators, pareto, plot, problems, testing
from jaxmo._version import __version__
from jaxmo.algorithms.nsga2 import NSGA2
from jaxmo.algorithms.random_search import RandomSearch
from jaxmo.core.algorithm import Algorithm, setting
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.run.asktell import AskTell
from jaxmo.run.many import optimize_many
from jaxmo.run.optimize import optimize

__all__ = [
    "NSGA2",
    "Algorithm",
    "AskTell",
    "Problem",
    "Pytree",
    "RandomSearch",
    "Result",
    "Solutions",
    "Space",
    "__version__",
    "indicators",
    "optimize",
    "optimize_many",
    "pareto",
    "plot",
    "problems",
    "setting",
    "static",
    "testing",
]
