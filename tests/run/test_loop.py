"""An algorithm is compiled once for a shape, and a loop of a function's own changes no bit."""

import concurrent.futures
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.kernels.forms import forms_for
from jaxmo.run import batches, loop
from jaxmo.run.options import Options
from tests.reference import assert_same
from tests.study.small import Shrink

WEIGHTS = np.random.default_rng(0).normal(size=(5, 16)).astype("f")
BOX = {"lower": -np.ones(5), "upper": 1}
NETWORK = mo.Problem(lambda x: jnp.tanh(x @ (1.1 * WEIGHTS + 0.1)) @ WEIGHTS[:2].T, **BOX)
NOISY = mo.Problem(
    lambda x, key: jnp.stack([x @ x, (x - 1) @ (x - 1)]) + 0.1 * jax.random.normal(key, (2,)),
    noisy=True,
    **BOX,
)
RECORD = {"record": lambda r: jnp.nansum(0.3 * r.front.f + 0.1), "n_records": 7}


def stacked(problem, algorithm, seeds, is_joined, **options):
    batcher = batches.Batcher([problem], [algorithm], 1010, Options(**options), len(seeds))
    batcher._is_joined = is_joined
    return batcher.run_chunk(np.array([[0, 0, seed] for seed in seeds])).results


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("problem", "algorithm", "options"),
    [
        (NETWORK, mo.NSGA2(pop_size=10), RECORD),
        pytest.param(NOISY, mo.Portfolio(pop_size=17), {}, marks=pytest.mark.thorough),
        *(
            pytest.param(mo.problems.get("wfg9"), cls(), {}, marks=pytest.mark.thorough, id=name)
            for name, cls in mo.algorithms.FOR_CHEAP_FUNCTIONS.items()
            if name != "rnsga2"
        ),
    ],
)
def test_a_seed_has_the_same_bits_in_either_form_and_beside_any_others(problem, algorithm, options):
    apart = stacked(problem, algorithm, [3, 4, 5], False, **options)
    joined = stacked(problem, algorithm, [5, 3], True, **options)
    assert_same(apart[np.array([2, 0])], joined)


def test_a_function_gets_its_own_loop_once_that_pays_and_nothing_changes(monkeypatch):
    forms, init = [], loop.Loop.__init__
    monkeypatch.setattr(
        loop.Loop,
        "__init__",
        lambda *a, is_joined: forms.append(is_joined) or init(*a, is_joined=is_joined),
    )
    monkeypatch.setattr(loop, "_JOINING_SECONDS", 2.5 * 51 * 3 * loop._CALL_SECONDS)
    options = RECORD | {"key": 2, "max_evals": 901, "stall_evals": 60, "stall_tolerance": 0.02}
    first, _, third = (mo.optimize(NOISY, mo.Portfolio(pop_size=9), **options) for _ in range(3))
    assert forms == [False, False, True] and first.stop_reason == "stalled"
    assert_same(first, third)


def bowls(shift):
    def of_array(x):
        return (x**2).sum(), ((x - shift) ** 2).sum()

    return of_array


@pytest.mark.parametrize("algorithm", [mo.NSGA2(pop_size=6), Shrink()], ids=["built in", "own"])
def test_another_function_of_the_shape_compiles_only_itself(algorithm, compilations, tmp_path):
    def run(problem):
        compilations.clear()
        alone = mo.optimize(problem, algorithm, key=0, max_evals=96)
        study = mo.Study(problems=problem, algorithms=algorithm, seeds=2, max_evals=96)
        study.run(tmp_path / problem.name, shard="1/1")
        return alone.front

    shift = 0.37 + isinstance(algorithm, Shrink)  # which no other test has compiled
    run(mo.Problem(bowls(shift), lower=[-1, -1, -1], upper=1, name="first"))
    named = mo.Problem(
        lambda x: bowls(2 * shift)(jnp.append(x["gain"], x["mass"])),
        variables={"gain": mo.Real(-3, 3, shape=2), "mass": mo.Real(0, 2, unit="kg")},
        objective_names=["cost", "error"],
    )
    front = run(named)
    assert len(compilations) == 2  # for one run, and for a stack
    table = front.to_dataframe()
    assert list(table) == ["cost", "error", "gain[0]", "gain[1]", "mass"]
    np.testing.assert_allclose(
        table["error"], ((table.values[:, 2:] - 2 * shift) ** 2).sum(1), 1e-5
    )


def test_survival_is_compiled_once_for_any_few_variables(compilations):
    def run(n_var):
        problem = mo.Problem(bowls(0.61), lower=np.zeros(n_var), upper=1, repair=lambda x: x / 2)
        return stacked(problem, mo.NSGA2(pop_size=14), [0], False, x0=np.ones((1, n_var)))

    run(3)
    compilations.clear()
    front = run(7)[0].front.trim()
    assert len(compilations) == 3  # sampling, proposing and the function
    np.testing.assert_allclose(front.f[:, 1], ((front.x - 0.61) ** 2).sum(1), rtol=1e-5)


def test_a_card_s_stack_makes_the_same_runs():
    options = {"seeds": 3, "max_evals": 40, **RECORD}
    algorithm = mo.RandomSearch(pop_size=4, archive_size=9)
    with forms_for("gpu"):
        vmapped = mo.optimize_many(NETWORK, algorithm, batch_width=2, **options)
    in_turn = mo.optimize_many(NETWORK, algorithm, **options)
    np.testing.assert_allclose(vmapped.front.f, in_turn.front.f, atol=1e-5)
    np.testing.assert_allclose(vmapped.history.values, in_turn.history.values, atol=1e-4)


def test_runs_that_no_one_waits_for_end(monkeypatch):
    """As after Ctrl-C."""
    begun, ended, results = threading.Event(), threading.Event(), batches.Batcher._results

    def watched(*args):
        begun.set()
        try:
            return results(*args)
        finally:
            ended.set()

    def interrupted(*_, **options):
        if options and begun.wait(60):
            raise KeyboardInterrupt

    monkeypatch.setattr(batches.Batcher, "_results", watched)
    monkeypatch.setattr(concurrent.futures, "wait", interrupted)
    algorithm = mo.RandomSearch(pop_size=4, archive_size=4)
    with pytest.raises(KeyboardInterrupt):
        mo.optimize_many(mo.problems.get("schaffer"), algorithm, seeds=1, max_evals=10**9)
    assert ended.wait(60)  # the run itself would take many minutes


@pytest.mark.parametrize("chosen", [None, "bfloat16"])
def test_matrix_products_have_full_precision_unless_the_user_has_chosen(chosen):
    def front(key):
        return mo.optimize(NETWORK, mo.RandomSearch(pop_size=4), key=key, max_evals=8).front.f

    with jax.default_matmul_precision(chosen), forms_for("gpu"):
        text = jax.export.export(jax.jit(front), platforms=["cuda"])(np.int32(0)).mlir_module()
    products = [line for line in text.splitlines() if "dot_general" in line and "x16xf32" in line]
    assert products and all(("HIGHEST" in line) == (chosen is None) for line in products)
