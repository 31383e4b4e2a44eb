"""The same work in each library. Every function takes seeds and returns one front a seed."""

import functools
import logging
import random
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from experiments.benchmarks.work import (
    CROSSOVER_ETA,
    CROSSOVER_RATE,
    EPSILON,
    MUTATION_ETA,
    Fronts,
    Work,
    moved_zdt1,
    objectives,
    one_by_one,
)

EVOX_WIDTH = 8


def jaxmo(work: Work, seeds: Sequence[int]) -> Fronts:
    import jaxmo as mo

    if work.problem == "moved zdt1":
        problem = mo.Problem(moved_zdt1, lower=np.zeros(work.n_var), upper=1)
    else:
        problem = mo.problems.get(work.problem, n_var=work.n_var, n_obj=work.n_obj)
    settings = dict(work.settings)
    if work.divisions:
        settings["directions"] = work.directions
    if work.algorithm not in ("PAES", "MOES"):
        settings["pop_size"] = work.pop_size
    algorithm = getattr(mo, work.algorithm)(**settings)
    front = mo.optimize_many(problem, algorithm, seeds=seeds, max_evals=work.max_evals).front
    return [f[mask] for f, mask in zip(front.f, front.mask, strict=True)]


@one_by_one
def genoxide(work: Work, seed: int) -> Any:
    import genoxide as gx

    settings, sizes = dict(work.settings), {"variables": work.n_var, "objectives": work.n_obj}
    sizes.pop({"z": "objectives", "w": "variables"}.get(work.problem[0], ""), None)
    problem = getattr(gx.problems, work.problem.title())(**sizes)
    common = {
        "objectives": ["minimize"] * work.n_obj,
        "crossover": gx.SimulatedBinaryCrossover(settings.get("crossover_eta", CROSSOVER_ETA)),
        "crossover_rate": settings.get("crossover_rate", CROSSOVER_RATE),
        "mutation": gx.PolynomialMutation(MUTATION_ETA, rate=1 / work.n_var),
        "seed": seed,
    }
    sized = {"population_size": work.pop_size, "eliminate_duplicates": False, **common}
    scalarising = gx.Pbi() if work.n_obj > 2 else gx.Tchebycheff()
    algorithm = {
        "NSGA2": lambda: gx.Nsga2(problem.genome, **sized),
        "SPEA2": lambda: gx.Spea2(problem.genome, **sized),
        "NSGA3": lambda: gx.Nsga3(problem.genome, reference_directions=work.directions, **sized),
        "MOEAD": lambda: gx.Moead(
            problem.genome, weights=work.directions, decomposition=scalarising, **common
        ),
        "SMSEMOA": lambda: gx.SmsEmoa(problem.genome, offspring=1, **sized),
    }[work.algorithm.replace("Portfolio", "NSGA2")]()
    steps = work.max_evals - work.pop_size if work.algorithm == "SMSEMOA" else work.generations
    return algorithm.run(problem, generations=steps).front_objectives


@one_by_one
def pygmo(work: Work, seed: int) -> Any:
    """NSGA-II, MOEA/D-DE, or for a swarm its only one, NSPSO."""
    import pygmo as pg

    number = int(work.problem[-1])
    if work.problem.startswith("zdt"):
        problem = pg.zdt(number, work.n_var)
    else:
        problem = pg.dtlz(number, work.n_var, work.n_obj)
    if work.algorithm == "NSGA2":
        algorithm = pg.nsga2(
            work.generations, CROSSOVER_RATE, CROSSOVER_ETA, 1 / work.n_var, MUTATION_ETA, seed
        )
    elif work.algorithm == "MOEADDE":
        algorithm = pg.moead(
            work.generations, "low discrepancy" if work.n_obj > 2 else "grid", seed=seed
        )
    else:
        algorithm = pg.nspso(work.generations, seed=seed)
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
    sizes = {"n_obj": work.n_obj} if work.problem.startswith(("dtlz", "wfg")) else {}
    return get_problem(work.problem, n_var=work.n_var, **sizes)


