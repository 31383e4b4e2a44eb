"""Programs on disk: found again, and never in place of another."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.kernels import cache, compiling
from jaxmo.pareto import dominance

STUDY = """
import sys, jax, jaxmo as mo
before, events = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **k: events.append((name, k)))
shift = float(sys.argv[1])
problem = mo.Problem(lambda x: [x[0] + shift, 1 - x[0] + x[1]], lower=[0, 0], upper=1)
algorithm = mo.RandomSearch(pop_size=4, archive_size=4)
study = mo.Study(problems=problem, algorithms=algorithm, seeds=2, max_evals=12)
f = study.run(sys.argv[2], shard="1/1").front("lambda", study.algorithms.popitem()[0], 1).f
steps = [name for name, about in events if about.get("fun_name") == "jit(_for_each_run)"]
assert jax.config.values == before
print(*(sum(kind in name for name in steps) for kind in ("backend_compile", "mlir")), f[0, 0])
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "jaxmo"


def in_a_new_process(tmp_path, shift, **env):
    """How many programs it compiled, how many it traced and lowered, and a value."""
    command = [sys.executable, "-c", STUDY, str(shift), tmp_path / str(len(os.listdir(tmp_path)))]
    return tuple(map(float, subprocess.check_output(command, env=os.environ | env).split()))


def test_a_later_process_compiles_only_an_edited_function(tmp_path, folder):
    first, again, edited = (in_a_new_process(tmp_path, shift) for shift in (0, 0, 5))
    assert first[:2] == (6, 6)
    assert again == (0, 1, first[2])
    assert edited == (1, 1, pytest.approx(first[2] + 5))
    assert folder.stat().st_mode & 0o077 == 0


def test_a_later_process_runs_a_factorisation_that_it_never_traced(folder):
    code = """import numpy as np, jax.numpy as jnp
from jaxmo.kernels.compiling import Staged
def root(a):
    print("traced")
    return jnp.linalg.cholesky(a)
root.__module__ = "jaxmo.kernels.compiling"
print(Staged(root, native=False)(np.diag(np.float32([4, 9]))).trace())"""
    first, again = (subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(2))
    assert first == [b"traced", b"5.0"] and again == [b"5.0"]


@pytest.mark.thorough
def test_it_works_beside_jax_s_own_cache(tmp_path):
    """What comes from that one cannot be stored again."""
    own = tmp_path / "own"
    env = {"JAX_COMPILATION_CACHE_DIR": str(own), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    first = in_a_new_process(tmp_path, 0, **env)
    for file in (own / "jaxmo").iterdir():
        file.unlink()
    assert in_a_new_process(tmp_path, 0, **env) == first
    assert in_a_new_process(tmp_path, 0, **env) == (0, 1, first[2])


def test_the_hardware_is_part_of_a_name(folder):
    assert cache._hardware(jax.devices()[0]) is not None and cache.name_of("a") is not None


def test_what_is_the_user_s_or_has_been_replaced_has_no_name(folder, monkeypatch):
    class Own(mo.NSGA2):
        pass

    structures = [jax.tree.structure(each) for each in (mo.NSGA2(), mo.NSGA2(pop_size=9), Own())]
    usual, smaller, own = map(cache.name_of, structures)
    assert usual and smaller and usual != smaller and own is None
    with jax.enable_x64(True):
        assert cache.name_of(structures[0]) not in (None, usual)
    for owner, name in ((dominance, "front_of"), (mo.NSGA2, "tell"), (mo.NSGA2, "own_parts")):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, lambda *_: None)
            assert cache.name_of(structures[0]) is None
    assert cache.name_of(structures[0]) == usual


def test_programs_that_read_other_arguments_are_not_mistaken(folder):
    first, second = compiling.Staged(lambda a, b: a + 1), compiling.Staged(lambda a, b: b + 1)
    assert [int(fn(np.int32(1), np.int32(5))) for fn in (first, second)] == [2, 6]
    assert len(list(folder.iterdir())) == 2


def test_a_damaged_entry_is_made_again(folder):
    assert cache.remembered("a", lambda: "first") == cache.remembered("a", lambda: "no") == "first"
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes().replace(b"first", b"wrong"))
    assert cache.remembered("a", lambda: "second") == "second"


def test_what_was_used_longest_ago_makes_room(folder):
    cache.write("kept", 1)
    for name, age in (("old", 1), ("newer", 2)):
        with (folder / name).open("wb") as file:
            file.truncate(130_000_000)
        os.utime(folder / name, (age, age))
    os.utime(folder / "kept", (0, 0))
    assert cache.read("kept") == 1
    cache.write("new", 2)
    assert {file.name for file in folder.iterdir()} == {"kept", "newer", "new"}


def test_a_folder_that_others_can_write_is_no_cache(folder):
    cache.write("planted", 1)
    folder.chmod(0o775)
    with pytest.warns(UserWarning, match="others can write"):
        assert cache.read("planted") is None


def test_a_home_that_cannot_be_written_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert cache.folder() is None and compiling.Staged(lambda a: a * 3)(2) == 6
