"""Callbacks, other outputs, the progress bar, and the algorithm that runs when none is named."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.algorithms import ALGORITHMS
from tests import examples
from tests.reference import assert_same

GA, BOX = mo.NSGA2(pop_size=8), {"lower": [0, 0], "upper": 1}


def trade(x):
    return [x[0], 1 - x[0] + x[1]]


def host(fn=trade, **options):
    return mo.Problem.from_host(fn, n_obj=2, **({} if "variables" in options else BOX) | options)


TRADE = mo.Problem(trade, **BOX)
WITH_AUX = mo.Problem(
    lambda x: (trade(x), {"twice": 2 * x, "is_left": x[0] < 0.5}), **BOX, has_aux=True
)


@pytest.mark.parametrize("problem", [TRADE, host()], ids=["jax", "host"])
def test_a_callback_sees_every_step_and_can_stop(problem, capsys):
    seen, options = [], {"key": 0, "max_evals": 33}
    watched = mo.optimize(problem, GA, callback=seen.append, progress=True, **options)
    assert [int(so_far.n_evals) for so_far in seen] == [8, 16, 24, 32]
    assert_same(watched, mo.optimize(problem, GA, **options))
    assert f"front {watched.front.mask.sum()}, failed 0" in capsys.readouterr().err
    stopped = mo.optimize(problem, GA, callback=lambda so_far: so_far.n_evals > 9, **options)
    assert (stopped.n_evals, stopped.stop_reason) == (16, "callback")


def test_a_jax_function_s_other_outputs_stay_with_their_designs(tmp_path):
    known = mo.Solutions.of([[0.5, 0.5]], [[-1, 9]])
    options = {"key": 0, "max_evals": 47, "evaluated": known, "checkpoint": tmp_path / "run"}
    for result in (mo.optimize(WITH_AUX, GA, **options), mo.load_checkpoint(tmp_path / "run")):
        front = result.front.trim()
        assert (
            np.isnan(front.aux["twice"][0]).all() and (front.aux["twice"] == 2 * front.x)[1:].all()
        )
        assert front.to_dataframe()["aux.is_left"][1:].tolist() == list(front.x[1:, 0] < 0.5)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_carries_them(name):
    result = jax.eval_shape(
        lambda: mo.optimize(WITH_AUX, examples.algorithm(name), key=0, max_evals=5000)
    )
    assert result.front.aux["twice"].shape == result.front.x.shape


@pytest.mark.filterwarnings("ignore:.*count as failed")
@pytest.mark.parametrize("store", ["log", "checkpoint"])
def test_a_host_function_s_may_be_any_values_and_are_stored(tmp_path, store):
    calls = []

    def simulate(x):
        calls.append(x)
        return trade(x) if x[1] < 0.8 else None, {"file": f"{x[0]}.out", "pair": (x, len(x))}

    def assert_kept(front):
        assert front.aux["file"].tolist() == [f"{x}.out" for x in front.x[:, 0]]
        assert (front.aux["pair"][0] == front.x).all() and (front.aux["pair"][1] == 2).all()

    stored = {store: tmp_path / "stored"}
    problem = host(simulate, has_aux=True, version=1, log=stored.pop("log", None))
    for budget in (160, 168):
        assert_kept(mo.optimize(problem, GA, key=0, max_evals=budget, **stored).front.trim())
    assert len(calls) == 168 + 1  # the second run checks one stored design
    assert_kept(problem.evaluate([[0.5, 0.5]]))
    for run in mo.optimize_many(host(simulate, has_aux=True), GA, seeds=2, max_evals=160):
        assert_kept(run.front.trim())
    if stored:
        assert_kept(mo.load_checkpoint(tmp_path / "stored").front.trim())


def test_a_batch_s_other_outputs_are_dealt_out():
    problem = host(lambda x: (x, {"sum": x.sum(1), "name": list("ab")}), has_aux=True, batched=True)
    aux = problem.evaluate([[0, 1], [1, 1]]).aux
    assert aux["sum"].tolist() == [1, 2] and aux["name"].tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="has_aux=True the function must return"):
        mo.Problem(lambda x: jnp.stack(trade(x)), **BOX, has_aux=True).evaluate([0, 0])


@pytest.mark.parametrize(
    ("problem", "budget", "name"),
    [
        (host(), 500, "BayesOpt"),
        (host(), 501, "Portfolio"),
        (TRADE.space, None, "BayesOpt"),
        (TRADE, 150, "Portfolio"),
        (TRADE, 20_000, "Portfolio"),
        (host(variables=mo.Permutation(9)), 100, "Portfolio"),
        (host(variables=mo.Real(0, 1, shape=300)), 450, "Hybrid"),
        (host(n_con=1, equality=True), 100, "Portfolio"),
    ],
)
def test_the_default(problem, budget, name):
    assert type(mo.default_algorithm(problem, budget)).__name__ == name


def test_a_budget_is_spent_or_the_run_says_why():
    assert mo.optimize(TRADE, key=0, max_evals=157, x0=np.zeros((30, 2))).n_evals == 157
    with pytest.warns(UserWarning, match="7 of the 23 evaluations stay unused.*NSGA2 takes 8"):
        mo.optimize(TRADE, GA, key=0, max_evals=23)


def test_with_no_algorithm_named_a_checkpoint_keeps_its_own(tmp_path):
    own = GA.replace(variation="DifferentialEvolution", **{"variation.scale": 0.3})
    options = {"key": 0, "checkpoint": tmp_path / "run"}
    mo.optimize(host(), own, max_evals=16, **options)
    resumed = mo.optimize(host(), max_evals=32, **options)
    assert_same(resumed, mo.optimize(host(), own, key=0, max_evals=32))
