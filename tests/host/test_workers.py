"""Workers end all that they start, and nothing else. Each that hangs writes its id to a file."""

import concurrent.futures
import multiprocessing
import os
import signal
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
        elif x[0] == 1 and self.how == "crash":
            self.path.write_text(str(subprocess.Popen(["sleep", "99"]).pid))
            os._exit(1)
        elif x[0] == 1:
            self.path.write_text(str(os.getpid()))
            sum(range(10**14))  # which holds the interpreter's lock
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


def evaluate(simulator, executor, timeout=1.5):
    options = {"lower": [0], "upper": 1, "n_obj": 2, "timeout": timeout, "executor": executor}
    got = mo.Problem.from_host(simulator, **options).evaluate([[0], [1], [0.5]])
    assert got.failed.tolist() == [False, True, False]
    return set(got.f[[0, 2], 1])


def test_a_thread_s_program_is_ended_with_its_children(tmp_path):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        simulator = Hangs("program", tmp_path / "id")
        evaluate(lambda x, server=bystander: simulator(x), None)
        assert has_ended(tmp_path / "id") and bystander.poll() is None
        bystander.communicate(b"\n")


@pytest.mark.parametrize(
    "launch", [lambda line: os.system(line), lambda line: subprocess.run(line, shell=True)]
)
def test_a_program_that_has_lost_its_parent_is_ended_too(tmp_path, launch):
    def simulate(x):
        if x[0] == 1:
            launch(f"sleep 99 & echo $! > {tmp_path / 'id'}")
            time.sleep(2)
        return [x[0], 0]

    evaluate(simulate, None)
    assert has_ended(tmp_path / "id")


def spawning(n=1):
    return concurrent.futures.ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))


def test_a_worker_process_is_freed_or_else_ended(tmp_path):
    path = tmp_path / "id"
    with spawning() as pool:
        assert len(evaluate(Hangs("program", path), pool)) == 1 and has_ended(path)
        assert len(evaluate(Hangs("native", path), pool)) == 2 and has_ended(path)


def test_a_crash_fails_its_own_design_and_ends_its_solver(tmp_path):
    with spawning(2) as pool:
        evaluate(Hangs("crash", tmp_path / "id"), pool, timeout=None)
    assert has_ended(tmp_path / "id")


def test_forking_under_jax_is_not_silent():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        problem = mo.Problem.from_host(list, lower=[0, 0], upper=1, n_obj=2, executor=pool)
        with pytest.warns(Warning, match="fork"):
            assert problem.evaluate([0.25, 0.5]).f.tolist() == [0.25, 0.5]


def test_the_log_keeps_what_a_failed_solver_said(tmp_path):
    def simulate(x):
        program = f"import sys; sys.exit('tangled'.upper() if {x[0]} else 0)"
        subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
        return [0, 0]

    problem = mo.Problem.from_host(simulate, lower=[0], upper=1, n_obj=2, log=tmp_path / "log")
    problem.evaluate([[0], [1]])
    assert "TANGLED" in (tmp_path / "log").read_text()


def started(tmp_path, source, *words):
    """A Python process that has come as far as writing the file `id`."""
    (tmp_path / "design.py").write_text(source)
    process = subprocess.Popen([sys.executable, *words], cwd=tmp_path, stderr=subprocess.PIPE)
    while not ((tmp_path / "id").exists() and (tmp_path / "id").read_text()):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    return process


def test_a_worker_imports_a_problem_s_file_and_ends_with_a_killed_run(tmp_path):
    source = """
import concurrent.futures, multiprocessing, os, pathlib, time
import jaxmo as mo

def simulate(x):
    pathlib.Path("id").write_text(str(os.getpid()))
    time.sleep(99)

pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
problem = mo.Problem.from_host(simulate, lower=[0], upper=1, n_obj=2, executor=pool)
"""
    words = ["-m", "jaxmo", "run", "nsga2", "design.py:problem", "--max-evals", "100"]
    with started(tmp_path, source, *words) as process:
        process.kill()
    assert has_ended(tmp_path / "id")


def test_ctrl_c_ends_a_compiled_run(tmp_path):
    source = """
import pathlib, signal
import jaxmo as mo

signal.signal(signal.SIGINT, signal.default_int_handler)
for max_evals in (16, 2_000_000_000):
    mo.optimize(mo.problems.get("zdt1"), mo.NSGA2(pop_size=8), key=0, max_evals=max_evals)
    pathlib.Path("id").write_text("compiled")
"""
    with started(tmp_path, source, "design.py") as process:
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()
