"""jaxmo as a sampler of Optuna's. It needs the extra `optuna`."""

import math
import secrets
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from jaxmo.core.checks import MAX_SEED, whole_number
from jaxmo.core.labels import Labels
from jaxmo.lab.advisor import Advisor, spread_out
from jaxmo.lab.parameters import Distributions, Parameters

__all__ = ["JaxmoSampler"]

_SUGGESTED = "jaxmo:suggested"  # in a trial's system attributes, for other processes to see
_MOST_STARTUP_TRIALS = 30


class JaxmoSampler(BaseSampler):
    """Chooses an Optuna study's trials with `BayesOpt`, for one objective or several.

    It learns from all trials in the study's storage, whoever made them. Failed and pruned ones mark
    places to avoid, and running ones are taken to come out as expected.

    Args:
        seed: of its random numbers.
        n_startup_trials: so many complete trials fill the space before any model is fitted; and
            more, until every value of each categorical parameter has been tried, up to 30.
        constraints_func: gives a trial's constraints, unless it calls `set_constraint` itself.

    Examples:
        >>> import optuna
        >>> study = optuna.create_study(sampler=mo.optuna.JaxmoSampler(seed=0))
        >>> study.optimize(lambda trial: trial.suggest_float("x", -1, 1) ** 2, n_trials=5)
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_startup_trials: int = 10,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self._seed = (
            secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, MAX_SEED)
        )
        self._n_startup = whole_number("n_startup_trials", n_startup_trials, 1)
        self._constraints_func = constraints_func
        self._forget()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        """Every parameter of a finished trial, in its latest range."""
        found: Distributions = {}
        for each in study.get_trials(deepcopy=False):
            found |= each.distributions if each.state.is_finished() else {}
        return {name: found[name] for name in sorted(found) if not found[name].single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            trials = [
                each for each in study.get_trials(deepcopy=False) if each.number != trial.number
            ]
            complete = [each for each in trials if each.state == TrialState.COMPLETE]
            parameters = Parameters.of(search_space, [each.params for each in complete])
            if self._is_starting(parameters, trials):
                seen = [parameters.row(each.params | _suggested(each)) for each in trials]
                x = spread_out(parameters.space, seen, 1, self._rng(trial))
            else:
                is_running = (each for each in trials if each.state == TrialState.RUNNING)
                running = [_suggested(each) | each.params for each in is_running]
                advisor = self._advisor_for(study, parameters, trials)
                x = advisor.suggest(1, [parameters.row(params) for params in running if params])
            if not len(x):  # every design has been tried, and a trial cannot be declined
                x = spread_out(parameters.space, [], 1, self._rng(trial))
            params = parameters.params(x[0])
            study._storage.set_trial_system_attr(trial._trial_id, _SUGGESTED, params)
        return params

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """At random, for a parameter that is new, or in a new range or place."""
        parameters = Parameters.of({param_name: param_distribution}, [])
        u = self._rng(trial, *param_name.encode()).random((1, 1))
        return parameters.params(parameters.space.at(u)[0])[param_name]

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Any) -> None:
        if self._constraints_func is not None and state == TrialState.COMPLETE:
            constraints = tuple(map(float, self._constraints_func(trial)))
            if any(map(math.isnan, constraints)):
                raise ValueError("constraints_func returned NaN; let such a trial fail instead")
            study._storage.set_trial_system_attr(trial._trial_id, "constraints", constraints)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_seed", "_n_startup", "_constraints_func")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._subject: Any = None  # that the advisor is for
        self._learnt: set[Any] = set()

    def _rng(self, trial: FrozenTrial, *more: int) -> np.random.Generator:
        """By the trial's number, so that processes with one seed differ."""
        return np.random.default_rng([self._seed, trial.number, *more])

    def _is_starting(self, parameters: Parameters, trials: list[FrozenTrial]) -> bool:
        """A value that is yet to be tried may bring parameters of its own, and so a new model."""
        if sum(each.state == TrialState.COMPLETE for each in trials) < self._n_startup:
            return True
        finished = [each.params for each in trials if each.state.is_finished()]
        return len(finished) < _MOST_STARTUP_TRIALS and not parameters.are_all_tried(finished)

    def _advisor_for(
        self, study: Study, parameters: Parameters, trials: list[FrozenTrial]
    ) -> Advisor:
        """The last one, if it has learnt from this study alone and its shapes still fit."""
        finished = {(t.number, t.datetime_complete): t for t in trials if t.state.is_finished()}
        names = sorted({name for each in finished.values() for name in each.constraints})
        maximize = tuple(way == StudyDirection.MAXIMIZE for way in study.directions)
        subject = parameters, names, maximize
        if subject != self._subject or not self._learnt <= finished.keys():
            widths = len(maximize), len(names)
            self._advisor = Advisor(parameters.space, Labels(maximize=maximize), widths, self._seed)
            self._advisor.n_first = 1
            self._subject, self._learnt = subject, set()
        for key, each in finished.items():
            if key not in self._learnt and each.params:
                values = np.full(len(maximize) + len(names), np.nan)
                if each.state == TrialState.COMPLETE:
                    values[:] = [*each.values, *(each.constraints.get(name, 0) for name in names)]
                self._advisor.learn(parameters.row(_suggested(each) | each.params), values)
        self._learnt = set(finished)
        return self._advisor


def _suggested(trial: FrozenTrial) -> dict[str, Any]:
    """Also what a trial had not yet asked for when it failed, or has not so far."""
    return {} if trial.state == TrialState.COMPLETE else trial.system_attrs.get(_SUGGESTED, {})
