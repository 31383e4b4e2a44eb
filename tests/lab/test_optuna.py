import pickle

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers

import jaxmo as mo
from jaxmo.lab.parameters import Parameters
from jaxmo.optuna import JaxmoSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestConformance(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self, request):
        """Each of these spaces would compile a model, so only `--thorough` gets that far."""
        n_startup = 10 if request.config.getoption("thorough") else 99
        return lambda: JaxmoSampler(seed=0, n_startup_trials=n_startup)


def layered(trial):
    kind = trial.suggest_categorical("kind", ["flat", "deep", None])
    if kind == "deep":
        for i in range(trial.suggest_int("layers", 1, 2)):
            trial.suggest_int(f"width{i}", 8, 64, step=8)
    return trial.suggest_float("rate", 1e-3, 1, log=True)


def test_conditions_are_read_from_the_trials():
    study = optuna.create_study(sampler=JaxmoSampler(seed=0, n_startup_trials=99))
    study.optimize(layered, n_trials=30)
    space = study.sampler.infer_relative_search_space(study, None)
    parameters = Parameters.of(space, [trial.params for trial in study.trials])
    assert parameters.whens == {
        "layers": {"kind": [1]},
        "width0": {"kind": [1]},
        "width1": {"layers": [2]},
    }
    assert all(parameters.params(parameters.row(t.params)) == t.params for t in study.trials)
    assert 8 <= sum(trial.params["kind"] == "deep" for trial in study.trials) <= 12


@pytest.mark.optimised
def test_two_workers_on_one_storage_learn_from_history_failures_and_constraints(tmp_path):
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        if x > 0.9:
            raise ArithmeticError
        trial.set_constraint("room", 0.2 - x)
        return x + (y - 0.3) ** 2, x - (y - 0.3) ** 2

    given = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "shared"}
    earlier = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(directions=["minimize", "maximize"], sampler=earlier, **given)
    study.optimize(objective, n_trials=14, catch=ArithmeticError)
    sampler = mo.optuna.JaxmoSampler(seed=0)
    workers = [
        optuna.load_study(sampler=s, **given)
        for s in (sampler, pickle.loads(pickle.dumps(sampler)))
    ]
    for _ in range(6):
        trials = [worker.ask(study.trials[0].distributions) for worker in workers]
        assert np.ptp([list(trial.params.values()) for trial in trials], axis=0).max() > 1e-3
        for worker, trial in zip(workers, trials, strict=True):
            fails = trial.params["x"] > 0.9
            worker.tell(trial, np.nan if fails else objective(trial))
    x, y = np.array([[trial.params[name] for name in "xy"] for trial in study.trials[14:]]).T
    assert np.median(abs(y - 0.3)) < 0.05 and ((x >= 0.19) & (x <= 0.9)).mean() > 0.6
