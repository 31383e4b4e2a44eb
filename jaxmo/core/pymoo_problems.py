"""A problem of pymoo's, as the arguments of `Problem.from_host`. pymoo itself is never imported."""

import functools
from typing import Any

import numpy as np

from jaxmo.core.variables import Choice, Integer, Real, Variable


def is_pymoo(problem: Any) -> bool:
    return any(cls.__module__ == "pymoo.core.problem" for cls in type(problem).__mro__)


def arguments(problem: Any) -> tuple[Any, dict[str, Any]]:
    """The function and the options."""
    if not is_pymoo(problem):
        raise TypeError(f"from_pymoo takes an instance of pymoo's Problem, not {problem!r}")
    equality = [False] * problem.n_ieq_constr + [True] * problem.n_eq_constr
    options = {"n_obj": problem.n_obj, "n_con": len(equality), "name": problem.name()}
    options |= {"equality": equality} if any(equality) else {}
    if variables := getattr(problem, "vars", None):
        options["variables"] = {name: _variable(name, each) for name, each in variables.items()}
        return functools.partial(_of_one, problem), options
    if problem.xl is None or problem.xu is None:
        raise ValueError(f"{problem.name()} has no bounds; give it xl and xu")
    options |= {"lower": np.array(problem.xl, float), "upper": np.array(problem.xu, float)}
    options["integer"] = _dtype(problem) is not float
    # In pymoo a problem with a runner gets whole batches, and spreads them itself.
    if problem.elementwise and type(problem.elementwise_runner).__name__.startswith("Looped"):
        return functools.partial(_of_one, problem), options
    return functools.partial(_of_many, problem), options | {"batched": True}


def _of_many(problem: Any, x: Any) -> Any:
    x = x if isinstance(x, list) else x.astype(_dtype(problem))
    out = problem.evaluate(np.array(x), return_as_dictionary=True)
    g = [out[name] for name in "GH" if name in out]
    return (out["F"], np.hstack(g)) if g else out["F"]


def _of_one(problem: Any, x: Any) -> Any:
    out = _of_many(problem, [x] if isinstance(x, dict) else x[None])
    return tuple(part[0] for part in out) if isinstance(out, tuple) else out[0]


def _dtype(problem: Any) -> type:
    kind = np.dtype(problem.vtype or float).kind
    return bool if kind == "b" else int if kind in "iu" else float


def _variable(name: str, variable: Any) -> Variable:
    kinds = {cls.__name__ for cls in type(variable).__mro__}
    if "Choice" in kinds:
        return Choice(list(variable.options))
    if "Binary" in kinds:
        return Choice([False, True])
    if not kinds & {"Real", "Integer"} or None in variable.bounds:
        raise ValueError(
            f"{name!r} must be pymoo's Choice or Binary, or its Real or Integer with bounds"
        )
    return (Integer if "Integer" in kinds else Real)(*variable.bounds)
