"""The same work in each library. Every function takes seeds and returns one front a seed."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

CROSSOVER_RATE, CROSSOVER_ETA, MUTATION_ETA = 0.9, 15.0, 20.0
Fronts = list[np.ndarray]


@dataclasses.dataclass(frozen=True)
class Work:
    algorithm: str
    problem: str
    n_var: int = 30
    n_obj: int = 2
    pop_size: int = 100
    max_evals: int = 20_000
    settings: tuple[tuple[str, Any], ...] = ()  # for jaxmo

    @property
    def generations(self) -> int:
        return self.max_evals // self.pop_size - 1


def moved_zdt1(x: Any) -> tuple[Any, Any]:
    """ZDT1 with its optimum at 0.35 instead of on the bound; NumPy or JAX, one design or many."""
    g = 1 + 9 * abs(x[..., 1:] - 0.35).mean(-1)
    return x[..., 0], g * (1 - (x[..., 0] / g) ** 0.5)


def jaxmo(work: Work, seeds: Sequence[int]) -> Fronts:
    import jaxmo as mo

    if work.problem == "moved zdt1":
        problem = mo.Problem(moved_zdt1, lower=np.zeros(work.n_var), upper=1)
    else:
        problem = mo.problems.get(work.problem, n_var=work.n_var, n_obj=work.n_obj)
    algorithm = getattr(mo, work.algorithm)(**dict(work.settings))
    if work.pop_size != Work.pop_size:
        algorithm = algorithm.replace(pop_size=work.pop_size)
    front = mo.optimize_many(problem, algorithm, seeds=seeds, max_evals=work.max_evals).front
    return [f[mask] for f, mask in zip(front.f, front.mask, strict=True)]


def _one_by_one(run: Callable[[Work, int], Any]) -> Callable[[Work, Sequence[int]], Fronts]:
    @functools.wraps(run)
    def many(work: Work, seeds: Sequence[int]) -> Fronts:
        return [np.array(run(work, seed)) for seed in seeds]

    return many


@_one_by_one
def pygmo(work: Work, seed: int) -> Any:
    import pygmo as pg

    number = int(work.problem[-1])
    if work.problem.startswith("zdt"):
        problem = pg.zdt(number, work.n_var)
    else:
        problem = pg.dtlz(number, work.n_var, work.n_obj)
    algorithm = pg.nsga2(
        work.generations, CROSSOVER_RATE, CROSSOVER_ETA, 1 / work.n_var, MUTATION_ETA, seed
    )
    population = pg.population(problem, work.pop_size, seed=seed)
    return pg.algorithm(algorithm).evolve(population).get_f()


def _pymoo_problem(work: Work) -> Any:
    from pymoo.core.problem import Problem
    from pymoo.problems import get_problem

    class Moved(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: Any, **__: Any) -> None:
            out["F"] = np.column_stack(moved_zdt1(x))

    if work.problem == "moved zdt1":
        return Moved(n_var=work.n_var, n_obj=2, xl=0.0, xu=1.0)
    sizes = {"n_obj": work.n_obj} if work.problem.startswith("dtlz") else {}
    return get_problem(work.problem, n_var=work.n_var, **sizes)


@_one_by_one
def pymoo(work: Work, seed: int) -> Any:
    from pymoo.algorithms.moo import nsga2, spea2
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.optimize import minimize

    operators = {
        "crossover": SBX(prob=CROSSOVER_RATE, eta=CROSSOVER_ETA),
        "mutation": PM(prob=1.0, prob_var=1 / work.n_var, eta=MUTATION_ETA),
    }
    common = {"pop_size": work.pop_size, "eliminate_duplicates": False, **operators}
    algorithm = {
        "NSGA2": lambda: nsga2.NSGA2(**common),
        "SPEA2": lambda: spea2.SPEA2(**common),
    }[work.algorithm]()
    return minimize(_pymoo_problem(work), algorithm, ("n_evals", work.max_evals), seed=seed).F


LIBRARIES = {"jaxmo": jaxmo, "pygmo": pygmo, "pymoo": pymoo}
