import concurrent.futures
import errno
import itertools
import os
import shutil
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmo as mo
from tests.study import small
from tests.study.small import BOWLS, Shrink, study

ROOT = Path(__file__).parents[2]
same = lambda a, b: pd.testing.assert_frame_equal(a, b, check_exact=True)  # noqa: E731


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("study")
    return path, study().run(path).table


@pytest.fixture
def folder(finished, tmp_path):
    return Path(shutil.copytree(finished[0], tmp_path / "copy"))


def chunks(folder):
    return sorted(folder.glob("chunks/*.npz"))


def test_the_table_holds_the_runs_of_optimize_many(finished):
    runs = mo.optimize_many(BOWLS, Shrink(reach=0.7), seeds=8, max_evals=96)
    results = mo.load_study(finished[0])
    same(results.table, finished[1])
    np.testing.assert_array_equal(results.front("bowls", "far", 5).x, runs[5].front.trim().x)
    far = results.table.query("algorithm == 'far'")
    volumes = mo.indicators.hypervolume(runs.front.f, ref=1.1)
    np.testing.assert_allclose(far["hypervolume"], volumes, rtol=1e-5)
    assert (far["reach"] == 0.7).all() and (far["n_evals"] == 96).all()
    assert {"jax", "jaxmo", "device", "precision", "batch_width"} <= results.made_with[0].keys()


@pytest.mark.optimised
def test_killed_and_interrupted_processes_lose_nothing(tmp_path):
    # A background job inherits SIGINT as ignored, and Python then sets no handler.
    code = """import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)
from tests.study.small import *; long_study().run(sys.argv[1])"""
    for how in (signal.SIGKILL, signal.SIGINT):
        before = len(chunks(tmp_path))
        process = subprocess.Popen([sys.executable, "-c", code, tmp_path], cwd=ROOT)
        while len(chunks(tmp_path)) < before + 2 and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(how)
        assert process.wait(60) == -how
    left = small.long_study().dry_run(tmp_path)
    assert left.n_stored >= 4 and left.n_runs == 120 - left.n_stored > 0
    assert (mo.load_study(tmp_path).table["status"] == "missing").sum() == left.n_runs
    same(small.long_study().run(tmp_path).table, small.long_study().run(tmp_path / "whole").table)


def test_a_full_disk_stops_the_study_and_it_continues(finished, tmp_path, monkeypatch):
    written = itertools.count(1)  # by several threads at once

    def fsync(file):
        is_chunk = (tmp_path / "chunks").exists() and stat.S_ISREG(os.fstat(file).st_mode)
        if is_chunk and next(written) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fsync)
        study().run(tmp_path)
    assert len(list((tmp_path / "chunks").iterdir())) == 3
    same(study().run(tmp_path).table, finished[1])


def test_only_what_is_new_runs(folder, compilations):
    before, larger = (
        chunks(folder),
        study(seeds=10, algorithms=mo.sweep(Shrink(), reach=[0.1, 0.7, 0.2])),
    )
    assert study().dry_run(folder).n_runs == 0
    plan = larger.dry_run(folder)
    assert (plan.n_runs, plan.n_stored, plan.n_compilations) == (14, 16, 1)
    assert len(larger.run(folder).table) == 30 and set(before) < set(chunks(folder))
    assert compilations == []


@pytest.mark.parametrize("change", ["settings", "args", "objective function", "algorithm's code"])
def test_a_change_is_never_mixed_with_old_runs(finished, folder, change, monkeypatch):
    class Shrink(small.Shrink):
        def tell(self, state, evaluated):
            return state

    options = {
        "settings": {"algorithms": {"near": small.Shrink(reach=0.2)}},
        "args": {"problems": [BOWLS.replace(args={"centre": 0.1})]},
        "algorithm's code": {"algorithms": {"near": Shrink(reach=0.1)}},
    }.get(change, {})
    if change == "objective function":  # one entry in the middle of a captured array
        monkeypatch.setattr(small, "OFFSET", 0.05 * (np.arange(40) == 20))
    with pytest.warns(UserWarning, match=f"what changed: {change}.*revision=1"):
        table = study(**options).run(folder).table
    assert (table["hypervolume"][:8] != finished[1]["hypervolume"][:8]).all()
    same(mo.load_study(folder, revision=1).table, finished[1])


def test_changed_code_can_be_accepted(finished, folder, monkeypatch):
    monkeypatch.setattr(small, "OFFSET", np.zeros(41))
    same(study().run(folder, accept_changes=True).table, finished[1])
    assert study().dry_run(folder).n_runs == 0 and chunks(folder) == [
        folder / "chunks" / c.name for c in chunks(finished[0])
    ]


def test_damaged_files_are_noticed_and_made_again(finished, folder):
    flipped, cut = chunks(folder)[:2]
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 1
    flipped.write_bytes(data)
    for path in (
        cut,
        folder / "study.json",
        folder / "table.parquet",
        *folder.glob("references/*"),
    ):
        path.write_bytes(path.read_bytes()[:50])
    with pytest.warns(UserWarning, match="damaged"):
        same(study().run(folder).table, finished[1])


def test_two_processes_share_a_folder(finished, tmp_path):
    code = "import sys; from tests.study.small import *; study().run(sys.argv[1])"
    command = [sys.executable, "-c", code, tmp_path]
    with concurrent.futures.ThreadPoolExecutor() as pool:
        assert list(pool.map(lambda _: subprocess.call(command, cwd=ROOT), range(2))) == [0, 0]
    assert study().dry_run(tmp_path).n_runs == 0
    same(mo.load_study(tmp_path).table, finished[1])


def test_shards_merge_into_the_same_table(finished, tmp_path):
    parts = [study().run(tmp_path / str(k), shard=f"{k}/3").table for k in (1, 2, 3)]
    assert [(part["status"] == "ok").sum() for part in parts] == [6, 5, 5]
    same(mo.merge_studies([tmp_path / k for k in "123"], tmp_path / "all").table, finished[1])
    with pytest.raises(ValueError, match="K from 1 to N"):
        study().run(tmp_path, shard="0/3")


def test_a_failing_cell_is_reported_and_the_rest_runs(tmp_path):
    def simulator(x, limit):
        return [x[0], 1 / int(limit)]

    host = mo.Problem.from_host(simulator, lower=[0, 0], upper=1, n_obj=2, args=1)
    problems = {"good": BOWLS, "untraceable": mo.Problem(np.linalg.norm, lower=[0, 0], upper=1)}
    problems |= {"raises": host.replace(args=0), "host": host}
    with pytest.warns(UserWarning, match="2 cell.s. failed"):
        study(problems=problems, algorithms=Shrink(), seeds=2).run(tmp_path)
    results = mo.load_study(tmp_path)
    assert results.table["status"].tolist() == ["ok"] * 2 + ["error"] * 4 + ["ok"] * 2
    assert "from_host" in results.errors["untraceable", "Shrink"]
    assert "ZeroDivisionError" in results.errors["raises", "Shrink"]
    results.report(tmp_path / "report.html")
    assert "ZeroDivisionError" in (tmp_path / "report.html").read_text()
