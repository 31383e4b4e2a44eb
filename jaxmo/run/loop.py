"""The steps around a JAX function, as one compiled loop."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.core.values import Values
from jaxmo.kernels.arrays import select
from jaxmo.kernels.compiling import Staged, is_tracing
from jaxmo.kernels.order import row_numbers
from jaxmo.run import steps
from jaxmo.run.job import Job, Plan, Run


def whole_run(
    problem: Problem, algorithm: Algorithm, key: Array, max_evals: Array, plan: Plan
) -> Result:
    run = start(problem, algorithm, key, plan)
    run = advance(
        problem, algorithm, run, max_evals, max_evals, plan, sprawls=algorithm.works_in_ask
    )
    return result_of(Job.of(problem, algorithm, plan), run)


def start(problem: Problem, algorithm: Algorithm, key: Array, plan: Plan) -> Run:
    """A run after its first evaluations.

    The function is always optimised, so that a design has one value here and in the loop.
    """
    job = Job.of(problem, algorithm, plan)
    cheaply = _is_best_unoptimised(job)
    x, keys = steps.first_designs(job, key, cheaply=cheaply)
    values = evaluate(problem, x, _noise(keys[1], -1) if problem.noisy else None)
    return steps.begin(job, keys, values, None, cheaply=cheaply)


@Staged
def advance(
    problem: Problem, algorithm: Algorithm, run: Run, until: Array, max_evals: Array, plan: Plan
) -> Run:
    """Take every step that fits within `until` evaluations, of a budget of `max_evals`."""

    def step_to(run: Run, limit: Array) -> Run:
        return _step_to(problem, algorithm, run, limit, max_evals, plan)

    return steps.recorded(Job.of(problem, algorithm, plan), run, until, max_evals, step_to)


@Staged
def _step_to(
    problem: Problem, algorithm: Algorithm, run: Run, limit: Array, max_evals: Array, plan: Plan
) -> Run:
    job = Job.of(problem, algorithm, plan)
    per_step = steps.batch_size(job, run)
    is_cut = algorithm.takes_any_number and per_step > 1

    def step(run: Run) -> Run:
        x, run = steps.propose(job, run, max_evals)
        is_paid = row_numbers(x) < max_evals - run.n_evals if is_cut else None
        x = x if is_paid is None else select(is_paid, x, x[:1])  # so the function sees no others
        values = evaluate(problem, x, _noise(run.key, run.n_evals) if problem.noisy else None)
        return steps.absorb(job, run, values, is_paid)

    def goes_on(run: Run) -> Array:
        fits = run.n_evals <= limit - per_step
        fits = fits | ((limit == max_evals) & (run.n_evals < limit)) if is_cut else fits
        return fits if plan.stop is None else fits & (run.stop_code == 0)

    return lax.while_loop(goes_on, step, run)


@Staged
def evaluate(problem: Problem, x: Array, key: Array | None = None) -> Values:
    return problem._values(x, key)


def result_of(job: Job, run: Run) -> Result:
    return steps.conclude(job, run, cheaply=_is_best_unoptimised(job))


def shapes(problem: Problem, algorithm: Algorithm, plan: Plan) -> Run:
    """A run's shapes and dtypes, without running anything."""
    job = Job.of(problem, algorithm, plan)
    if problem.is_host:
        return steps.shapes(job, problem.n_obj, problem.n_con)
    x, keys = steps.first_designs.eval_shape(job, steps.KEY_SHAPE)
    values = evaluate.eval_shape(
        problem, x, jax.eval_shape(lambda k: k[1], keys) if problem.noisy else None
    )
    return steps.begin.eval_shape(job, keys, values, None)


def _is_best_unoptimised(job: Job) -> bool:
    """Of what happens once in a run."""
    is_light = job.algorithm.works_in_ask or steps.n_cheap_steps(job.space, job.algorithm) > 0
    return is_light and not is_tracing()


def _noise(key: Array, n_evals: Any) -> Array:
    return jax.random.fold_in(key, jnp.int32(n_evals) + 1)
