"""One run."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import is_traced
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.run import arguments, hardware, loop
from jaxmo.run.progress import progress_bar
from jaxmo.run.steps import batch_size, conclude

_SEGMENT_SECONDS = 0.2


def optimize(
    problem: Problem,
    algorithm: Algorithm,
    *,
    key: Any,
    max_evals: Any,
    x0: Any = None,
    record: Callable[[Result], Any] | None = None,
    n_records: int = 20,
    progress: bool = False,
) -> Result:
    """Run an algorithm on a problem, in one compiled loop. Works under `jit` and `vmap`.

    Args:
        key: an int or a JAX key.
        max_evals: the budget. It is never exceeded: the run ends when the next step would.
        x0: starting designs `(k, n_var)`, or `Solutions`. Too few are filled by sampling.
        record: a JAX function of the `Result` so far, whose values go to `result.history`.
        n_records: how many records to take, at evenly spaced evaluation counts.
        progress: show a progress bar. Not under `jit` or `vmap`.
    """
    problem, algorithm = arguments.check_problem(problem), arguments.check_algorithm(algorithm)
    key, x0 = arguments.key_words(key), arguments.starting_designs(x0, problem.space)
    max_evals = arguments.budget(max_evals, problem.space, algorithm)
    recorder = arguments.recorder(record, n_records)
    hardware.require_run_fits(
        algorithm, loop.start.eval_shape(problem, algorithm, key, x0, recorder)
    )
    if not progress:
        return loop.whole_run(problem, algorithm, key, x0, max_evals, recorder)

    run = loop.start(problem, algorithm, key, x0, recorder)
    if is_traced(run, max_evals):
        raise ValueError(
            "progress cannot be shown under jit or vmap; drop it, or use optimize_many"
        )
    until, stride = int(run.n_evals), batch_size(problem.space, algorithm, run)
    with progress_bar(True, int(max_evals), "evals") as bar:
        while True:
            until, began = min(until + stride, int(max_evals)), time.perf_counter()
            run = loop.advance(problem, algorithm, run, np.int32(until), max_evals, recorder)
            bar.update(int(run.n_evals) - bar.n)
            if until == max_evals:
                return conclude(algorithm, run, problem.maximize)
            if time.perf_counter() - began < _SEGMENT_SECONDS:
                stride *= 2
