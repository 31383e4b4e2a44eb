"""Checkpoints, logs and studies go on with what made them, and with nothing else."""

import json
import os
import shutil
import subprocess
import threading
import warnings

import numpy as np
import pytest

import jaxmo as mo
from jaxmo.host import evaluator
from jaxmo.store import files, fingerprint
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


@pytest.fixture(params=["checkpoint", "log"])
def go(request, tmp_path):
    def run_stored(fn, accept_changes=False, **given):
        path, options = tmp_path / "stored", {"accept_changes": accept_changes}
        if request.param == "log":
            return run(host(fn, log=path, **given), **options)
        return run(host(fn, **given), checkpoint=path, **options)

    return run_stored


@pytest.mark.parametrize("version", [None, 1])
def test_another_function_is_refused_until_the_user_accepts_it(go, tmp_path, version):
    first, stored = go(shifted(0), version=version), (tmp_path / "stored").read_bytes()
    with pytest.raises(ValueError, match=r"function.*\.by.*accept_changes"):
        go(shifted(100), version=version)
    assert (tmp_path / "stored").read_bytes() == stored
    accepted = go(shifted(100), version=version, accept_changes=True)
    np.testing.assert_array_equal(accepted.front.f, first.front.f)
    go(shifted(100), version=version)


def test_an_edit_where_no_stored_design_lies_is_refused_too(go):
    go(lambda x: near(x) if x[0] < 2 else [0, 0], version=1)
    with pytest.raises(ValueError, match="source"):
        go(lambda x: near(x) if x[0] < 3 else [0, 0], version=1)


@pytest.fixture(params=["file", "program", "environment"])
def outside(request, tmp_path, monkeypatch):
    """A function that reads a number from outside the program, and a way to set that number."""
    path = tmp_path / "offset"
    read = {
        "file": lambda: path.read_text(),
        "program": lambda: subprocess.check_output(["cat", path]),
        "environment": lambda: os.getenv("OFFSET"),
    }[request.param]

    def write(offset):
        path.write_text(str(offset))
        monkeypatch.setenv("OFFSET", str(offset))

    write(0)
    return lambda x: np.add(near(x), float(read())), write


def test_a_change_outside_the_program_is_found_by_one_evaluation(go, outside):
    fn, write = outside
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(go(fn).front.f, go(fn).front.f)
    write(0.001)
    with pytest.raises(ValueError, match="values at a stored design"):
        go(fn)


@pytest.mark.filterwarnings("ignore:.*objective function")
def test_a_study_runs_anew_after_a_change_outside_the_program(tmp_path, outside):
    fn, write = outside
    options = {"algorithms": {"a": SMALL}, "seeds": 1, "max_evals": 8, "indicators": ["onvg"]}
    for offset in (0, 100, 100, 0):
        write(offset)
        results = mo.Study(problems={"p": host(fn, version=1)}, **options).run(tmp_path / "study")
        assert np.nanmin(results.fronts("p", "a")) // 100 == offset // 100


def test_scatter_in_a_function_is_no_change(go):
    scatter = np.random.default_rng(0)
    for _ in range(3):
        assert go(lambda x: near(x) + scatter.normal(0, 1e-3, 2)).n_evals == 16


class Metal:
    def __init__(self, price):
        self.price = price


@pytest.mark.parametrize(
    "before, after",
    [([1, 2], [0, 1, 2]), (["a", "b"], ["b", "a"]), ([Metal(1), Metal(2)], [Metal(1), Metal(3)])],
)
def test_a_changed_catalogue_cannot_be_accepted(tmp_path, before, after):
    def evaluate(values, **options):
        options |= {"variables": mo.Choice(values), "n_obj": 2, "log": tmp_path / "log"}
        return mo.Problem.from_host(lambda x: [0, 0], **options).evaluate([[0]])

    evaluate(before)
    with pytest.raises(ValueError, match="catalogue.*Name another file$"):
        evaluate(after, accept_changes=True)


def test_a_new_log_is_taken_from_the_first_call_on(tmp_path):
    begun, refused = threading.Event(), threading.Event()

    def slow(x):
        begun.set()
        refused.wait(30)
        return near(x)

    first = threading.Thread(target=host(slow, log=tmp_path / "log").evaluate, args=([0, 0],))
    first.start()
    begun.wait(30)
    with pytest.raises(ValueError, match="in use"):
        host(shifted(100), log=tmp_path / "log").evaluate([1, 1])
    refused.set()
    first.join()


