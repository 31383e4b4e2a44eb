"""The values of a host function's designs, from its log or from calls."""

import warnings
from typing import Any, Self

import jax
import numpy as np

from jaxmo.core.digest import digest
from jaxmo.core.host import HostFunction
from jaxmo.core.problem import Problem
from jaxmo.host.calls import Caller
from jaxmo.host.returns import Failure
from jaxmo.store.evaluation_log import EvaluationLog, Origin
from jaxmo.store.functions import catalogues_of, host_identity

# After this many designs without one success, the function itself is taken to be broken.
_HOPELESS = 20


class Evaluator:
    """Evaluates designs for the length of one run, and reports the failures at its end."""

    def __init__(self, problem: Problem, reads_log: bool = True) -> None:
        assert isinstance(problem.fn, HostFunction)
        host = self.host = problem.fn
        args = () if problem.args is None else (jax.tree.map(np.array, problem.args),)
        self._caller = Caller(host, problem.space, args)
        self.log = None
        if host.log is not None:
            about = {"n_var": problem.n_var, "n_obj": host.n_obj, "n_con": host.n_con}
            function = {"function_version": str(host.version), "function": host_identity(problem)}
            if catalogues := catalogues_of(problem.space):
                function["catalogue"] = digest(catalogues)
            self.log = EvaluationLog(
                host.log, about | {"args": digest(args)}, function, host.accept_changes
            )
        self.n_succeeded, self._n_failed, self._reads_log = 0, 0, reads_log
        self._from_the_log: list[tuple[Any, np.ndarray, Any]] = []
        self.aux: list[Any] = []
        self._first_error: BaseException | None = None
        self.values, self.is_done = np.zeros((0, 0)), np.zeros(0, bool)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        self._caller.workers.close(wait=kind is None and not len(self._caller.workers))
        if kind is None and self._first_error is not None:
            if not self.n_succeeded:
                raise self._first_error
            warnings.warn(
                f"{self._n_failed} designs count as failed because the function raised or returned "
                f"no usable values; the first error was {self._first_error!r}",
                stacklevel=7,
            )

    def __call__(
        self, x: np.ndarray, origin: Origin | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Objectives and constraints of designs `(k, n_var)`.

        If it is interrupted, `values`, `aux` and `is_done` hold the rows that were finished.
        """
        host, x = self.host, np.asarray(x, float)
        self.values = np.full((len(x), host.n_obj + host.n_con), np.nan)
        self.is_done, self.aux = np.zeros(len(x), bool), [None] * len(x)
        copies: dict[Any, list[int]] = {}
        for row in range(len(x)):
            if logged := self._logged(x[row]):
                self.values[row], self.aux[row], self.is_done[row] = *logged, True
            else:
                is_own = self.log is None or host.noisy
                copies.setdefault(row if is_own else x[row].tobytes(), []).append(row)
        same = {rows[0]: rows for rows in copies.values()}
        for first, outcome, aux in self._caller.outcomes(x, list(same)):
            values = self._noted(x[first], outcome, aux, origin)
            for row in same[first]:
                self.values[row], self.aux[row], self.is_done[row] = values, aux, True
        self._give_up_if_hopeless()
        return self.split(self.values)

    def start(self, tag: Any, x: np.ndarray) -> None:
        """Sets one design `(n_var,)` going."""
        if logged := self._logged(x):
            self._from_the_log.append((tag, *logged))
        else:
            self._caller.start([(tag, x)], x[None])

    def finished(self, origin: Origin) -> tuple[Any, np.ndarray, Any]:
        """Waits for a design that was started, and gives its tag, values and other outputs."""
        if self._from_the_log:
            return self._from_the_log.pop(0)
        while not (outcomes := self._caller.finished()):
            pass
        (((tag, x), outcome, aux),) = outcomes
        values = self._noted(x, outcome, aux, origin)
        self._give_up_if_hopeless()
        return tag, values, aux

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[..., : self.host.n_obj], values[..., self.host.n_obj :]

    def _logged(self, x: np.ndarray) -> tuple[np.ndarray, Any] | None:
        if self.log is None or not self._reads_log:
            return None
        found = (self.log.take if self.host.noisy else self.log.find)(x)
        self.n_succeeded += found is not None and not self.log.has_failed(x)
        return found

    def _noted(self, x: np.ndarray, outcome: Any, aux: Any, origin: Origin | None) -> np.ndarray:
        values, error = outcome, None
        if isinstance(outcome, Failure):
            values = np.full(self.host.n_obj + self.host.n_con, np.nan)
            error = None if outcome.is_result else outcome.error
            self._n_failed += 1
            self._first_error = self._first_error or outcome.error
        self.n_succeeded += error is None
        if self.log is not None:
            self.log.add(x, values, aux, error, origin)
        return values

    def _give_up_if_hopeless(self) -> None:
        if self._first_error is not None and not self.n_succeeded and self._n_failed >= _HOPELESS:
            raise self._first_error
