"""The algorithm that runs when none is named; docs/default.md has the evidence."""

from typing import Any

from jaxmo.algorithms import BayesOpt, Hybrid, Portfolio
from jaxmo.algorithms.hybrid.hybrid import MANY_REALS
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import is_traced, whole_number
from jaxmo.core.problem import Problem
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints
from jaxmo.run.options import MAX_EVALS

COSTLY_EVALS = 500
_PARALLEL_BATCH = 4
# With very few real variables, or few and many evaluations for each, gradients only add compiling.
_FEWEST_REALS, _FEW_REALS, _AMPLE_EVALS = 4, 30, 600
_MEMBERS_NUMBERS, _RESERVE_NUMBERS, _FEWEST_MEMBERS = 5_000_000, 2_000_000, 20


def default_algorithm(problem: Problem | Space, max_evals: int | None = None) -> Algorithm:
    """The algorithm that runs when none is named.

    That is `BayesOpt` for a host function or ask/tell with at most 500 evaluations, if it takes
    the problem. Otherwise it is `Hybrid` where there are gradients, many variables or noise, and
    `Portfolio` for the rest.

    Args:
        problem: a `Problem`, or the `Space` of an `AskTell`.
        max_evals: the budget. None is that of an `AskTell` without one.

    Examples:
        >>> type(mo.default_algorithm(mo.Space([0, 0], [1, 1]), 100)).__name__
        'BayesOpt'
    """
    if not isinstance(problem, Problem | Space):
        raise TypeError(f"default_algorithm takes a Problem or a Space, not {problem!r}")
    return chosen(problem, getattr(problem, "constraints", Constraints()), max_evals)


def chosen(
    problem: Any, constraints: Constraints, max_evals: Any, noisy: bool = False
) -> Algorithm:
    is_by_hand = isinstance(problem, Space)
    space = problem if is_by_hand else problem.space
    host = None if is_by_hand else problem.host
    is_known = max_evals is not None and not is_traced(max_evals)
    budget = whole_number("max_evals", max_evals, 1) if is_known else None
    is_costly = (is_by_hand or host) and (budget or 0) <= COSTLY_EVALS
    n_outputs = host.n_obj + host.n_con if host else 2
    is_unsuited = constraints.needs_projection(space) or BayesOpt.objection(space, n_outputs)
    if is_costly and not is_unsuited:
        return _bayes_opt(space, host, budget)
    sizes: Any = {
        "batch_size": min(Portfolio.batch_size, budget or Portfolio.batch_size),
        "pop_size": max(min(Portfolio.pop_size, _MEMBERS_NUMBERS // space.n_var), _FEWEST_MEMBERS),
        "reserve_size": max(min(Portfolio.reserve_size, _RESERVE_NUMBERS // space.n_var), 1),
    }
    if noisy or (not is_by_hand and problem.noisy):
        return Hybrid(**sizes)
    n_real = int(space.is_real.sum())
    is_ample = (budget or MAX_EVALS) >= _AMPLE_EVALS * n_real
    is_small = n_real <= (_FEW_REALS if is_ample else _FEWEST_REALS)
    is_black_box = is_by_hand or (host and n_real < MANY_REALS)
    return Portfolio(**sizes) if is_small or is_black_box else Hybrid(**sizes)


def _bayes_opt(space: Space, host: Any, budget: int | None) -> BayesOpt:
    works_in_batches = host is not None and host.executor is not None and not host.in_flight
    is_tiny = budget is not None and budget < 2 * BayesOpt().n_first(space)
    return BayesOpt(
        n_initial=max((budget or 0) // 2, 1) if is_tiny else None,
        batch_size=_PARALLEL_BATCH if works_in_batches else 1,
        capacity=BayesOpt.capacity * (1 if (budget or 0) <= BayesOpt.capacity else 2),
    )
