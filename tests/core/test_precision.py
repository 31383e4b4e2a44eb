"""Numbers are kept as given, or what 32 bits would get wrong is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmo as mo
from jaxmo.core import precision
from jaxmo.indicators import hypervolume
from tests.study.small import Shrink

SMALL, BOX = Shrink(pop_size=8), {"lower": [0, 0], "upper": 1}
STEPS = np.array([[1.0, 3], [2, 2], [3, 1]])


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, pd.DataFrame])
def test_float64_input_is_computed_so(form):
    f = form(STEPS + np.array([1e10, 0]))
    assert hypervolume(f, ref=[1e10 + 4, 4]) == 6
    assert mo.indicators.igd(f, [[1e10 + 4, 1]]) == 1
    ranks = mo.pareto.rank(f)
    assert type(ranks) is np.ndarray and ranks.tolist() == [0, 0, 0]
    assert mo.pareto.rank(jnp.zeros((2, 1)), violation=[1 + 1e-12, 1]).tolist() == [1, 0]


@pytest.mark.parametrize("unit", [2.0**100, 2.0**-100])
def test_a_volume_of_float32_points_may_lie_beyond_float32(unit):
    assert hypervolume(jnp.asarray(STEPS * unit), ref=4 * unit) == 6 * unit**2


def test_solutions_keep_their_digits():
    known = mo.Solutions.of([[0.1], [0.3]], [[1e9 + 0.1], [1e9 + 0.2]], [[1e-60], [0]])
    assert known[1:].to_dataframe()["f1"].tolist() == [1e9 + 0.2]
    assert known.violation.tolist() == [1e-60, 0]


def test_a_callback_in_float64_may_run_on_any_thread():
    from concurrent.futures import ThreadPoolExecutor

    f = np.pad(STEPS + 1e-9, ((0, 0), (0, 2)), constant_values=3)
    with (
        pytest.MonkeyPatch.context() as patch,
        ThreadPoolExecutor(1) as other,
        jax.enable_x64(True),
    ):
        call = jax.pure_callback

        def elsewhere(fn, *args, **options):
            def rounded(*arrays):  # as JAX hands them over there
                return other.submit(lambda: jnp.array(fn(*map(jnp.array, arrays)))).result()

            return call(lambda *arrays: rounded(*map(np.array, arrays)), *args, **options)

        patch.setattr(jax, "pure_callback", elsewhere)
        volumes = jax.jit(jax.vmap(lambda f: hypervolume(f, ref=4)))(np.stack([f, f]))
        np.testing.assert_allclose(volumes, 6 - 6e-9, rtol=1e-14)
    with pytest.raises(TypeError, match="no gradient"):
        jax.grad(lambda f: hypervolume(f, ref=4))(jnp.asarray(f))


@pytest.mark.parametrize("value", [1e39, 4e-67, 1e-40j, 1_700_000_100.0, 2**31, [0.5, 2.0**24 + 1]])
def test_args_that_32_bits_would_change_are_refused(value):
    problem = mo.Problem(lambda x, _: x, args={"a": np.array(value)}, **BOX)
    with pytest.raises(ValueError, match=r"args\['a'\] holds.*JAX_ENABLE_X64"):
        problem.evaluate([0, 0])


def test_ordinary_rounding_is_not():
    args = [0.1, 2.1e11, 6.02214076e23, 16_777_217.5, 0.0, np.inf, 2**24 + 1]
    assert mo.Problem(lambda x, a: x + a[1], args=args, **BOX).evaluate([0, 0]).f[0] == 2.1e11


FAULTS = {
    "loses its differences": lambda x: [1e9 + x[0], 1 - x[0]],
    "f2 of lambda loses": lambda x: [x[0], 1e-60 * (1 - x[0])],
    "f1 of lambda loses": lambda x: [jnp.sqrt((3e3 + 1e-3 * x[0]) ** 2 - 9e6), 1 - x[0]],
    "overflows": lambda x: [10 ** (35 + 9 * x[0]), 1 - x[0]],
    "f1 of lambda overflows": lambda x: [jnp.log(1 + jnp.exp(200 * x[0])), 1 - x[0]],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_objective_that_float32_ruins_is_refused(fault):
    with pytest.raises(ValueError, match=f"{fault}.*JAX_ENABLE_X64"):
        mo.optimize(mo.Problem(FAULTS[fault], **BOX), SMALL, key=0, max_evals=800, keep_best=16)


def test_on_every_route_and_for_a_constraint(tmp_path):
    problem = mo.Problem(lambda x: (x, [(1e9 + x[0]) / 1e9 - 1]), constrained=True, **BOX)
    for route in (
        lambda: problem.evaluate([[0, 1], [1, 0]]),
        lambda: mo.optimize_many(problem, SMALL, seeds=2, max_evals=8),
    ):
        with pytest.raises(ValueError, match="g1 of lambda loses"):
            route()
    with pytest.warns(UserWarning, match="g1 of lambda loses"):
        study = mo.Study(problems=problem, algorithms=SMALL, seeds=2, max_evals=8)
        assert set(study.run(tmp_path).table["status"]) == {"error"}


def test_true_infinities_constants_and_steps_are_taken():
    def rough(x):
        return [
            jnp.where(x[0] < 0.5, jnp.inf, x[0]),
            jnp.floor(3 * x[0]),
            jnp.sqrt(x[1] - 0.5),
            7.0,
        ]

    found = mo.Problem(rough, **BOX).evaluate([[0, 0], [1, 1]])
    assert found.failed.tolist() == [True, False]


def test_an_ordinary_run_makes_no_trial(monkeypatch):
    monkeypatch.setattr(precision, "_in_both_precisions", None)
    variables = [mo.Real(0, 1), mo.Integer(1, 300)]
    problem = mo.Problem(lambda x: [x[0], (x[1] ** 3).astype(float) - x[0]], variables=variables)
    assert mo.optimize(problem, mo.RandomSearch(), key=0, max_evals=100).front.mask.sum() > 1


@pytest.mark.parametrize("variable", [mo.Ordinal([100, 300]), mo.Integer(1, 300)])
def test_whole_numbers_do_not_wrap_unsaid(variable):
    problem = mo.Problem(lambda d: [d, d * d**3], variables=variable)
    for route in (problem.evaluate, jax.jit(problem.evaluate)):
        with pytest.raises(ValueError, match="f2.*overflow int32"):
            route(np.ones(1))
    with jax.enable_x64(True):
        assert problem.evaluate(problem.upper).f[1] == 300**4


def test_nor_in_a_noisy_function_whose_noise_is_no_cause():
    def noisy(power):
        def values(d, key):
            return jax.random.cauchy(key) + 0.0 * (d**4).astype(float), (d**power).astype(float) * (
                1 + 0.1 * jax.random.normal(key)
            )

        return mo.Problem(values, variables=mo.Integer(1, 300), noisy=True)

    with pytest.raises(ValueError, match="f2.*overflow int32"):
        noisy(4).evaluate(np.ones(1), key=0)
    assert np.isfinite(noisy(3).evaluate(np.ones(1), key=0).f).all()


def test_wfg1_and_dtlz4_have_their_values_in_float32():
    wfg1 = mo.problems.get("wfg1")
    optimum = np.float32(0.35 * wfg1.upper)
    x = np.stack([optimum, np.nextafter(optimum, 0), np.nextafter(optimum, 99)])
    f = wfg1.evaluate(x).f
    with jax.enable_x64(True):
        exact = np.asarray(wfg1.evaluate(x.astype(float)).f)
    np.testing.assert_allclose(f, exact, rtol=1e-5)
    x = np.pad(np.linspace(0.01, 0.9, 30)[:, None], ((0, 0), (0, 11)), constant_values=0.5)
    f3 = np.asarray(mo.problems.get("dtlz4").evaluate(x).f[:, 2])
    assert (np.diff(f3) > 0).all()
    np.testing.assert_allclose(f3, np.sin(np.pi / 2 * x[:, 0] ** 100), rtol=1e-4, atol=1e-12)
