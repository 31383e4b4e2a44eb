import contextlib
import gc
import os
import subprocess
import sys
import tempfile

import jax
import matplotlib
import pytest
from hypothesis import settings

from jaxmo.kernels import compiling
from jaxmo.kernels.forms import forms_for
from jaxmo.run import loop

USERS_FLAGS = os.environ.setdefault("JAXMO_TESTS_XLA_FLAGS", os.environ.get("XLA_FLAGS", ""))
OPTIMISED = {
    "xla_backend_optimization_level": 2,
    "xla_cpu_use_fusion_emitters": True,
}

jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)  # pytest's are deep, and slow to lower
# Several processes share a GPU.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
gc.set_threshold(
    200_000, 20, 100
)  # tracing leaves millions of objects, which it would keep visiting
matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Nearly all of a test's time is compiling, so XLA is told to do that cheaply.

    It reads its flags once, so a process of its own finds out which of them it knows.
    """
    if not hasattr(config, "workerinput"):  # all processes share a cache that starts empty
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["XDG_CACHE_HOME"] = folder.name
    if not config.getoption("thorough") and not hasattr(config, "workerinput"):
        code = """from jaxmo.kernels import compiling
print(*(f"--{k}={v}".lower() for k, v in compiling._CHEAP.items() if compiling._is_known(k, v)))"""
        cheap = subprocess.check_output([sys.executable, "-c", code], text=True).strip()
        os.environ["XLA_FLAGS"] = f"{USERS_FLAGS} {cheap}"


@pytest.fixture(autouse=True)
def optimised_if_marked(request, monkeypatch):
    """Programs outlive a test, so a marked one needs shapes or functions of its own."""
    if request.node.get_closest_marker("optimised"):
        known = {name: v for name, v in OPTIMISED.items() if compiling._is_known(name, v)}
        monkeypatch.setattr(compiling, "_FULL", compiling._FULL | known)
        monkeypatch.setenv("XLA_FLAGS", USERS_FLAGS)  # for the processes that it starts


@pytest.fixture(autouse=True)
def no_time_lost_yet():
    """Otherwise earlier tests would decide when a function gets a loop of its own."""
    loop._seconds_lost.clear()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module", params=["cpu forms", "gpu forms"])
def both_forms(request):
    """Runs a test once with each form of the kernels."""
    return request.param


@pytest.fixture(autouse=True)
def in_the_forms_asked_for(request):
    """A module's fixture lasts into the tests that follow, so the forms are chosen here."""
    asked = "both_forms" in request.fixturenames and request.getfixturevalue("both_forms")
    with forms_for("gpu") if asked == "gpu forms" else contextlib.nullcontext():
        yield


@pytest.fixture
def compilations():
    """A list that gains an entry whenever XLA compiles."""
    events = []

    def listen(name, *_, **__):
        if "backend_compile" in name:
            events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share compiled programs stay in one worker."""
    for item in items:
        if item.get_closest_marker("thorough") and not item.config.getoption("thorough"):
            item.add_marker(pytest.mark.skip(reason="a further case, for --thorough"))
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(os.path.basename(item.path)))


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="optimise all code, and skip no case")
    parser.addoption("--skip-missing", action="store_true", help="skip what needs absent oracles")


def skip_if_missing(config, error):
    if not (config.getoption("skip_missing") and error.name.split(".")[0] in ("moocore", "pymoo")):
        raise error
    pytest.skip(f"{error.name} is not installed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    except ModuleNotFoundError as error:
        skip_if_missing(item.config, error)


@pytest.fixture
def host_runs_repeat(monkeypatch):
    """They may then evaluate a design again, as a traced run does."""
    monkeypatch.setattr("jaxmo.run.asktell.AskTell._fresh_novelty", lambda self: None)
