"""A noisy run ends with means of fresh draws, on every route."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxmo as mo
from tests.reference import assert_same

BOX, GA, SIGMA = {"lower": [-1, -1], "upper": 2}, mo.NSGA2(pop_size=8), 0.2


def clean(x):
    return np.stack([(x**2).mean(-1), ((x - 1) ** 2).mean(-1)], -1)


def shaky(x, key):
    """A shared key cancels none of its noise."""
    x = jax.lax.stop_gradient(x)
    key = jax.random.fold_in(key, jax.lax.bitcast_convert_type(x.sum(), jnp.uint32))
    f = jnp.stack([(x**2).mean(), ((x - 1) ** 2).mean()]) + SIGMA * jax.random.normal(key, (2,))
    return f, x[0]


SHAKY = mo.Problem(shaky, **BOX, noisy=True, has_aux=True)


def assert_honest(front, n_draws):
    """Of one run or several. Luck would put them some two SIGMA too low."""
    f, errors, true = (np.asarray(a)[front.mask] for a in (front.f, front.f_error, clean(front.x)))
    assert abs((f - true).mean()) < 1.5 * errors.mean() < 1.5 * SIGMA / n_draws**0.5
    assert 0.4 < ((f - true) / errors).std() < 1.8


def on_host(calls, **options):
    rng = np.random.default_rng(0)

    def simulate(x):
        calls.append(x)
        return clean(x) + rng.normal(0, SIGMA, 2)

    return mo.Problem.from_host(simulate, n_obj=2, noisy=True, version=1, **BOX, **options)


def test_a_named_algorithm_s_front_has_means_on_every_compiled_route(tmp_path):
    options = {"max_evals": 1000, "record": lambda r: r.front.f, "n_records": 2}
    one = mo.optimize(SHAKY, GA, key=0, checkpoint=tmp_path / "run.npz", **options)
    many = mo.optimize_many(SHAKY, GA, seeds=8, **options)
    traced = jax.jit(lambda budget: mo.optimize(SHAKY, GA, key=0, max_evals=budget))(1000)
    for result in (one, many, traced):
        assert_honest(result.front, 20)
        assert np.all((result.n_evals > 990) & (result.n_evals <= 1000))
        assert_array_equal(result.front.aux, result.front.x[..., 0])
    assert_array_equal(many.history.values[:, -1], many.front.f)
    assert_array_equal(mo.load_checkpoint(tmp_path / "run.npz").front.f_error, one.front.f_error)

    stopped = mo.optimize(SHAKY, GA, key=0, max_evals=10**6, callback=lambda r: r.n_evals >= 800)
    assert stopped.stop_reason == "callback" and 950 < stopped.n_evals <= 960
    assert_honest(stopped.front, 16)


@pytest.mark.parametrize("n_var", [2, 20])
def test_the_default_follows_the_mean(n_var):
    problem = mo.Problem(shaky, lower=np.full(n_var, -1), upper=2, noisy=True, has_aux=True)
    front = mo.optimize(problem, key=0, max_evals=1000 * (n_var + 4)).front
    assert_honest(front, 10)
    assert moocore.hypervolume(clean(front.trim().x), ref=1.1) > 0.85 * 1.043


def test_noise_that_a_step_shares_is_no_obstacle_and_constraints_hold_on_average():
    def fn(x, key):
        errors = jax.random.normal(key, (3,))
        f = jnp.stack([(x**2).mean(), ((x - 1) ** 2).mean()])
        return f + errors[:2], [0.5 - x[0] + 0.1 * errors[2]]

    problem = mo.Problem(fn, lower=np.full(10, -1), upper=2, noisy=True, constrained=True)
    x = mo.optimize(problem, key=0, max_evals=8000).front.trim().x
    assert x[:, 0].min() > 0.45 and moocore.hypervolume(clean(x), ref=1.1) > 0.9


def test_a_host_run_pays_for_its_means_once(tmp_path):
    calls = []
    problem = on_host(calls, log=tmp_path / "log")
    options = {"key": 0, "max_evals": 400, "checkpoint": tmp_path / "run.npz"}
    result = mo.optimize(problem, GA, **options)
    assert result.n_evals == len(calls) == 400 and len(np.unique(calls[320:], axis=0)) <= 8
    assert_honest(result.front, 8)
    assert_same(mo.optimize(problem, GA, **options), result)
    assert_same(mo.optimize(problem, GA, key=0, max_evals=400), result)
    assert len(calls) == 400
    assert_honest(mo.optimize(problem, GA, **options | {"max_evals": 800}).front, 8)
    assert len(calls) == 800

    stopped = mo.optimize(
        on_host([]), GA, key=0, max_evals=9999, callback=lambda r: r.n_evals > 399
    )
    assert (stopped.stop_reason, stopped.n_evals) == ("callback", 480)
    assert_honest(stopped.front, 8)


def test_a_laboratory_s_means_are_of_the_last_results_alone(tmp_path):
    def lab():
        return mo.AskTell(mo.Space(**BOX), GA, max_evals=120, noisy=True, maximize=True)

    search, told, rng = lab(), [], np.random.default_rng(0)
    while not search.done:
        x = search.ask().round(2)
        f = rng.normal(-clean(x), SIGMA)
        search.tell(f, x=x)
        told += zip(map(tuple, x), f, strict=True)
        search.save(tmp_path / "lab.npz")
        (search := lab()).load(tmp_path / "lab.npz")
    front = search.result().front.trim()
    assert len(told) == 120 and len(front) > 1
    for x, f, error in zip(front.x, front.f, front.f_error, strict=True):
        draws = np.array([values for design, values in told[96:] if design == tuple(x)])
        on_paper = draws.mean(0), draws.std(0, ddof=1) / len(draws) ** 0.5
        np.testing.assert_allclose((f, error), on_paper)


def test_designs_that_were_feasible_by_luck_make_no_front():
    def fn(x, key):
        return x, [1 + jax.random.normal(key)]

    problem = mo.Problem(fn, **BOX, noisy=True, constrained=True)
    result = mo.optimize(problem, GA, key=0, max_evals=2000)
    assert not result.front.mask.any() and result.population.least_violation() > 0.5
