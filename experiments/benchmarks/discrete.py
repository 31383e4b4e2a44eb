"""A knapsack and a tour in each library, with the same operators."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.benchmarks.work import Fronts, Work, one_by_one

_rng = np.random.default_rng(0)
PROFITS, WEIGHTS = _rng.integers(10, 101, (2, 2, 250)).astype(float)
_CITIES = _rng.random((2, 40, 2))
DISTANCES = np.linalg.norm(_CITIES[:, :, None] - _CITIES[:, None], axis=-1)
REFERENCES = {"knapsack": (0, 0), "tour": (25, 25)}


def knapsack(x: Any) -> tuple[Any, Any]:
    """Two knapsacks that each hold half of their items' weight; one design or many."""
    totals = x.astype(float) @ np.vstack([PROFITS, WEIGHTS]).T
    return -totals[..., :2], totals[..., 2:] - WEIGHTS.sum(1) / 2


def tour(x: Any, xp: Any = np) -> Any:
    """The length of a round trip on each of two maps."""
    return xp.asarray(DISTANCES)[:, x, xp.roll(x, 1, -1)].sum(-1).T


@functools.cache
def problem(name: str) -> Any:
    import jax.numpy as jnp

    import jaxmo as mo

    if name == "knapsack":
        return mo.Problem(knapsack, variables=mo.Bits(250), constrained=True)
    return mo.Problem(lambda x: tour(x, jnp), variables=mo.Permutation(40))


def jaxmo(work: Work, seeds: Sequence[int]) -> Fronts:
    import jaxmo as mo

    runs = mo.optimize_many(
        problem(work.problem), mo.NSGA2(), seeds=seeds, max_evals=work.max_evals
    )
    return [f[mask] for f, mask in zip(runs.front.f, runs.front.mask, strict=True)]


@one_by_one
def genoxide(work: Work, seed: int) -> Any:
    import genoxide as gx

    def packed(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        f, g = knapsack(x)
        return f, np.maximum(g, 0).sum(1)

    genome, crossover, mutation, fitness = {
        "knapsack": (gx.Binary(250), gx.UniformCrossover(), gx.BitFlip(rate=1 / 250), packed),
        "tour": (gx.Permutation(40), gx.OrderCrossover(), gx.InversionMutation(), tour),
    }[work.problem]
    options = {"crossover": crossover, "mutation": mutation, "seed": seed}
    nsga2 = gx.Nsga2(genome, objectives=["minimize"] * 2, population_size=100, **options)
    return nsga2.run(fitness, generations=work.generations, batch=True).front_objectives


@one_by_one
def pymoo(work: Work, seed: int) -> Any:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover import ox, ux
    from pymoo.operators.mutation import bitflip, inversion
    from pymoo.operators.sampling import rnd
    from pymoo.optimize import minimize

    class Knapsack(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: Any, **__: Any) -> None:
            out["F"], out["G"] = knapsack(x)

    class Tour(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: Any, **__: Any) -> None:
            out["F"] = tour(x)

    if work.problem == "knapsack":
        given = Knapsack(n_var=250, n_obj=2, n_ieq_constr=2, xl=0, xu=1, vtype=bool)
        parts = rnd.BinaryRandomSampling(), ux.UniformCrossover(), bitflip.BitflipMutation()
    else:
        given = Tour(n_var=40, n_obj=2, xl=0, xu=39, vtype=int)
        parts = rnd.PermutationRandomSampling(), ox.OrderCrossover(), inversion.InversionMutation()
    nsga2 = NSGA2(**dict(zip(("sampling", "crossover", "mutation"), parts, strict=True)))
    return minimize(given, nsga2, ("n_evals", work.max_evals), seed=seed).F


LIBRARIES = {"jaxmo": jaxmo, "genoxide": genoxide, "pymoo": pymoo}
