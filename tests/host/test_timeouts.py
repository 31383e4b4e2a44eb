"""A timeout ends the simulator itself. Each hanging one writes its process id to a file."""

import concurrent.futures
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import jaxmo as mo

pytestmark = pytest.mark.filterwarnings("ignore:.*count as failed")
PROGRAM = "import os, sys, time; open(sys.argv[1], 'w').write(str(os.getpid())); time.sleep(99)"


class Hangs:
    def __init__(self, how, path):
        self.how, self.path = how, path

    def __call__(self, x):
        if x[0] == 1 and self.how == "program":
            subprocess.run(f'"{sys.executable}" -c "{PROGRAM}" {self.path}; true', shell=True)
        elif x[0] == 1:
            self.path.write_text(str(os.getpid()))
            time.sleep(99) if self.how == "asleep" else sum(range(10**14))  # which holds the lock
        return [x[0], os.getpid()]


def has_ended(path):
    try:
        process = psutil.Process(int(Path(path).read_text()))
        for _ in range(100):
            if process.status() == "zombie":
                return True
            time.sleep(0.05)
    except psutil.NoSuchProcess:
        return True
    return False


def evaluate(simulator, executor):
    options = {"lower": [0], "upper": 1, "n_obj": 2, "timeout": 1.5, "executor": executor}
    got = mo.Problem.from_host(simulator, **options).evaluate([[0], [1], [0.5]])
    assert got.failed.tolist() == [False, True, False]
    return set(got.f[[0, 2], 1])


def test_a_thread_s_program_is_ended_with_its_children(tmp_path):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        evaluate(Hangs("program", tmp_path / "id"), None)
        assert has_ended(tmp_path / "id") and bystander.poll() is None
        bystander.communicate(b"\n")


def test_a_worker_process_is_freed_or_else_ended(tmp_path):
    path = tmp_path / "id"
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (worker,) = evaluate(Hangs("program", path), pool)
        assert has_ended(path) and evaluate(Hangs("asleep", path), pool) == {worker}
        assert len(evaluate(Hangs("native", path), pool)) == 2 and has_ended(path)
        assert worker not in evaluate(Hangs("asleep", path), pool)  # the broken pool still serves
