import gc
import os

import jax
import matplotlib
import pytest
from hypothesis import settings
from jax._src import compiler

from jaxmo.kernels import compiling
from jaxmo.kernels.forms import forms_for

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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Nearly all of a test's time is compiling, so it is done cheaply unless the test is marked.

    Cheap code rounds differently. A hook, unlike a fixture, also covers a module's fixtures, whose
    results tests compare bit for bit. Programs outlive a test, so a marked test needs shapes or
    functions of its own.
    """
    with pytest.MonkeyPatch.context() as patch:
        if not (item.config.getoption("thorough") or item.get_closest_marker("optimised")):
            compile_cheaply(patch)
        return (yield)


def compile_cheaply(patch):
    cheap = {k: v for k, v in compiling._CHEAP.items() if compiling._is_known(k, v)}

    def options(*args, env_options_overrides=None, usual=compiler.get_compile_options, **kwargs):
        return usual(*args, env_options_overrides=cheap | (env_options_overrides or {}), **kwargs)

    patch.setattr(compiler, "get_compile_options", options)
    flags = [os.environ.get("XLA_FLAGS", ""), *(f"--{k}={v}".lower() for k, v in cheap.items())]
    patch.setenv("XLA_FLAGS", " ".join(flags))  # for the processes that it starts


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module", params=["cpu forms", "gpu forms"])
def both_forms(request):
    """Runs a module's tests once with each form of the kernels."""
    if request.param == "cpu forms":
        yield
    else:
        with forms_for("gpu"):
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
