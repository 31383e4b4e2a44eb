"""One run."""

import functools
import math
from collections.abc import Callable
from typing import Any

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import is_traced
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.kernels.compiling import is_tracing
from jaxmo.run import arguments, hardware, loop
from jaxmo.run.job import Job
from jaxmo.run.precision import precision_of, require_resolved
from jaxmo.run.resuming import RunCheckpoint, algorithm_of
from jaxmo.run.segments import run_in_segments
from jaxmo.store.functions import with_host_options


def optimize(
    problem: Problem,
    algorithm: Algorithm | None = None,
    *,
    key: Any,
    max_evals: Any,
    x0: Any = None,
    evaluated: Any = None,
    keep_best: int | None = None,
    record: Callable[[Result], Any] | None = None,
    n_records: int = 20,
    target: Any = None,
    stall_evals: int | None = None,
    stall_tolerance: float = 1e-3,
    max_seconds: float | None = None,
    progress: bool = False,
    callback: Callable[[Result], Any] | None = None,
    checkpoint: Any = None,
    accept_changes: bool = False,
) -> Result:
    """Run an algorithm on a problem, in one compiled loop. Works under `jit` and `vmap`.

    `max_seconds`, `progress`, `callback`, `checkpoint` and host problems do not; with them, Ctrl-C
    ends the run and returns what was found. A host problem's result holds NumPy arrays in float64.

    Args:
        problem: a `Problem`.
        algorithm: by default the checkpoint's, or else `default_algorithm(problem, max_evals)`.
        key: an int or a JAX key.
        max_evals: the budget. It is never exceeded: the run ends when the next step would.
        x0: starting designs: an array `(k, n_var)`, `Solutions`, a table, or a list of designs in
            their own structure and values. Too few are filled by sampling.
        evaluated: starting designs with their values, which cost no evaluations: `Solutions`, or a
            table with the columns of `to_dataframe`.
        keep_best: keep this many of the best designs ever seen, and return them as the front.
        record: a JAX function of the `Result` so far, whose values go to `result.history`.
        n_records: how many records to take, at evenly spaced evaluation counts.
        target: stop once a feasible design is as good as this point `(n_obj,)` in every objective,
            or once this JAX function of the `Result` so far is true.
        stall_evals: stop once the front has barely advanced over this many evaluations.
        stall_tolerance: the least advance, as a share of the front's range.
        max_seconds: stop after this wall time.
        progress: show a progress bar, with the front's size, the failures and the time left.
        callback: a Python function, called after every step with the `Result` so far. A true return
            stops the run.
        checkpoint: a file to save to, and to continue from if it exists.
        accept_changes: go on from the checkpoint, and from a host problem's log, although code has
            changed, as after an upgrade.

    Examples:
        >>> result = mo.optimize(mo.problems.get("zdt1"), key=0, max_evals=2000)
        >>> int(result.n_evals)
        2000
    """
    problem = arguments.check_problem(problem)
    is_default, key = algorithm is None, arguments.key_words(key)
    algorithm = arguments.algorithm_for(problem, algorithm, max_evals)
    if is_default and checkpoint is not None:
        algorithm = algorithm_of(checkpoint, algorithm)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
    needs_python = {
        "a host problem": problem.is_host,
        "progress": progress,
        "callback": callback is not None,
        "checkpoint": checkpoint is not None,
        "max_seconds": max_seconds is not None,
    }
    wanted = next((name for name, is_wanted in needs_python.items() if is_wanted), None)
    if wanted and (is_traced(problem, algorithm, key, max_evals, x0, target) or is_tracing()):
        raise ValueError(f"{wanted} cannot be used under jit or vmap; call optimize directly")
    if max_seconds is not None and not max_seconds >= 0:
        raise ValueError(f"max_seconds must not be negative, not {max_seconds}")
    options = x0, evaluated, keep_best, record, n_records, target, stall_evals, stall_tolerance
    job = Job.of(problem, algorithm)
    make_plan = functools.partial(arguments.plan, job, problem, *options)
    with precision_of(problem, algorithm):
        require_resolved(problem.space)
        job = job.replace(plan=(plan := make_plan()))
        max_evals, shapes = arguments.budget(max_evals, job), loop.shapes(problem, algorithm, plan)
        hardware.require_run_fits(algorithm, shapes)
        arguments.warn_of_unused(max_evals, problem, job, shapes)
        if not wanted:
            return loop.whole_run(problem, algorithm, key, max_evals, plan)
        if checkpoint is not None:
            checkpoint = RunCheckpoint(
                checkpoint, problem, job, key, max_evals, make_plan, accept_changes
            )
            problem = checkpoint.problem
        elif problem.is_host and accept_changes:
            problem = with_host_options(problem, accept_changes=True)
        return run_in_segments(
            problem,
            job,
            key,
            max_evals,
            progress=progress,
            max_seconds=math.inf if max_seconds is None else max_seconds,
            callback=callback,
            checkpoint=checkpoint,
            is_default=is_default,
        )
