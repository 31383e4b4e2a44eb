"""LSMOP at 1,000 variables, with equal evaluations."""

import functools
from typing import Any

import moocore
import numpy as np

import jaxmo as mo
from experiments.gradients import scalarised
from experiments.pages import table

N_VAR, MAX_EVALS, N_SEEDS, POP_SIZE = 1000, 20_000, 3, 100


def of_jaxmo(algorithm: Any, problem: mo.Problem, seed: int, max_evals: int) -> np.ndarray:
    return mo.optimize(problem, algorithm, key=seed, max_evals=max_evals).front.trim().f


def of_evomo(name: str, problem: mo.Problem, seed: int, max_evals: int) -> np.ndarray:
    """Its last population, on its own LSMOP, at its defaults but for the horizon."""
    import torch
    from evomo import algorithms
    from evomo.problems.numerical import lsmop as suite

    torch.manual_seed(seed)
    torch.set_num_threads(1)
    theirs = getattr(suite, problem.name.upper())(d=problem.n_var, m=problem.n_obj, ref_num=10)
    horizon = {"max_fe": max_evals} if name == "LSMOF" else {"max_gen": max_evals // POP_SIZE}
    lower, upper = (
        torch.tensor(bound, dtype=torch.float32) for bound in (problem.lower, problem.upper)
    )
    search = getattr(algorithms, name)(
        pop_size=POP_SIZE, n_objs=problem.n_obj, lb=lower, ub=upper, **horizon
    )
    counts: list[int] = []
    search.evaluate = lambda x: counts.append(len(x)) or theirs.evaluate(x)
    search.init_step()
    while sum(counts) + counts[-1] <= max_evals:
        search.step()
    f = search.fit.numpy()
    return f[np.isfinite(f).all(1)]


METHODS = {
    "default": functools.partial(of_jaxmo, None),
    "Portfolio": functools.partial(of_jaxmo, mo.Portfolio()),
    "L-BFGS-B": functools.partial(scalarised.front, scalarised.lbfgs),
    "Adam": functools.partial(scalarised.front, scalarised.adam),
    "LMOCSO": functools.partial(of_evomo, "LMOCSO"),
    "LSMOF": functools.partial(of_evomo, "LSMOF"),
}


def lsmop() -> str:
    rows = []
    for number in range(1, 10):
        problem = mo.problems.get(f"lsmop{number}", n_var=N_VAR)
        true, medians = problem.pareto_front(1000), []
        for method in METHODS.values():
            fronts = (method(problem, seed, MAX_EVALS) for seed in range(N_SEEDS))
            medians.append(np.median([moocore.igd(f.astype(float), ref=true) for f in fronts]))
        shown = (f"**{m:.3g}**" if m == min(medians) else f"{m:.3g}" for m in medians)
        rows.append((f"LSMOP{number}", *shown))
        print(*rows[-1], flush=True)
    return table(("IGD", *METHODS), rows)
