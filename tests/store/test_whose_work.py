"""Checkpoints, logs and studies go on with what made them, and with nothing else."""

import json
import os
import sqlite3
import warnings

import numpy as np
import pytest

import jaxmo as mo
from jaxmo.store import files
from tests.study.small import Shrink

SMALL, BOX = Shrink(pop_size=8), {"lower": [0, 0], "upper": 1}


def near(x):
    return [x[0], 1 - x[0] + x[1]]


def shifted(by):
    return lambda x: [by + x[0], by + 1 - x[0] + x[1]]


def host(fn, **options):
    return mo.Problem.from_host(fn, n_obj=2, name="model", **BOX, **options)


def run(problem, max_evals=16, algorithm=SMALL, **options):
    return mo.optimize(problem, algorithm, key=0, max_evals=max_evals, **options)


def later(default=None, step_default=0.5):
    """`Shrink` in a later release: in another module, perhaps with a new setting or default."""
    fields = {"reach": step_default} | ({} if default is None else {"patience": default})
    return type("Shrink", (Shrink,), {"__annotations__": dict.fromkeys(fields, float), **fields})


def test_a_new_setting_is_forgiven_at_its_default_only(tmp_path):
    path, problem = tmp_path / "run.npz", mo.Problem(near, **BOX)
    options = {"problems": [problem], "seeds": 2, "max_evals": 8, "indicators": ["onvg"]}
    run(problem, checkpoint=path)
    mo.Study(algorithms={"a": SMALL}, **options).run(tmp_path / "study")

    def n_stored(algorithm):
        study = mo.Study(algorithms={"a": algorithm}, **options)
        return study.dry_run(tmp_path / "study", accept_changes=True).n_stored

    for changed, name in (
        (later(3.0)(pop_size=8, patience=4), "patience"),
        (later(step_default=0.6)(pop_size=8), "reach"),
    ):
        with pytest.raises(ValueError, match=rf"settings \({name}\)"):
            run(problem, 24, changed, checkpoint=path, accept_changes=True)
        with pytest.warns(UserWarning, match=name):
            assert n_stored(changed) == 0
    assert run(problem, 24, later(3.0)(pop_size=8), checkpoint=path).n_evals == 24
    assert n_stored(later(3.0)(pop_size=8)) == 2


def test_host_functions_in_one_study_keep_their_own_results(tmp_path):
    problems = {str(by): host(shifted(by)) for by in (0, 100)}
    options = {"algorithms": {"a": SMALL}, "seeds": 1, "max_evals": 8, "indicators": ["onvg"]}
    results = mo.Study(problems=problems, **options).run(tmp_path)
    assert [np.nanmin(results.fronts(name, "a")) // 100 for name in problems] == [0, 1]
    problems["0"] = host(shifted(7))
    with pytest.warns(UserWarning, match="objective function"):
        assert mo.Study(problems=problems, **options).dry_run(tmp_path).n_runs == 1


@pytest.mark.parametrize("kind", ["checkpoint", "log"])
def test_another_function_is_refused_until_the_user_accepts_it(tmp_path, kind):
    def go(fn, **options):
        path = tmp_path / "stored"
        if kind == "log":
            return run(host(fn, log=path), **options)
        return run(host(fn), checkpoint=path, **options)

    first, stored = go(shifted(0)), (tmp_path / "stored").read_bytes()
    with pytest.raises(ValueError, match="function.*accept_changes.*version"):
        go(shifted(100))
    assert (tmp_path / "stored").read_bytes() == stored
    np.testing.assert_array_equal(go(shifted(100), accept_changes=True).front.f, first.front.f)
    go(shifted(100))


def test_a_doubt_is_warned_of_only_where_work_is_stored_without_a_version(tmp_path):
    def make(**options):
        database = sqlite3.connect(":memory:")
        return host(lambda x: near(x + database.execute("select 0").fetchone()[0]), **options)

    with warnings.catch_warnings(action="error"):
        run(make())
        run(make(version=1), checkpoint=tmp_path / "versioned.npz")
    for budget in (16, 24):
        with pytest.warns(UserWarning, match="database.*version="):
            assert run(make(), budget, checkpoint=tmp_path / "run.npz").n_evals == budget


class Climber(Shrink):
    """Its designs depend on the values, so that a retry makes the replay diverge."""

    def ask(self, state, progress):
        x, state = Shrink.ask(self, state, progress)
        return (x + (state[2].f[:, :1] > 0.2).astype(float) * state[2].x) / 2, state


@pytest.mark.filterwarnings("ignore:.*count as failed")
def test_an_outage_is_tried_again_and_no_result_is_paid_for_twice(tmp_path):
    calls, down = [], set(range(3, 12))

    def simulate(x):
        calls.append(tuple(x))
        if len(calls) in down:
            raise ConnectionError
        return near(x)

    problem, climber = host(simulate, log=tmp_path / "log", version=1), Climber(pop_size=8)
    assert run(problem, 40, climber).n_failed == 9
    paid = [x for i, x in enumerate(calls, 1) if i not in down]
    result = run(problem, 40, climber, keep_best=40)
    assert (result.n_evals, result.n_failed, len(calls)) == (40, 0, 49)
    assert not set(calls[40:]) & set(paid)
    everything = mo.indicators.merged_front(np.array([near(x) for x in paid + calls[40:]]))
    np.testing.assert_array_equal(result.front.trim().f, np.unique(everything, axis=0))
    run(problem, 40, climber)
    assert len(calls) == 49


def test_another_seed_does_not_take_a_run_s_logged_results(tmp_path):
    logged = host(near, log=tmp_path / "log")
    run(logged)
    second, alone = (mo.optimize(p, SMALL, key=1, max_evals=16) for p in (logged, host(near)))
    np.testing.assert_array_equal(second.front.x, alone.front.x)
    entries = map(json.loads, (tmp_path / "log").read_text().splitlines()[1:])
    assert len({entry["run"] for entry in entries}) == 2


def test_a_folder_is_synced_after_a_rename_in_it(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "new" / "file"
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    files.write_bytes(path, b"data")
    inodes = [place.stat().st_ino for place in (tmp_path, path, path.parent)]
    assert synced == list(zip(inodes, [False, False, True], strict=True))
