"""Files of every released format version. They are never rewritten: add new ones beside them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxmo as mo

GA = mo.NSGA2(pop_size=8)


def trade(x):
    return [x[0], 1 - x[0] + x[1]]


def problem(fn=trade, **options):
    line = lambda n: np.linspace([0, 1], [1, 0], n)  # noqa: E731
    return mo.Problem.from_host(
        fn, lower=[0, 0], upper=1, n_obj=2, name="trade", front=line, **options
    )


def study(seeds):
    options = {"max_evals": 16, "n_records": 2, "reference_size": 5, "indicators": ["hypervolume"]}
    return mo.Study(problems=problem(), algorithms=GA, seeds=seeds, **options)


def assert_true_values(front):
    assert len(front) > 1
    np.testing.assert_allclose(front.f.T, trade(front.x.T), atol=1e-6)


@pytest.fixture(params=["v1", "v2"])
def stored(tmp_path, request):
    return Path(shutil.copytree(Path(__file__).parent / request.param, tmp_path / request.param))


def test_a_checkpoint_opens_and_continues(stored):
    path, calls = stored / "run.npz", []
    assert_true_values(mo.load_checkpoint(path).front.trim())
    counted = problem(lambda x: (calls.append(x), trade(x))[1])
    result = mo.optimize(counted, GA, key=0, max_evals=24, checkpoint=path, accept_changes=True)
    assert (result.n_evals, len(calls)) == (24, 8)


def test_an_ask_tell_state_loads(stored):
    optimiser = mo.AskTell(problem().space, GA)
    optimiser.load(stored / "ask_tell.npz", accept_changes=True)
    optimiser.tell(np.column_stack(trade(optimiser.ask().T)))
    assert optimiser.n_evals == 16
    assert_true_values(optimiser.result().front.trim())


def test_an_evaluation_log_is_read(stored):
    with pytest.raises(ValueError, match="another function"):
        problem(lambda x: [9, 9], log=stored / "log.jsonl").evaluate([0.25, 0.5])
    logged = problem(lambda x: [9, 9], log=stored / "log.jsonl", accept_changes=True)
    assert logged.evaluate([0.25, 0.5]).f.tolist() == [0.25, 1.25]


def test_a_study_opens_whole_and_continues(stored):
    (stored / "study" / "table.parquet").unlink()
    results = mo.load_study(stored / "study")
    assert results.table["algorithm"].tolist() == ["NSGA2(pop_size=8)"] * 2 + ["theirs"]
    assert results.table["hypervolume"][2] == pytest.approx(0.36)
    assert_true_values(results.front("trade", "NSGA2(pop_size=8)", 1))
    assert results.history("trade", "NSGA2(pop_size=8)", 0).n_evals.tolist() == [8, 16]
    plan = study(3).dry_run(stored / "study", accept_changes=True)
    assert (plan.n_stored, plan.n_runs) == (2, 1)


def test_version_1_s_hash_forgives_a_new_setting_but_no_changed_one(tmp_path):
    path = shutil.copy(Path(__file__).parent / "v1" / "run.npz", tmp_path)
    later = type("NSGA2", (mo.NSGA2,), {"__annotations__": {"patience": float}, "patience": 3.0})
    options = {"key": 0, "max_evals": 24, "checkpoint": path, "accept_changes": True}
    for changed in (later(pop_size=8, patience=4), GA.replace(crossover_eta=3)):
        with pytest.raises(ValueError, match="its settings"):
            mo.optimize(problem(), changed, **options)
    assert mo.optimize(problem(), later(pop_size=8), **options).n_evals == 24


@pytest.mark.parametrize(
    "algorithm",
    [GA, mo.SMPSO(pop_size=8), mo.MOES(pop_size=4, n_offspring=4, archive_size=8, min_size=4)],
    ids=lambda algorithm: type(algorithm).__name__,
)
def test_version_1_s_reals_for_categories_are_migrated(algorithm, tmp_path):
    def kinds(x):
        return [x[0] + (x[1] != 3), 1 - x[0] + abs(x[2] - 2)]

    name = f"categories_{type(algorithm).__name__.lower()}.npz"
    path = shutil.copy(Path(__file__).parent / "v1" / name, tmp_path)
    flags = {"categorical": [False, True, False], "integer": [False, False, True]}
    coded = mo.Problem.from_host(kinds, lower=[0, 1, 0], upper=[1, 4, 5], n_obj=2, **flags)
    before, options = mo.load_checkpoint(path), {"checkpoint": path, "accept_changes": True}
    same = mo.optimize(coded, algorithm, key=0, max_evals=before.n_evals, **options)
    np.testing.assert_array_equal(same.front.x, before.front.x)
    after = mo.optimize(coded, algorithm, key=0, max_evals=before.n_evals + 16, **options)
    np.testing.assert_allclose(after.population.f.T, kinds(after.population.x.T), atol=1e-6)


def test_version_1_s_run_with_an_equality_goes_on_to_meet_it(tmp_path):
    path = shutil.copy(Path(__file__).parent / "v1" / "equality.npz", tmp_path)
    options = {"lower": [0, 0], "upper": 1, "constrained": True, "equality": True}
    circle = mo.Problem(lambda x: (x, [(x**2).sum() - 1]), **options)
    result = mo.optimize(circle, GA, key=0, max_evals=200, checkpoint=path, accept_changes=True)
    np.testing.assert_allclose((result.front.trim().x ** 2).sum(1), np.ones(8), atol=1.01e-4)


def tuning(folder, fn=trade):
    options = {"problems": problem(fn, version=1), "max_evals": 16, "max_runs": 40}
    return mo.tune(GA, {"mutation_eta": [1, 90]}, folder=folder, accept_changes=True, **options)


@pytest.mark.filterwarnings("ignore:.*version")
def test_a_tuning_continues(tmp_path):
    folder, calls = shutil.copytree(Path(__file__).parent / "tuning_v1", tmp_path / "t"), []
    tuned = tuning(folder, lambda x: (calls.append(x), trade(x))[1])
    assert len(tuned.table) == 2 and not calls
