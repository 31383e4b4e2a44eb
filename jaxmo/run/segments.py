"""A run that returns to Python between segments.

Compiled loops cannot be interrupted, so progress, callbacks, checkpoints, time limits and Ctrl-C
work here. A host problem's segments are its single steps.
"""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

from jaxmo.core.aux import AuxTable
from jaxmo.core.precision import in_users_precision
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.run.job import Job
from jaxmo.run.progress import progress_bar
from jaxmo.run.resuming import RunCheckpoint
from jaxmo.run.routes import Compiled, InFlight, OnHost

_BAR_SECONDS = 0.2


def run_in_segments(
    problem: Problem,
    job: Job,
    key: Any,
    max_evals: Any,
    *,
    progress: bool = False,
    callback: Callable[[Result], Any] | None = None,
    max_seconds: float = math.inf,
    checkpoint: RunCheckpoint | None = None,
    is_default: bool = False,
    aux: AuxTable | None = None,
) -> Result:
    """Given a table for a host function's `aux`, the result holds tickets for it."""
    deadline, reason, next_status = time.monotonic() + max_seconds, None, 0.0
    if problem.is_host:
        kind = InFlight if problem.fn.in_flight else OnHost  # type: ignore[attr-defined]
        route: Any = kind(problem, job, key, max_evals, is_default)
        route.aux = aux or route.aux
    else:
        route = Compiled(problem, job, key, max_evals, by_steps=callback is not None)
    if checkpoint:
        checkpoint.load(route)

    def result(reason: str | None = None) -> Result:
        found = route.result(route.so_far(), reason)
        return route.aux.attached(found) if route.aux and not aux else found

    def save(force: bool) -> None:
        # A run in which nothing has worked is not worth continuing after a fix.
        if checkpoint and route.run and (route.run.n_failed < route.n_evals or not problem.is_host):
            checkpoint.save(route, force=force)

    with progress_bar(progress, int(max_evals), "evals") as bar, route.opened():
        try:
            while reason is None:
                is_last = route.advance()
                save(force=is_last)
                if progress and (is_last or time.monotonic() >= next_status):
                    next_status, now = time.monotonic() + _BAR_SECONDS, result()
                    status = f"front {now.front.mask.sum()}, failed {now.n_failed}"
                    bar.set_postfix_str(status, refresh=False)
                    bar.update(int(now.n_evals) - bar.n)
                if callback is not None:
                    now = result()
                    with in_users_precision():
                        reason = "callback" if callback(now) else None
                if is_last:
                    reason = None
                    break
                reason = reason or ("time" if time.monotonic() >= deadline else None)
            if reason:
                route.wind_up()
                save(force=True)
        except KeyboardInterrupt:
            if route.so_far() is None:
                raise
            reason = "interrupted"
            warnings.warn("interrupted: the result holds what was found so far", stacklevel=3)
            save(force=True)
    found = result(reason)
    if aux:
        aux.prune(found, is_last=True)
    return found
