"""A host problem's pool with its log: what is paid for is written down, and failures are told."""

import contextlib
import math
import time
import warnings
import weakref
from collections.abc import Iterator, Sequence

import jax
import numpy as np

from jaxmo.core.aux import stacked
from jaxmo.core.digest import as_numpy, design_names
from jaxmo.core.identity import leave_out_changed
from jaxmo.core.mending import HostMending
from jaxmo.core.problem import Problem
from jaxmo.core.solutions import Solutions
from jaxmo.core.values import Trial, Values
from jaxmo.host.calls import Failure
from jaxmo.host.pool import Pool
from jaxmo.store import fingerprint
from jaxmo.store.evaluation_log import EvaluationLog

# When each one's `evaluate` last ended. In a loop, a check of the log at every call would double
# the cost, so it waits for a pause.
_last_evaluated: weakref.WeakKeyDictionary[Problem, float] = weakref.WeakKeyDictionary()
_PAUSE_SECONDS = 1.0


class Evaluator:
    """For the length of one call of jaxmo's. Use it as `with Evaluator(problem).opened():`."""

    def __init__(self, problem: Problem, accept_changes: bool = False) -> None:
        assert problem.host is not None
        self.problem, self.host, self.pool = problem, problem.host, Pool(problem)
        self.accept_changes = accept_changes or self.host.accept_changes
        self.witness = fingerprint.Witness(self.values_again)
        self.log: EvaluationLog | None = None
        self.has_worked = False  # the function has given values, now or in stored work
        self._first_failure: Failure | None = None
        self._n_failed = self._n_logged = 0

    @contextlib.contextmanager
    def opened(self) -> Iterator["Evaluator"]:
        """Raises the first error if nothing has worked by the end, and else warns of failures."""
        try:
            with self.pool.ctrl_c.held_back():
                yield self
                if self.log is not None:
                    self.log.leave_evidence()
        finally:
            self.pool.close()
            if self.log is not None:
                self._leave_out_changed()
                self.log.close()
        self.raise_if_hopeless()
        if self._first_failure is not None:
            warnings.warn(
                f"{self._n_failed} designs count as failed because the function raised or returned "
                f"no usable values; the first error was {self._first_failure.text}",
                stacklevel=5,
            )

    def open_log(self, *, checks: bool = True) -> None:
        """Refuses one that another function wrote."""
        if self.host.log is not None and self.log is None:
            witness = self.witness if checks and not self.problem.noisy else None
            self.log = EvaluationLog(self.problem, self.accept_changes, witness)

    def logged(self, trials: Sequence[Trial]) -> list[Trial | None]:
        """Each with its values, where the log has them. A noisy result serves for one trial."""
        if self.log is None or not trials:
            return [None] * len(trials)
        names = design_names(np.array([trial.x for trial in trials]))
        found = self.log.find(names, once=self.problem.noisy)
        return [
            entry and trial._replace(values=entry.values, aux=entry.aux)
            for trial, entry in zip(trials, found, strict=True)
        ]

    def finished(self, run: str = "", n_evals: int = 0, *, waits: bool = True) -> list[Trial]:
        """The trials that have ended, logged as the evaluations of that run from `n_evals` on."""
        outcomes = self.pool.finished(waits=waits)
        for trial, failure in outcomes:
            self.has_worked |= trial.error is None
            self._n_failed += failure is not None
            self._first_failure = self._first_failure or failure
        trials = [trial for trial, _ in outcomes]
        if self.log is not None and trials:
            self.log.add(trials, run, n_evals)
            self._n_logged += 1
            if self._n_logged.bit_count() == 1:  # early on too, as the process may be killed
                self._leave_out_changed()
        return trials

    def _leave_out_changed(self) -> None:
        assert self.log is not None
        if leave_out_changed(self.log.identity, fingerprint.identity_of(self.problem)):
            self.log.note_function()

    def evaluate(self, x: np.ndarray, reads_log: bool) -> list[Trial]:
        """Designs `(k, n_var)`, in their order. A log spares repeats among them too."""
        is_spared = self.log is not None and not self.problem.noisy
        names = design_names(x) if is_spared else range(len(x))
        first = {name: row for row, name in reversed(list(enumerate(names)))}
        trials = [Trial(x[row], row) for row in sorted(first.values())]
        done = {trial.number: trial for trial in self.logged(trials) if trial and reads_log}
        self.has_worked |= bool(done)
        self.pool.start([trial for trial in trials if trial.number not in done])
        try:
            while len(done) < len(trials):
                done |= {trial.number: trial for trial in self.finished()}
        except KeyboardInterrupt:
            self.finished(waits=False)
            raise
        return [done[first[name]] for name in names]

    def values_again(self, x: np.ndarray) -> np.ndarray:
        """`(n_obj + n_con,)` of a design that has worked before, outside any budget."""
        trial, failure = self.pool.repeat(x)
        if failure is not None and not failure.is_result:
            raise RuntimeError(
                f"{self.problem.name} is out of order: a design that has worked before now fails "
                f"with {failure.text}. Nothing is lost; put that right, and run it again"
            ) from failure.error
        return self.values_of([trial])[0]

    def values_of(self, trials: Sequence[Trial]) -> np.ndarray:
        """`(k, n_obj + n_con)`."""
        blank = np.full(self.host.n_obj + self.host.n_con, math.nan)
        rows = [blank if trial.values is None else trial.values for trial in trials]
        return np.reshape(rows, (len(trials), len(blank)))

    def raise_if_hopeless(self) -> None:
        if self._first_failure is not None and not self.has_worked:
            raise self._first_failure.error


def evaluate_on_host(problem: Problem, x: np.ndarray) -> Solutions:
    """`Problem.evaluate`, of designs `(..., n_var)`."""
    rows, shape = x.reshape(-1, x.shape[-1]), x.shape[:-1]
    if mending := host_mending(problem):
        rows = mending(rows)
    with Evaluator(problem).opened() as evaluator:
        paused = time.monotonic() - _last_evaluated.get(problem, -math.inf)
        evaluator.open_log(checks=paused > _PAUSE_SECONDS)
        trials = evaluator.evaluate(rows, reads_log=True)
    _last_evaluated[problem] = time.monotonic()
    values = evaluator.values_of(trials)
    f, g = np.split(values.reshape(*shape, values.shape[1]), [evaluator.host.n_obj], axis=-1)
    with jax.enable_x64(True):
        found = problem.constraints.solutions(Values(rows.reshape(x.shape), f, g), problem.labels)
    aux = stacked([trial.aux for trial in trials], shape) if problem.has_aux else None
    return as_numpy(found).replace(aux=aux)


def host_mending(problem: Problem) -> HostMending | None:
    args = () if problem.args is None else (problem.args,)
    return HostMending.of(problem.space, *problem.rules(*args))
