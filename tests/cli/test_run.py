import sys

import numpy as np
import pytest

import jaxmo as mo
from jaxmo.cli import main

USER_FILE = """
import jaxmo as mo
def fn(x):
    return (x[0], x[0] - x[1]), 0.5 - x[0]
problem = mo.Problem(fn, lower=[0, 0], upper=1, maximize=[False, True], constrained=True)
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(USER_FILE)
    (tmp_path / "broken.py").write_text("1 / 0")


def test_run_writes_the_fronts_of_the_library(tmp_path, capsys):
    command = "run NSGA-II zdt1 --seeds 3,8 --max-evals 2e3 --set pop_size=40 --out a/f.csv"
    assert main([*command.split(), "--plot", "f.png"]) == 0
    assert "hypervolume at (1.1, 1.1)" in capsys.readouterr().out
    table = np.loadtxt("a/f.csv", delimiter=",", skiprows=1, dtype=np.float32)
    runs = mo.optimize_many(
        mo.problems.get("zdt1"), mo.NSGA2(pop_size=40), seeds=[8], max_evals=2000
    )
    front = runs[0].front.trim()
    np.testing.assert_array_equal(table[table[:, 0] == 8, 1:], np.hstack([front.f, front.x]))
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_a_problem_from_a_file(tmp_path):
    assert main(["run", "randomsearch", "mine.py:problem", "--out", "f.csv"]) == 0
    table = np.genfromtxt("f.csv", delimiter=",", names=True)
    assert table.dtype.names == ("seed", "f1", "f2", "x1", "x2", "g1", "violation")
    assert table["f1"].min() >= 0.5 and table["f2"].max() > 0.95


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("rnu", "did you mean 'run'"),
        ("run nsag2 zdt1", "did you mean 'nsga2'"),
        ("run nsga2 zdt11", "did you mean 'zdt1'"),
        ("run nsga2 zdt1 --seed 3", "did you mean '--seeds'"),
        ("run nsga2 zdt1 --set popsize=3", "did you mean 'pop_size'"),
        ("run nsga2 zdt1 --set pop_size", "name=value"),
        ("run nsga2 zdt1 --seeds many", "--seeds takes"),
        ("run nsga2 zdt1 --max-evals 5", "at least 100"),
        ("run nsga2 zdt1 --plot f.docx", "plot format"),
        ("run nsga2 zdt1 --out mine.py/f.csv", "cannot write"),
        ("run nsga2 gone.py:problem", "no file"),
        ("run nsga2 mine.py", "mine.py:problem"),
        ("run nsga2 mine.py:problme", "did you mean 'problem'"),
        ("run nsga2 mine.py:fn", "jaxmo.Problem"),
        ("run nsga2 broken.py:problem", "ZeroDivisionError"),
    ],
)
def test_bad_input_gets_one_line(command, message, capsys):
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_list(capsys):
    assert main(["list"]) == 0
    listed = capsys.readouterr().out
    assert all(name in listed for name in ["nsga2", "pop_size=100", *mo.problems.names()])


def test_jax_s_own_cache_is_not_taken_from_a_folder_that_others_can_write(tmp_path, monkeypatch):
    tmp_path.chmod(0o775)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    settings = {}
    monkeypatch.setattr("jax.config.update", settings.__setitem__)
    with pytest.warns(UserWarning, match="others can write"):
        sys.modules["jaxmo.cli.main"]._distrust_an_open_cache()
    assert settings == {"jax_enable_compilation_cache": False}


def test_a_checkpoint_goes_on_and_a_time_limit_stops(capsys):
    def run(options):
        return main(["run", "randomsearch", "mine.py:problem", *options.split()])

    for budget in (300, 600):
        assert run(f"--checkpoint c.npz --out f.csv --max-evals {budget}") == 0
    assert run("--out g.csv --max-evals 600") == 0
    resumed, whole = (np.loadtxt(name, delimiter=",", skiprows=1) for name in ("f.csv", "g.csv"))
    np.testing.assert_array_equal(resumed, whole)
    assert run("--max-evals 2e9 --max-seconds 0.1") == 0
    assert run("--checkpoint c.npz --seeds 2") != 0
    assert "one seed" in capsys.readouterr().err