def test_an_upgrade_alone_refuses_no_log(tmp_path, monkeypatch):
    run(host(near, log=tmp_path / "log"))
    size = (tmp_path / "log").stat().st_size
    monkeypatch.setattr(fingerprint, "versions", lambda: {"jaxmo": "99", "jax": "9"})
    run(host(near, log=tmp_path / "log"), algorithm=later(3.0)(pop_size=8))
    assert (tmp_path / "log").stat().st_size == size


class Climber(Shrink):
    """Its designs depend on the values, so that a replay must give the same ones."""

    def ask(self, state, progress):
        x, state = Shrink.ask(self, state, progress)
        return (x + (state[2].f[:, :1] > 0.2).astype(float) * state[2].x) / 2, state


@pytest.mark.filterwarnings("ignore:.*count as failed")
def test_errors_between_results_stay_failures_when_a_run_is_repeated(tmp_path):
    calls = []

    def simulate(x):
        calls.append(tuple(x))
        if 3 <= len(calls) < 12:
            raise ConnectionError
        return near(x)

    problem, climber = host(simulate, log=tmp_path / "log"), Climber(pop_size=8)
    first, again = (run(problem, 40, climber) for _ in range(2))
    assert (first.n_failed, again.n_failed, len(calls), len(set(calls))) == (9, 9, 41, 40)
    np.testing.assert_array_equal(first.front.x, again.front.x)


def test_another_seed_does_not_take_a_run_s_logged_results(tmp_path):
    logged = host(near, log=tmp_path / "log")
    run(logged)
    second, alone = (mo.optimize(p, SMALL, key=1, max_evals=16) for p in (logged, host(near)))
    np.testing.assert_array_equal(second.front.x, alone.front.x)
    entries = map(json.loads, (tmp_path / "log").read_text().splitlines()[1:])
    assert len({entry["run"] for entry in entries if "x" in entry}) == 2


def test_a_folder_is_synced_after_a_rename_in_it(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "new" / "file"
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    files.write_bytes(path, b"data")
    inodes = [place.stat().st_ino for place in (tmp_path, path, path.parent)]
    assert synced == list(zip(inodes, [False, False, True], strict=True))


def test_accepting_a_change_does_not_blind_later_checks(go, outside):
    fn, write = outside
    go(fn)
    write(1)
    go(fn, accept_changes=True)
    go(fn)
    write(2)
    with pytest.raises(ValueError, match="values at a stored design"):
        go(fn)


def test_nor_those_of_a_study(tmp_path, outside):
    fn, write = outside
    options = {"algorithms": {"a": SMALL}, "seeds": 1, "max_evals": 8, "indicators": ["onvg"]}

    def least(offset, **more):
        write(offset)
        results = mo.Study(problems=host(fn), **options).run(tmp_path / "study", **more)
        return np.nanmin(results.fronts("model", "a")) // 10

    assert [least(0), least(10, accept_changes=True), least(10)] == [0, 0, 0]
    with pytest.warns(UserWarning, match="stored design"):
        assert least(20) == 2


def test_evaluate_checks_its_log_again_after_a_pause(tmp_path, outside, monkeypatch):
    fn, write = outside
    problem = host(fn, log=tmp_path / "log")
    problem.evaluate([0.5, 0.5])
    write(1)
    monkeypatch.setattr(evaluator, "_PAUSE_SECONDS", 0)
    with pytest.raises(ValueError, match="stored design"):
        problem.evaluate([0.5, 0.5])


@pytest.mark.parametrize("kind", [list, np.array])
def test_a_setting_counts_beside_what_calls_write(go, kind):
    def limited(limit):
        deck = kind([0.0, 0.0, limit])

        def simulate(x):
            deck[:2] = x
            return near(x) if deck[0] < deck[2] else None

        return simulate

    go(limited(2))
    go(limited(2))
    with pytest.raises(ValueError, match=r"deck\[2\]"):
        go(limited(3))


def test_a_count_is_left_out_of_a_run_that_is_killed(tmp_path):
    def counting(n):
        def simulate(x):
            nonlocal n
            if (n := n + 1) == 5:
                shutil.copy(tmp_path / "log", tmp_path / "as it was")
            return near(x)

        return simulate

    run(host(counting(0), log=tmp_path / "log"))
    assert run(host(counting(5), log=tmp_path / "as it was")).n_evals == 16
