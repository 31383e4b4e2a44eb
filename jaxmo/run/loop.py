"""The compiled loop."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.kernels.arrays import concatenate
from jaxmo.kernels.compiling import Staged
from jaxmo.pareto.archive import update_crowding_archive
from jaxmo.run.history import Recorder
from jaxmo.run.steps import (
    Run,
    absorb,
    batch_size,
    begin,
    conclude,
    first_designs,
    first_size,
    propose,
    runs_once_cheaply,
)
from jaxmo.run.stopping import Stop


class Plan(Pytree):
    """The options of a run, checked."""

    x0: Any = None
    known: Solutions | None = None  # designs that come with their values, best first
    stop: Stop | None = None
    recorder: Recorder | None = static(None)
    keep_best: int | None = static(None)


@Staged
def evaluate(problem: Problem, x: Array, key: Array | None = None) -> Solutions:
    return problem.evaluate(x, key)


def result_of(problem: Problem, algorithm: Algorithm, run: Run) -> Result:
    cheaply = runs_once_cheaply(problem.space, algorithm)
    return conclude(problem.space, algorithm, run, problem.labels, cheaply=cheaply)


@Staged
def opening(problem: Problem, algorithm: Algorithm, key: Array, plan: Plan) -> tuple[Array, Array]:
    """The first designs that need evaluating, and the keys for `open_run`."""
    x, keys = first_designs(problem.space, algorithm, key, plan.x0)
    n_given = 0 if plan.x0 is None else len(plan.x0)
    n_known = 0 if plan.known is None else len(plan.known)
    return x[: max(len(x) - n_known, n_given)], keys


@Staged
def open_run(
    problem: Problem, algorithm: Algorithm, keys: Array, new: Solutions, plan: Plan
) -> Run:
    """The run once the designs of `opening` have their values. Known designs fill the rest."""
    first = new
    if plan.known is not None:
        size = first_size(problem.space, algorithm)
        first = jax.tree.map(lambda leaf: leaf[:size], concatenate(new, plan.known))
    run = begin(problem.space, algorithm, keys, first, plan.keep_best)
    run = run.replace(n_evals=jnp.int32(len(new)), n_failed=new.failed.sum(dtype=jnp.int32))
    if plan.known is not None and run.best is not None:
        run = run.replace(best=update_crowding_archive(run.best, relabel(plan.known)))
    for part in (plan.recorder, plan.stop):
        run = run if part is None else part.begin(run, result_of(problem, algorithm, run))
    return run


@Staged
def close_step(problem: Problem, algorithm: Algorithm, run: Run, new: Solutions, plan: Plan) -> Run:
    """The run once the proposed designs have their values."""
    run = absorb(problem.space, algorithm, run, new)
    return run if plan.stop is None else plan.stop.check(run, result_of(problem, algorithm, run))


@Staged
def record_due(
    problem: Problem, algorithm: Algorithm, run: Run, until: Array, max_evals: Array, plan: Plan
) -> Run:
    """The run with the records that are due by `until` evaluations."""
    assert plan.recorder is not None
    return plan.recorder.fill(run, result_of(problem, algorithm, run), until, max_evals)


def start(problem: Problem, algorithm: Algorithm, key: Array, plan: Plan) -> Run:
    """A run after its first evaluations.

    The function is always optimised, so that a design has one value here and in the loop.
    """
    cheaply = runs_once_cheaply(problem.space, algorithm)
    x, keys = opening(problem, algorithm, key, plan, cheaply=cheaply)
    new = evaluate(problem, x, _noise(keys[1], -1) if problem.noisy else None)
    return open_run(problem, algorithm, keys, new, plan, cheaply=cheaply)


@Staged
def advance(
    problem: Problem, algorithm: Algorithm, run: Run, until: Array, max_evals: Array, plan: Plan
) -> Run:
    """Take every step that fits within `until` evaluations, of a budget of `max_evals`."""
    recorder = plan.recorder

    def steps(run: Run, limit: Array) -> Run:
        # The records stay outside, since under vmap a loop copies all that it carries.
        given = problem, algorithm, run.replace(history=None), limit, max_evals, plan
        return _steps(*given).replace(history=run.history)

    if recorder is None:
        return steps(run, until)

    def next_record(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        run, _ = carry
        assert run.n_recorded is not None
        slot, due = run.n_recorded, recorder.due(run.n_recorded, max_evals)
        run = steps(run, jnp.minimum(due, until))
        # A record that is not yet due is written again by the next segment.
        record = recorder.take(result_of(problem, algorithm, run))
        history = jax.tree.map(lambda slots, new: slots.at[slot].set(new), run.history, record)
        return run.replace(history=history, n_recorded=slot + (due <= until)), due <= until

    def more(carry: tuple[Run, Array]) -> Array:
        assert carry[0].n_recorded is not None
        return carry[1] & (carry[0].n_recorded < recorder.n_records)

    return lax.while_loop(more, next_record, (run, jnp.array(True)))[0]


@Staged
def _steps(
    problem: Problem, algorithm: Algorithm, run: Run, limit: Array, max_evals: Array, plan: Plan
) -> Run:
    per_step = batch_size(problem.space, algorithm, run)

    def step(run: Run) -> Run:
        x, run = propose(problem.space, algorithm, run, max_evals)
        new = evaluate(problem, x, _noise(run.key, run.n_evals) if problem.noisy else None)
        return close_step(problem, algorithm, run, new, plan)

    def goes_on(run: Run) -> Array:
        fits = run.n_evals <= limit - per_step
        return fits if plan.stop is None else fits & (run.stop_code == 0)

    return lax.while_loop(goes_on, step, run)


def whole_run(
    problem: Problem, algorithm: Algorithm, key: Array, max_evals: Array, plan: Plan
) -> Result:
    run = start(problem, algorithm, key, plan)
    return result_of(
        problem, algorithm, advance(problem, algorithm, run, max_evals, max_evals, plan)
    )


def shapes(problem: Problem, algorithm: Algorithm, plan: Plan) -> Run:
    """A run's shapes and dtypes, without running anything."""
    key = jax.ShapeDtypeStruct((2,), jnp.uint32)
    return _start.eval_shape(problem._traceable(), algorithm, key, plan)


_start = Staged(start, native=False)


def _noise(key: Array, n_evals: Any) -> Array:
    return jax.random.fold_in(key, jnp.int32(n_evals) + 1)
