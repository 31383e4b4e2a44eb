"""Fast multi-objective optimisation in JAX."""

import importlib

from jaxmo import algorithms, indicators, operators, pareto, plot, problems, testing
from jaxmo._version import __version__
from jaxmo.algorithms import *  # noqa: F403
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.restricted import Simplex, Subset
from jaxmo.core.result import Result
from jaxmo.core.settings import setting
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.variables import Bits, Choice, Integer, Ordinal, Permutation, Real
from jaxmo.front.pick import pick
from jaxmo.front.reevaluate import reevaluate
from jaxmo.front.refine import refine
from jaxmo.kernels import cache as _cache
from jaxmo.run.asktell import AskTell
from jaxmo.run.defaults import default_algorithm
from jaxmo.run.optimize import optimize
from jaxmo.run.optimize_many import optimize_many
from jaxmo.store.checkpoint import load_checkpoint
from jaxmo.store.evaluation_log import load_log
from jaxmo.study.analysis.results import StudyResults, load_study, merge_studies
from jaxmo.study.design.sweep import sweep
from jaxmo.study.study import Study
from jaxmo.study.tuning.tune import Tuning, tune

__all__ = [
    "Algorithm",
    "AskTell",
    "Bits",
    "Choice",
    "Integer",
    "Ordinal",
    "Permutation",
    "Problem",
    "Pytree",
    "Real",
    "Result",
    "Simplex",
    "Solutions",
    "Space",
    "Study",
    "StudyResults",
    "Subset",
    "Tuning",
    "__version__",
    "default_algorithm",
    "indicators",
    "load_checkpoint",
    "load_log",
    "load_study",
    "merge_studies",
    "operators",
    "optimize",
    "optimize_many",
    "pareto",
    "pick",
    "plot",
    "problems",
    "reevaluate",
    "refine",
    "setting",
    "static",
    "sweep",
    "testing",
    "tune",
]
__all__ += algorithms.__all__

_cache.note_own_code()


def __getattr__(name: str) -> object:
    """`jaxmo.optuna` is imported on its first use, as Optuna is optional."""
    if name == "optuna":
        return importlib.import_module("jaxmo.optuna")
    raise AttributeError(f"module 'jaxmo' has no attribute {name!r}")