@one_by_one
def pymoo(work: Work, seed: int) -> Any:
    from pymoo.algorithms.moo import age2, gde3, moead, nsga2, nsga3, rnsga2, rvea, sms, spea2
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.optimize import minimize

    settings = dict(work.settings)
    operators = {
        "crossover": SBX(
            prob=settings.get("crossover_rate", CROSSOVER_RATE),
            eta=settings.get("crossover_eta", CROSSOVER_ETA),
        ),
        "mutation": PM(prob=1.0, prob_var=1 / work.n_var, eta=MUTATION_ETA),
    }
    common = {"pop_size": work.pop_size, "eliminate_duplicates": False, **operators}
    algorithm = {
        "NSGA2": lambda: nsga2.NSGA2(**common),
        "SPEA2": lambda: spea2.SPEA2(**common),
        "NSGA3": lambda: nsga3.NSGA3(work.directions, **common),
        "RVEA": lambda: rvea.RVEA(work.directions, **common),
        "MOEAD": lambda: moead.ParallelMOEAD(work.directions, **operators),
        "GDE3": lambda: gde3.GDE3(work.pop_size, CR=0.5, F=0.5),
        "AGEMOEA2": lambda: age2.AGEMOEA2(**common),
        "RNSGA2": lambda: rnsga2.RNSGA2(np.array(settings["aspirations"]), **common),
        "SMSEMOA": lambda: sms.SMSEMOA(n_offsprings=settings.get("n_offspring", 1), **common),
    }[work.algorithm]()
    if work.algorithm == "SMSEMOA":
        budget = "n_evals", work.max_evals
    else:
        budget = "n_gen", work.generations + 1
    return minimize(_pymoo_problem(work), algorithm, budget, seed=seed).F


@one_by_one
def pymoors(work: Work, seed: int) -> Any:
    """It has no polynomial mutation; the Gaussian one has the same deviation."""
    import pymoors as pm

    extra = {"reference_points": work.directions} if work.divisions else {}
    algorithm = getattr(pm, work.algorithm.title())(
        sampler=pm.RandomSamplingFloat(min=0.0, max=1.0),
        crossover=pm.SimulatedBinaryCrossover(distribution_index=CROSSOVER_ETA),
        mutation=pm.GaussianMutation(gene_mutation_rate=1 / work.n_var, sigma=0.063),
        fitness_fn=lambda x: objectives(work, x),
        constraints_fn=pm.Constraints(lower_bound=0.0, upper_bound=1.0),
        num_vars=work.n_var,
        population_size=work.pop_size,
        num_offsprings=work.pop_size,
        num_iterations=work.generations,
        mutation_rate=1.0,
        crossover_rate=CROSSOVER_RATE,
        keep_infeasible=False,
        verbose=False,
        seed=seed,
        **extra,
    )
    algorithm.run()
    return algorithm.population.fitness


def _evox_workflow(work: Work) -> Any:
    import torch
    from evox import algorithms, core, workflows
    from evox.operators import crossover, mutation

    class Problem(core.Problem):
        def evaluate(self, x: Any) -> Any:
            return objectives(work, x, torch)

    torch.set_num_threads(1)
    algorithm = getattr(algorithms, work.algorithm)(
        work.pop_size,
        work.n_obj,
        torch.zeros(work.n_var),
        torch.ones(work.n_var),
        crossover_op=lambda x: crossover.simulated_binary(x, CROSSOVER_RATE, CROSSOVER_ETA),
        mutation_op=lambda x, lower, upper: mutation.polynomial_mutation(
            x.clamp(lower, upper), lower, upper, 1, MUTATION_ETA
        ),
    )
    return workflows.StdWorkflow(algorithm, Problem())


