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
from jaxmo.host.evaluator import evaluate_on_host
from jaxmo.kernels.machine import for_host_problems
from jaxmo.run.steps import blank_masked, finished_front

MAX_EVALS = 10_000_000


def reevaluate(problem: Problem, front: Any, *, n_repeats: int = 10, key: Any = 1) -> Result:
    """Evaluate designs several times anew, so that a front is no longer the luckiest draws.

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
        x, scale = designs_of(problem, front), problem.constraints.scale
    n_repeats = whole_number("n_repeats", n_repeats, 2, MAX_EVALS // len(x))
    if not problem.is_host:
        return averaged(drawn(problem, x, np.ones(len(x), bool), key, n_repeats), scale)
    draws = evaluate_on_host(problem, np.tile(x, (n_repeats, 1, 1)), anew=True)
    with jax.enable_x64(True):
        return as_numpy(averaged(draws.replace(aux=None), scale))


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


def drawn(problem: Problem, x: Any, mask: Any, key: Any, n_repeats: int) -> Solutions:
    """`(n_repeats, n)` evaluations of a JAX function, on keys that no run uses."""
    key = jax.random.fold_in(jax.random.wrap_key_data(key_words(key)), 2**31 - 1)
    draws = problem.evaluate(jnp.broadcast_to(x, (n_repeats, *x.shape)), key)
    return draws.replace(mask=jnp.broadcast_to(mask, draws.mask.shape), aux=None)


def averaged(draws: Solutions, constraint_scale: Any) -> Result:
    """The result of evaluations `(n_repeats, n)`."""
    counts, n = draws.valid[..., None], draws.valid.sum(0, dtype=float)[:, None]

    def mean_and_error(values: Any) -> tuple[Any, Any]:
        mean = jnp.where(counts, values, 0).sum(0) / n
        gaps = jnp.where(counts, values - mean[None], 0)
        widest = jnp.maximum(abs(gaps).max(0), jnp.finfo(gaps.dtype).tiny)  # squares stay finite
        return mean, widest * jnp.sqrt(((gaps / widest[None]) ** 2).sum(0) / (n * (n - 1)))

    (f, f_error), (g, g_error) = mean_and_error(draws.f), mean_and_error(draws.g)
    means = Solutions.of(jnp.asarray(draws.x[0]), f, g, constraint_scale=constraint_scale).replace(
        mask=draws.mask[0], f_error=f_error, g_error=g_error, labels=draws.labels
    )
    return Result(
        front=finished_front(relabel(means), draws.labels),
        population=blank_masked(means),
        n_evals=draws.mask.sum(dtype=jnp.int32),
        n_failed=draws.failed.sum(dtype=jnp.int32),
        stop_code=jnp.int32(0),
    )
