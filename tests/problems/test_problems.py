import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem

import jaxmo as mo

pytestmark = pytest.mark.filterwarnings("ignore:float32 distorts")
ZDT = [(f"zdt{i}", {}) for i in (1, 2, 3, 4, 6)]
DTLZ = [(f"dtlz{i}", {"n_obj": m, "n_var": 11}) for i in range(1, 8) for m in (2, 5)]


def sample(problem, n=200):
    """Random designs, a third of their variables on a bound, and the two extreme corners."""
    u = np.clip(np.random.default_rng(0).uniform(-0.25, 1.25, (n, problem.n_var)), 0, 1)
    u[0], u[1] = 0, 1
    return problem.lower + u * (problem.upper - problem.lower)


def evaluate(problem, x):
    return mo.run.loop.evaluate(problem, x)


@pytest.mark.parametrize(("name", "options"), ZDT + DTLZ)
def test_agrees_with_pymoo(name, options, x64):
    ours, theirs = mo.problems.get(name, **options), get_problem(name, **options)
    np.testing.assert_array_equal([ours.lower, ours.upper], [theirs.xl, theirs.xu])
    x = sample(ours)
    np.testing.assert_allclose(evaluate(ours, x).f, theirs.evaluate(x), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("name", ["dtlz2", "dtlz4", "dtlz5"])
def test_no_objective_is_negative_in_float32(name):
    problem = mo.problems.get(name)
    assert evaluate(problem, sample(problem)).f.min() == 0


@pytest.mark.parametrize("name", [name for name, _ in ZDT] + ["dtlz7"])
def test_curves_match_a_dense_sample_of_optimal_designs(name):
    options = {"n_obj": 2, "n_var": 3} if name == "dtlz7" else {"n_var": 3}
    x = np.zeros((100_000, 3))
    x[:, 0] = np.linspace(0, 1, len(x))
    dense = moocore.filter_dominated(get_problem(name, **options).evaluate(x))
    front = mo.problems.get(name, **options).pareto_front(400)
    assert front.shape == (400, 2) and moocore.is_nondominated(front).all()
    assert moocore.igd(dense, ref=front) < 1e-4 and moocore.igd(front, ref=dense) < 2e-3


@pytest.mark.parametrize(("n_obj", "n"), [(2, 7), (3, 91), (3, 100), (5, 333), (5, 4000), (20, 9)])
def test_surfaces_have_the_points_asked_for(n_obj, n):
    plane, ball, patches = (
        mo.problems.get(f"dtlz{i}", n_obj=n_obj).pareto_front(n) for i in (1, 2, 7)
    )
    for front in (plane, ball, patches):
        assert np.unique(front, axis=0).shape == (n, n_obj) and front.min() >= 0
        assert moocore.is_nondominated(front).all()
    np.testing.assert_allclose(plane.sum(1), 0.5)
    np.testing.assert_allclose((ball**2).sum(1), 1)
    f = patches[:, :-1]
    np.testing.assert_allclose(patches[:, -1], 2 * n_obj - (f * (1 + np.sin(3 * np.pi * f))).sum(1))


def test_warnings_and_errors():
    with pytest.warns(UserWarning, match="JAX_ENABLE_X64"):
        mo.problems.get("dtlz4")
    with pytest.warns(UserWarning, match="only part of the front"):
        mo.problems.get("dtlz5", n_obj=4).pareto_front(10)
    with pytest.raises(ValueError, match="did you mean 'dtlz2'"):
        mo.problems.get("dltz2")
    with pytest.raises(TypeError, match="did you mean 'n_var'"):
        mo.problems.get("ZDT-1", nvar=3)
    with pytest.raises(ValueError, match="at least 5"):
        mo.problems.get("dtlz2", n_obj=5, n_var=4)
