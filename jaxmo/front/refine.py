"""Moving a whole front onto the true one by gradient steps."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.algorithms.refining import MOST_SPREAD, Refining
from jaxmo.core import precision
from jaxmo.core.checks import float_dtype, is_traced, key_words, one_of, whole_number
from jaxmo.core.objective import Objective
from jaxmo.core.problem import Problem, check_problem
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.core.tracing import ByIdentity, trace
from jaxmo.core.values import Constraints, split_aux, split_values
from jaxmo.front.reevaluate import best_of, designs_of
from jaxmo.indicators.inputs import as_point
from jaxmo.kernels.compiling import Staged, for_this_machine
from jaxmo.run import averaging, compiled, steps
from jaxmo.run.monitor import Observed
from jaxmo.run.options import MAX_EVALS

# Fronts are padded to so many rows, so that they share a program, unless those hold more numbers.
_ROWS, _NUMBERS = 128, 1_000_000
_METHODS = "descent", "hypervolume"


def refine(
    problem: Problem,
    front: Any,
    *,
    optimizer: Any = None,
    n_steps: int | None = None,
    max_evals: int | None = None,
    method: str = "descent",
    ref: Any = None,
    n_repeats: int = 16,
    key: Any = 0,
) -> Result:
    """Improve every design of a front with the problem's gradients.

    Bounds and constraints are kept, and discrete variables stay as they are. Each design costs, at
    the start and at each step, 1 evaluation and 3 more for every objective and constraint;
    `n_evals` of the result is their sum.

    Args:
        problem: a JAX problem.
        front: a `Result`, or designs in any form that `x0` takes.
        optimizer: an optax optimiser, which sees every variable scaled to [0, 1]. The default is
            `optax.adam(0.02)`.
        n_steps: the budget in steps; by default 100.
        max_evals: or else in evaluations.
        method: with "descent" each row of the `population` is as good as it was in every objective,
            and the front covers the old one, so the hypervolume cannot fall at any reference. Up to
            three objectives, copies of the designs then spread along the front, which so has up to
            twice as many. "hypervolume" only spreads, and returns the best front seen at `ref`.
        ref: `(n_obj,)`; by default a tenth of each range beyond the front's worst values. For
            "descent" it then follows the front, which so widens.
        n_repeats: a noisy function is the mean of so many fixed draws, each counted. The result
            holds the means of as many new ones, as from `reevaluate`.
        key: an int or a JAX key, for those draws.

    Examples:
        >>> better = mo.refine(mo.problems.get("schaffer"), [[-3.0], [5.0]])
        >>> bool((better.front.trim().f.min(0) < 9).all())
        True
    """
    problem = check_problem(problem)
    front = best_of(front)
    if problem.is_host:
        raise TypeError("refine needs exact gradients, which a host problem does not have")
    if isinstance(front, Solutions) and front.x.shape[1:] != (problem.n_var,):
        raise TypeError("refine takes the Result or the front of one run on this problem")
    is_masked = isinstance(front, Solutions) and is_traced(front)
    x = front.x if is_masked else designs_of(problem, front)
    mask = front.mask if is_masked else np.ones(len(x), bool)
    n_repeats = whole_number("n_repeats", n_repeats, 2, 10_000) if problem.noisy else 1
    key = jax.random.wrap_key_data(key_words(key))
    exact, n_rows = _exact(problem, key, n_repeats), _n_rows(*x.shape)
    like, descends = exact.objective().shapes, one_of("method", method, _METHODS) == "descent"
    if not descends and like.f.size > MOST_SPREAD:
        raise ValueError('hypervolume ascent takes up to three objectives; use method="descent"')
    algorithm = Refining(
        **_traced(optimizer, jax.ShapeDtypeStruct((n_rows, problem.n_var), float_dtype())),
        ref=None if ref is None else as_point("ref", ref, like.f.size, problem.maximize),
        pop_size=n_rows,
        n_passes=like.f.size + like.g.size,
        descends=descends,
        widens=descends and ref is None,
    )
    task = compiled.prepared(exact, algorithm)[0]
    per_step = n_repeats * len(x) * (1 + task.job.gradient_cost)
    n_steps = _n_steps(n_steps, max_evals, per_step, 2 * len(x) * n_repeats * problem.noisy)
    task = task._replace(job=task.job.replace(algorithm=algorithm.replace(n_steps=n_steps)))
    xp, spare = jnp if is_traced(x) else np, (0, n_rows - len(x))
    result = _walked(task, xp.pad(x, (spare, (0, 0))), xp.pad(mask, spare))
    if problem.noisy:
        result = _averaged(
            task.job, result, problem.objective(), problem.constraints, key, n_repeats
        )
    result = _first_rows(result, len(x))._labelled(problem.labels)
    if not is_traced(result):
        precision.require_resolved(problem, result.front)
    return result


def _n_steps(n_steps: Any, max_evals: Any, per_step: int, at_the_end: int) -> int:
    if max_evals is not None:
        if n_steps is not None:
            raise TypeError("give n_steps or max_evals, not both")
        budget = whole_number("max_evals", max_evals, per_step + at_the_end, MAX_EVALS)
        n_steps = (budget - at_the_end) // per_step - 1
    most = (MAX_EVALS - at_the_end) // per_step - 1
    return whole_number("n_steps", 100 if n_steps is None else n_steps, 0, most)


def _n_rows(n: int, n_var: int) -> int:
    return 2 ** (max(n, min(_ROWS, _NUMBERS // n_var)) - 1).bit_length()


def _exact(problem: Problem, key: Array, n_repeats: int) -> Problem:
    """With inequalities alone, and for a noisy function, the mean of some fixed draws."""

    def once(*args: Any) -> tuple[tuple[Array, Array], Any]:
        out, aux = split_aux(problem.fn(*args)) if problem.has_aux else (problem.fn(*args), None)
        return split_values(out, problem.constrained, jnp), None if problem.noisy else aux

    def mean(*args: Any) -> Any:
        draws = jax.vmap(functools.partial(once, *args))(jax.random.split(key, n_repeats))
        return jax.tree.map(lambda each: each.mean(0), draws)

    def values(*args: Any) -> Any:
        (f, g), aux = (mean if problem.noisy else once)(*args)
        return (f, problem.constraints.as_inequalities(g)), aux

    flags = {"noisy": False, "constrained": True, "has_aux": True}
    constraints = Constraints(problem.constraints.scale)
    return problem.replace(function=ByIdentity(values), constraints=constraints, **flags)


def _traced(optimizer: Any, x: Any) -> dict[str, Any]:
    """As it is at this call."""
    if optimizer is None:
        import optax

        optimizer = optax.adam(0.02)
    with for_this_machine(), jax.numpy_dtype_promotion("standard"):  # which optax needs
        init = trace(optimizer.init, x)
        update = trace(optimizer.update, x, init.shapes, x)
    return {"optimizer_init": init, "optimizer_update": update}


@functools.partial(Staged, native=False)
def _walked(task: compiled.Task, x: Array, mask: Array) -> Result:
    """The designs get their first values with their first gradients, so a run begins without."""
    job, x = task.job, jnp.where(mask[:, None], x, task.job.space.start[None])
    like = jax.eval_shape(task.objective, x)
    keys = jax.random.split(jax.random.key(0, impl="threefry2x32"))
    run = steps.begin(job, keys, steps.blank(like)._replace(x=x), mask)
    run = run.replace(n_evals=jnp.int32(0), n_failed=jnp.int32(0))
    algorithm: Any = job.algorithm
    n_turns = jnp.asarray(algorithm.n_steps + 1, jnp.int32)
    budget = n_turns * mask.sum(dtype=jnp.int32) * (1 + job.gradient_cost)
    return steps.conclude(job, compiled.advance(run, Observed(), task, budget, budget)[0])


@functools.partial(Staged, native=False)
def _averaged(
    job: steps.Job,
    result: Result,
    objective: Objective,
    constraints: Constraints,
    key: Array,
    n_repeats: Array,
) -> Result:
    """With the means of new draws in place of those of the fixed ones."""
    pool, population = job.algorithm.result(result.state)
    mask, n_repeats = jnp.resize(population.mask, (len(pool),)), jnp.asarray(n_repeats, jnp.int32)
    means, n_failed = averaging.drawn(
        objective, constraints, job.labels, pool.x, mask, key, n_repeats
    )
    return result.replace(
        front=steps.finished_front(relabel(means).replace(mask=pool.mask), job.labels),
        population=steps.blank_masked(jax.tree.map(lambda leaf: leaf[: len(population)], means)),
        n_evals=n_repeats * (result.n_evals + mask.sum(dtype=jnp.int32)),
        n_failed=result.n_failed + n_failed,
    )


def _first_rows(result: Result, n: int) -> Result:
    """Without the padding. NumPy cuts it off, since JAX would compile each cut."""

    def first(rows: Solutions, k: int) -> Solutions:
        if is_traced(rows):
            return jax.tree.map(lambda leaf: leaf[:k], rows)
        return jax.device_put(jax.tree.map(lambda leaf: np.asarray(leaf)[:k], rows))

    front = first(result.front, n * len(result.front) // len(result.population))
    return result.replace(front=front, population=first(result.population, n), state=None)
