"""Steps that Python takes start on unoptimised code, and move on at a fixed point."""

import jax
import pytest

import jaxmo as mo
from jaxmo.kernels import compiling
from jaxmo.run import buffer, compiled
from jaxmo.run.stacks import Stack
from tests.reference import assert_same

pytestmark = pytest.mark.optimised
SMALL = mo.NSGA2(pop_size=8)


def bowls(x):
    return (x**2).sum(), ((x - 1) ** 2).sum()


@pytest.fixture
def choices(monkeypatch):
    """For each staged function, whether its calls from Python asked for cheap code."""
    asked, call = {}, compiling.Staged.__call__

    def noting(self, *args, cheaply=False, **options):
        if not compiling.is_tracing():
            asked.setdefault(self.__name__, []).append(cheaply)
        return call(self, *args, cheaply=cheaply, **options)

    monkeypatch.setattr(compiling.Staged, "__call__", noting)
    return asked


def test_a_long_host_run_leaves_the_slow_program_and_keeps_its_bits(
    choices, monkeypatch, tmp_path, compilations
):
    monkeypatch.setattr(buffer, "n_cheap_steps", lambda *_: 5)
    problem, settings = (
        mo.Problem.from_host(bowls, lower=[-2, -2], upper=2, n_obj=2),
        dict(jax.config.values),
    )
    whole = mo.optimize(problem, SMALL, key=0, max_evals=80)
    assert choices["propose"] == choices["absorb"] == [True] * 4 + [False] * 5
    assert jax.config.values == settings
    compilations.clear()
    mo.optimize(problem, SMALL.replace(crossover_eta=3), key=1, max_evals=200)
    assert compilations == []
    for budget in (24, 56, 80):
        resumed = mo.optimize(problem, SMALL, key=0, max_evals=budget, checkpoint=tmp_path / "run")
    assert_same(resumed, whole)

    choices.clear()
    optimiser = mo.AskTell(problem.space, SMALL, max_evals=80)
    while not optimiser.done:
        optimiser.tell([bowls(x) for x in optimiser.ask().astype(float)])
    assert choices["absorb"] == [True] * 4 + [False] * 5
    assert_same(optimiser.result(), whole)


def test_large_populations_are_never_unoptimised():
    zdt1 = mo.problems.get("zdt1")
    assert compiled.prepared(zdt1, mo.NSGA2())[1].n_cheap > 1000
    assert compiled.prepared(zdt1, mo.NSGA2(pop_size=2000))[1].n_cheap == 0


def test_a_compiled_run_optimises_its_function_and_its_steps(monkeypatch):
    optimised, program = set(), Stack.program

    def noting(self, step, *args, cheaply=False, **options):
        if not cheaply:
            optimised.add(step.__name__)
        return program(self, step, *args, cheaply=cheaply, **options)

    monkeypatch.setattr(Stack, "program", noting)
    mo.optimize(mo.Problem(bowls, lower=[-2, -2], upper=2), SMALL, key=0, max_evals=8)
    assert optimised == {"proposed", "evaluated", "absorbed"}


def test_tracing_is_noticed_without_traced_arguments():
    assert not compiling.is_tracing() and jax.jit(compiling.is_tracing)()


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="they are options of a CPU's compiler")
def test_compiler_options_are_known_and_one_that_vanishes_is_left_out(monkeypatch):
    assert compiling._is_known("xla_backend_optimization_level", 0)
    assert all(compiling._is_known(*option) for option in compiling._FULL.items())
    monkeypatch.setitem(compiling._CHEAP, "xla_no_such_option", 1)
    assert compiling.Staged(lambda x: x + 1)(1, cheaply=True) == 2


def test_an_option_that_the_user_has_set_is_left_to_them(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=3")
    assert "xla_backend_optimization_level" not in compiling.cpu_options()