@functools.cache
def _evox_step(work: Work, compiled: bool, width: int) -> Callable[[Any], Any]:
    """One generation as a function of the state; for a width above 1, vmapped over runs."""
    from evox import core

    step = core.use_state(_evox_workflow(work).step)
    step = core.vmap(step, randomness="different") if width > 1 else step
    return core.compile(step) if compiled else step


def evox(work: Work, seeds: Sequence[int], compiled: bool = False, width: int = 1) -> Fronts:
    import torch

    step, fronts = _evox_step(work, compiled, width), []
    for start in range(0, len(seeds), width):
        torch.manual_seed(seeds[start])
        states = []
        for _ in range(width):
            workflow = _evox_workflow(work)
            workflow.init_step()
            states.append(dict(workflow.state_dict()))
        stacked = {name: torch.stack([state[name] for state in states]) for name in states[0]}
        state = stacked if width > 1 else states[0]
        for _ in range(work.generations):
            state = step(state)
        fronts += list(state["algorithm.fit"].reshape(width, -1, work.n_obj).numpy())
    return fronts[: len(seeds)]


@one_by_one
def jmetalpy(work: Work, seed: int) -> Any:
    from jmetal import problem as problems
    from jmetal.algorithm.multiobjective import omopso, smpso
    from jmetal.operator import mutation
    from jmetal.util.archive import CrowdingDistanceArchive
    from jmetal.util.termination_criterion import StoppingByEvaluations

    logging.disable(logging.INFO)
    random.seed(seed)
    np.random.seed(seed)
    rate, rng = 1 / work.n_var, np.random.default_rng(seed)
    common = {
        "problem": getattr(problems, work.problem.upper())(work.n_var),
        "swarm_size": work.pop_size,
        "leaders": CrowdingDistanceArchive(work.pop_size),
        "termination_criterion": StoppingByEvaluations(work.max_evals),
        "rng": rng,
    }
    if work.algorithm == "SMPSO":
        algorithm = smpso.SMPSO(mutation=mutation.PolynomialMutation(rate, MUTATION_ETA), **common)
    else:
        algorithm = omopso.OMOPSO(
            uniform_mutation=mutation.UniformMutation(rate, 0.5),
            non_uniform_mutation=mutation.NonUniformMutation(rate, 0.5, work.generations + 1),
            epsilon=dict(work.settings).get("epsilon", EPSILON),
            **common,
        )
    algorithm.run()
    return [solution.objectives for solution in algorithm.result()]


@one_by_one
def platypus(work: Work, seed: int) -> Any:
    import platypus as pl

    random.seed(seed)
    problem = getattr(pl, work.problem.upper())(*[work.n_obj] * (work.n_obj > 2))
    if work.problem == "zdt4":  # its own bounds are [0, 1] throughout
        problem.types[1:] = pl.Real(-5, 5)
    sizes = {"swarm_size": work.pop_size, "max_iterations": work.generations + 1}
    if work.algorithm == "SMPSO":
        algorithm = pl.SMPSO(problem, **sizes)
    elif work.algorithm == "IBEA":
        algorithm = pl.IBEA(problem, work.pop_size)
    else:
        epsilon = dict(work.settings).get("epsilon", EPSILON)
        algorithm = pl.OMOPSO(problem, [epsilon], mutation_probability=1 / work.n_var, **sizes)
    algorithm.run(work.max_evals)
    return [list(solution.objectives) for solution in algorithm.result]


LIBRARIES: dict[str, Callable[[Work, Sequence[int]], Fronts]] = {
    "jaxmo": jaxmo,
    "genoxide": genoxide,
    "pygmo": pygmo,
    "pymoo": pymoo,
    "pymoors": pymoors,
    "EvoX": evox,
    "EvoX compiled": functools.partial(evox, compiled=True),
    "EvoX vmapped, compiled": functools.partial(evox, compiled=True, width=EVOX_WIDTH),
    "jMetalPy": jmetalpy,
    "Platypus": platypus,
}
