"""The values of a noisy function's designs, as means of new evaluations."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.checks import float_dtype, is_traced, key_words, whole_number
from jaxmo.core.designs import as_rows
from jaxmo.core.digest import as_numpy
from jaxmo.core.problem import Problem, check_problem
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.host.evaluator import Evaluator
from jaxmo.kernels.machine import for_host_problems
from jaxmo.run import averaging
from jaxmo.run.steps import finished_front

MAX_EVALS = 10_000_000


def reevaluate(problem: Problem, front: Any, *, n_repeats: int = 10, key: Any = 1) -> Result:
    """Evaluate designs of a noisy function several times anew, for means with smaller errors.

    The result's `population` has every design, in order, with the means in `f` and `g` and their
    standard errors in `f_error` and `g_error`. Its `front` is that of the means. Failed repeats
    are left out of them.

    Args:
        problem: a noisy problem.
        front: a `Result`, or designs in any form that `x0` takes.
        n_repeats: how often each design is evaluated.
        key: an int or a JAX key, for a JAX function.

    Examples:
        >>> shaky = lambda x, key: jnp.append(x, -x) + jax.random.normal(key, (2,))
        >>> problem = mo.Problem(shaky, lower=[0], upper=9, noisy=True)
        >>> means = mo.reevaluate(problem, [[2], [7]], n_repeats=400).front.trim()
        >>> means.f.round().tolist(), bool(means.f_error.max() < 0.06)
        ([[2.0, -2.0], [7.0, -7.0]], True)
    """
    problem = check_problem(problem)
    if not problem.noisy:
        raise ValueError("reevaluate is for noisy functions; declare this one with noisy=True")
    with for_host_problems(problem.is_host):
        x = designs_of(problem, front)
        n_repeats = whole_number("n_repeats", n_repeats, 2, MAX_EVALS // len(x))
        means, n_failed = _means(problem, x, np.int32(n_repeats), key)
        result = Result(
            front=finished_front(relabel(means), problem.labels),
            population=means,
            n_evals=jnp.int32(n_repeats * len(x)),
            n_failed=n_failed,
            stop_code=jnp.int32(0),
        )
    return as_numpy(result) if problem.is_host else result


def _means(problem: Problem, x: Any, n_repeats: Any, key: Any) -> tuple[Solutions, Any]:
    """And how many draws failed."""
    about = problem.constraints, problem.labels
    if not problem.is_host:
        key, mask = jax.random.wrap_key_data(key_words(key)), np.ones(len(x), bool)
        return averaging.drawn(problem.objective(), *about, x, mask, key, n_repeats)
    with Evaluator(problem).opened() as evaluator:
        evaluator.open_log()
        draws = evaluator.values_of(evaluator.evaluate(np.tile(x, (n_repeats, 1)), reads_log=False))
    means = averaging.means_of(draws.reshape(n_repeats, len(x), -1))
    n_failed = jnp.int32(np.isnan(draws).any(1).sum())
    return means.solutions(jnp.asarray(x), problem.n_obj, *about), n_failed


def best_of(given: Any) -> Any:
    """Of a result, its front; or its population, if nothing was feasible."""
    if not isinstance(given, Result):
        return given
    return given.front if is_traced(given) or given.front.mask.any() else given.population


def designs_of(problem: Problem, given: Any) -> Any:
    """`(n, n_var)`, of one run's front or of what `x0` takes."""
    x = as_rows(best_of(given), problem.space, problem.labels, "the front")
    if len(x) == 0:
        raise ValueError("the front is empty; give at least one design")
    return x.astype(float_dtype())
