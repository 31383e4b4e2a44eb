import re

import numpy as np
import pytest
from scipy import stats

import jaxmo as mo
from jaxmo.cli import main
from jaxmo.run.batches import Batcher
from jaxmo.study.tuning.candidates import Sampler
from jaxmo.study.tuning.racing import Races, are_beaten
from tests.study import small

SETTINGS = {"reach": mo.Real(1e-3, 0.7, log=True), "idle": [0.0, 1.0]}
FAMILY = mo.sweep(small.BOWLS, centre=[0.3, 0.301, 0.302, 0.303])
OPTIONS = {"problems": FAMILY, "max_evals": 64, "max_runs": 300}


@pytest.fixture
def runs_made(monkeypatch):
    made, run_chunk = [], Batcher.run_chunk
    monkeypatch.setattr(
        Batcher,
        "run_chunk",
        lambda self, runs, *a: (made.extend(runs), run_chunk(self, runs, *a))[1],
    )
    return made


def test_candidates_drop_out_when_scipy_s_friedman_test_says_so():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(60):
        costs = (rng.normal(size=(7, 4)) + rng.uniform(0, 2, 4)).round()
        is_significant = stats.friedmanchisquare(*costs.T).pvalue < 0.05
        beaten = are_beaten(costs)
        assert (
            beaten.any() == is_significant
            and not beaten[stats.rankdata(costs, axis=1).sum(0).argmin()]
        )
        outcomes.add(is_significant)
    assert len(outcomes) == 2 and not are_beaten(np.full((6, 3), np.inf)).any()
    assert are_beaten(np.array([[1, 1]] * 4 + [[1, 2]])).tolist() == [False, True]


@pytest.mark.parametrize("max_runs", [30, 333, 4000])
def test_races_keep_their_budget_and_find_nested_and_categorical_settings(max_runs):
    ops, rng, ran = mo.operators, np.random.default_rng(0), set()
    settings = {
        "variation.scale": mo.Real(0, 2),
        "variation": mo.Choice([ops.SBX(), ops.DifferentialEvolution(), "GaussianMutation"]),
        "pop_size": mo.Ordinal([10, 20, 40, 80]),
    }

    def cost(candidate, instance):
        ran.add((candidate, instance))
        own = candidate.algorithm
        assert ("variation.scale" in candidate.values) != isinstance(own.variation, ops.SBX)
        miss = (
            abs(getattr(own.variation, "scale", 9) - 1.3)
            + (own.pop_size != 20)
            + (own.variation.n_parents != 4)
        )
        return miss + np.random.default_rng([instance, int(miss * 1e6)]).normal(0, 0.05)

    races = Races(
        Sampler(mo.NSGA2(), settings, rng),
        lambda cs, at: np.array([[cost(c, i) for c in cs] for i in at]),
        rng,
    )
    best = races.run(max_runs)[0].algorithm
    assert len(ran) == races.n_runs <= max_runs
    if max_runs == 4000:
        assert (best.pop_size, best.variation.n_parents) == (20, 4) and abs(
            best.variation.scale - 1.3
        ) < 0.03


def test_a_tuning_is_tested_on_unseen_work_and_resumes(tmp_path, runs_made):
    tuned = mo.tune(small.Shrink(), SETTINGS, folder=tmp_path, **OPTIONS)
    assert tuned.best.reach < 0.2 and tuned.table["reach"][0] == tuned.best.reach
    assert tuned.p_value < 0.01 and "problems and seeds" in str(tuned) and ": better" in str(tuned)
    assert len(runs_made) == tuned.n_runs <= 300 and tuned.test["problem"].nunique() == 1
    assert sum(run[2] in set(tuned.test["seed"]) for run in runs_made) == 2 * len(tuned.test)

    lost = sorted(tmp_path.glob("chunks/*"))[0]
    lost.unlink()
    runs_made.clear()
    again = mo.tune(small.Shrink(), SETTINGS, folder=tmp_path, **OPTIONS)
    assert again.table.equals(tuned.table) and 0 < len(runs_made) < 20


def test_changed_code_starts_anew_unless_accepted(tmp_path, runs_made, monkeypatch):
    options = OPTIONS | {"max_runs": 40, "folder": tmp_path}
    mo.tune(small.Shrink(), SETTINGS, **options)
    monkeypatch.setattr(small, "OFFSET", np.zeros(41))
    runs_made.clear()
    mo.tune(small.Shrink(), SETTINGS, accept_changes=True, **options)
    mo.tune(small.Shrink(), SETTINGS, **options)  # once is enough
    assert not runs_made
    monkeypatch.setattr(small, "OFFSET", np.zeros(42))
    with pytest.warns(UserWarning, match="objective function.*anew"):
        tuned = mo.tune(small.Shrink(), SETTINGS, **options)
    assert len(runs_made) == tuned.n_runs


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"crosover_eta": [1, 2]}, {}, "crossover_eta"),
        ({"crossover_rate": mo.Real(0, 2)}, {}, "crossover_rate must be"),
        ({"crossover_rate": 0.5}, {}, "range or a non-empty list"),
        ({}, {}, "name the settings"),
        ({"crossover_eta": [1, 2]}, {"max_runs": 9}, "max_runs must be"),
        ({"crossover_eta": [1, 2]}, {"indicator": "shortfall"}, "COCO"),
    ],
)
def test_bad_input_is_refused_before_any_run(settings, options, message, runs_made):
    with pytest.raises(ValueError, match=message):
        mo.tune("nsga2", settings, **OPTIONS | options)
    assert not runs_made


def test_the_command(tmp_path, capsys):
    (tmp_path / "t.toml").write_text(f"""
        Problems = ["{small.__file__}:BOWLS"]
        max-evals = 64
        max_runs = 80
        [algorithm]
        name = "{small.__file__}:Shrink"
        reach = {{ low = 0.001, high = 0.7, log = true }}
    """)
    assert main(["tune", str(tmp_path / "t.toml"), "--out", str(tmp_path / "out")]) == 0
    assert re.search(
        r"Shrink\(reach=.*On seeds that the races never saw", capsys.readouterr().out, re.S
    )
    assert (tmp_path / "out/candidates.csv").read_text().startswith("reach,race,")
    assert mo.load_study(tmp_path / "out/test").algorithms == ["untuned", "tuned"]
