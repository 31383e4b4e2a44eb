"""Tables I and II of Torres and Barán: run times on DTLZ1, and what their ratio follows."""

import functools
import itertools
import time

import jax
import numpy as np

import jaxmo as mo
from experiments.pages import table
from experiments.papers.common import Paper

FACTORS = "population_size", "objectives", "variables", "evaluations"
BUDGETS = range(1_000, 10_001, 1_000)
# Every population meets every number of variables, and the objectives take turns.
SHAPES = [
    (100 + 100 * i, 4 + 2 * ((i + j) % 5), 14 + j)
    for i, j in itertools.product(range(10), range(6))
]


def _seconds(size: int, n_obj: int, n_var: int) -> dict[str, np.ndarray]:
    """Processor time `(budgets, 2)` of NSGA-II and MOPSO, the better of two seeds."""
    problem = mo.problems.get("dtlz1", n_obj=n_obj, n_var=n_var)

    def timed(algorithm: mo.Algorithm, max_evals: int, seed: int) -> float:
        began = time.process_time()
        jax.block_until_ready(mo.optimize(problem, algorithm, key=seed, max_evals=max_evals))
        return time.process_time() - began

    pair = mo.NSGA2(pop_size=size), mo.MooreChapmanMOPSO(pop_size=size)
    times = [[min(timed(a, budget, seed) for seed in (0, 1)) for a in pair] for budget in BUDGETS]
    return {"seconds": np.array(times)}


def seconds(paper: Paper, shape: tuple[int, int, int]) -> np.ndarray:
    with jax.enable_x64(False):
        return paper.kept(shape, functools.partial(_seconds, *shape))["seconds"]


def timing(paper: Paper) -> tuple[str, np.ndarray]:
    """The table, and NSGA-II's time over MOPSO's for each shape."""
    times = np.array([seconds(paper, shape) for shape in SHAPES])
    factors = np.array([[(*shape, budget) for budget in BUDGETS] for shape in SHAPES])
    ratios = times[..., 0] / times[..., 1]

    def statistics(shapes: np.ndarray) -> np.ndarray:
        columns = np.c_[factors[shapes].reshape(-1, 4), ratios[shapes].ravel()]
        return np.r_[times[shapes].mean((0, 1)), np.corrcoef(columns.T)[-1, :4]]

    # The budgets of one shape are not independent, so whole shapes are resampled.
    draws = np.random.default_rng(0).integers(len(SHAPES), size=(2000, len(SHAPES)))
    low, high = np.quantile(list(map(statistics, draws)), [0.025, 0.975], axis=0)
    printed = paper.published["dtlz1"]
    rows = zip(
        ["mean seconds, NSGA-II", "mean seconds, MOPSO"]
        + [f"correlation with {factor.replace('_', ' ')}" for factor in FACTORS],
        printed["time_seconds"]["mean"]
        + [printed[f"correlation_{f}"]["value"][0] for f in FACTORS],
        map("{:.2g} ({:.2g} to {:.2g})".format, statistics(np.arange(len(SHAPES))), low, high),
        strict=True,
    )
    return table(("", "paper", "ours"), rows), np.median(ratios, axis=1)
