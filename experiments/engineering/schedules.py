"""A flow shop and a tour, beside pymoo with the mutation that suits each."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxmo as mo
from experiments.engineering.tables import volumes
from experiments.pages import table
from jaxmo.core.objective import evaluate

N_JOBS, N_MACHINES, MAX_EVALS, N_SEEDS = 30, 5, 10_000, 7


def flow_shop(instance: int) -> mo.Problem:
    """Makespan and total tardiness."""
    rng = np.random.default_rng(instance)
    times = rng.integers(1, 100, (N_JOBS, N_MACHINES)).astype(np.float32)
    due = (rng.uniform(0.3, 1.0, N_JOBS) * times.sum(0).max()).astype(np.float32)

    def with_job(free: Any, own: Any) -> tuple[Any, Any]:
        worked = own.cumsum()
        ends = worked + lax.cummax(free - worked + own)
        return ends, ends[-1]

    def values(order: Any) -> list[Any]:
        ends = lax.scan(with_job, jnp.zeros(N_MACHINES), jnp.asarray(times)[order])[1]
        return [ends[-1], jnp.maximum(ends - jnp.asarray(due)[order], 0).sum()]

    return mo.Problem(values, variables=mo.Permutation(N_JOBS))


def tour(instance: int) -> mo.Problem:
    """Its length on each of two maps."""
    cities = np.random.default_rng(instance).random((N_JOBS, 2, 2), np.float32)

    def values(order: Any) -> Any:
        visited = jnp.asarray(cities)[order]
        return jnp.linalg.norm(visited - jnp.roll(visited, 1, 0), axis=2).sum(0)

    return mo.Problem(values, variables=mo.Permutation(N_JOBS))


def by_pymoo(problem: mo.Problem, inserts: bool, seed: int) -> np.ndarray:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.mutation import Mutation
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import PermutationRandomSampling
    from pymoo.optimize import minimize

    rng, objective = np.random.default_rng(seed), problem.objective()

    class Theirs(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.asarray(evaluate(objective, x.astype(np.float32), None).f)

    class Insertion(Mutation):
        def _do(self, _: Any, x: np.ndarray, **__: Any) -> np.ndarray:
            places = rng.integers(N_JOBS, size=(len(x), 2))
            return np.array(
                [
                    np.insert(np.delete(row, a), b, row[a])
                    for row, (a, b) in zip(x, places, strict=True)
                ]
            )

    mutation = Insertion() if inserts else InversionMutation()
    search = NSGA2(
        sampling=PermutationRandomSampling(), crossover=OrderCrossover(), mutation=mutation
    )
    theirs = Theirs(n_var=N_JOBS, n_obj=2, xl=0, xu=N_JOBS - 1, vtype=int)
    return minimize(theirs, search, ("n_eval", MAX_EVALS), seed=seed).F


def schedules() -> str:
    def by_default(problem: mo.Problem, max_evals: int) -> list[np.ndarray]:
        runs = mo.optimize_many(problem, seeds=N_SEEDS, max_evals=max_evals)
        return [runs[seed].front.trim().f for seed in range(N_SEEDS)]

    rows = []
    for name, make in {"flow shop": flow_shop, "tour": tour}.items():
        for instance in (1, 2):
            problem = make(instance)
            runs = {
                "default": by_default(problem, MAX_EVALS),
                "pymoo": [by_pymoo(problem, make is flow_shop, seed) for seed in range(N_SEEDS)],
                "long": by_default(problem, 30 * MAX_EVALS),
            }
            medians = [f"{np.median(shares):.2f}" for shares in volumes(runs).values()]
            rows.append((f"{name} {instance}", *medians[:2]))
    return table(("share of the best known hypervolume", "the default", "pymoo's NSGA-II"), rows)
