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

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.fn, HostFunction)
        host = self._host = problem.fn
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
        self.n_succeeded, self._n_failed = 0, 0
        self._first_error: BaseException | None = None
        self.values, self.is_done = np.zeros((0, 0)), np.zeros(0, bool)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        self._caller.close(wait=kind is None and bool(self.is_done.all()))
        if kind is None and self._first_error is not None:
            if not self.n_succeeded:
                raise self._first_error
            warnings.warn(
                f"{self._n_failed} designs count as failed because the function raised or returned "
                f"no usable values; the first error was {self._first_error!r}",
                stacklevel=5,
            )

    def __call__(
        self, x: np.ndarray, origin: Origin | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Objectives and constraints of designs `(k, n_var)`.

        If it is interrupted, `values` and `is_done` hold the rows that were finished.
        """
        host, x = self._host, np.asarray(x, float)
        self.values = np.full((len(x), host.n_obj + host.n_con), np.nan)
        self.is_done = np.zeros(len(x), bool)
        copies: dict[Any, list[int]] = {}
        for row in range(len(x)):
            logged = self.log and (self.log.take if host.noisy else self.log.find)(x[row])
            if logged is None:
                copies.setdefault(
                    row if self.log is None or host.noisy else x[row].tobytes(), []
                ).append(row)
            else:
                self.values[row], self.is_done[row] = logged, True
                self.n_succeeded += not self.log.has_failed(x[row])  # type: ignore[union-attr]
        same = {rows[0]: rows for rows in copies.values()}
        for row, outcome in self._caller.outcomes(x, list(same)):
            error = None
            if isinstance(outcome, Failure):
                error = None if outcome.is_result else outcome.error
                self._n_failed += 1
                self._first_error = self._first_error or outcome.error
            else:
                self.values[same[row]] = outcome
            self.is_done[same[row]] = True
            self.n_succeeded += error is None
            if self.log is not None:
                self.log.add(x[row], self.values[row], error, origin)
        if self._first_error is not None and not self.n_succeeded and self._n_failed >= _HOPELESS:
            raise self._first_error
        return self.split()

    def split(self) -> tuple[np.ndarray, np.ndarray]:
        return self.values[:, : self._host.n_obj], self.values[:, self._host.n_obj :]
