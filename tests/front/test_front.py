import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmo as mo
from tests.oracles import moocore

pytestmark = pytest.mark.usefixtures("quick_compiling")


def start(problem, n=20):
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (n, problem.n_var))
    return problem.evaluate(np.where(problem.space.integer, x.round(), x))


@pytest.mark.parametrize(("n_obj", "method"), [(5, "descent"), (3, "hypervolume")])
def test_refining_reaches_the_sphere(n_obj, method):
    problem = mo.problems.get("dtlz2", n_obj=n_obj, n_var=30)
    before = start(problem)
    result = mo.refine(problem, before, optimizer=optax.adam(0.02), n_steps=150, method=method)
    after = result.front.trim()
    assert (
        np.median(np.linalg.norm(after.f, axis=1)) < 1.01 < np.linalg.norm(before.f, axis=1).min()
    )
    np.testing.assert_allclose(after.f, problem.evaluate(after.x).f, atol=1e-5)
    assert result.n_evals == 151 * 20 * (1 + 3 * n_obj)
    assert method == "hypervolume" or (result.population.f <= before.f + 1e-6).all()


def awkward(x):
    """Maximised, constrained, with an integer, and a root whose slope is infinite at a bound."""
    a, b, c, k = x
    return [a + k, -(1 - jnp.sqrt(a) + b + c)], 0.3 - b


AWKWARD = mo.Problem(
    awkward,
    lower=[0, 0, 0, 0],
    upper=[1, 1, 1, 3],
    integer=[0, 0, 0, 1],
    constrained=True,
    maximize=[False, True],
)


@pytest.mark.parametrize("method", ["descent", "hypervolume"])
def test_bounds_constraints_integers_and_infinite_slopes(method):
    before = AWKWARD.evaluate(
        [[0, 0.9, 0.5, 0], [0.5, 0.8, 0.2, 0], [0.9, 0.1, 0.4, 0], [0.7, 0.6, 0.3, 2]]
    )
    result = mo.refine(AWKWARD, before, max_evals=8_000, method=method)
    x = result.population.x
    assert result.n_evals <= 8_000 and (result.population.violation == 0).all()
    np.testing.assert_allclose(x[:3, 1:3], [[0.3, 0]] * 3, atol=0.02)
    assert x[:, 3].tolist() == [0, 0, 0, 2] and x.min() >= 0


@pytest.mark.parametrize("method", ["descent", "hypervolume"])
def test_a_wild_optimiser_never_lowers_the_hypervolume(method):
    problem = mo.problems.get("zdt4", n_var=3)
    before = problem.evaluate(np.linspace([0.1, 0.01, 0], [1, 0, 0.01], 9))
    after = mo.refine(problem, before, optimizer=optax.sgd(50.0), n_steps=5, method=method, ref=2)
    assert moocore.hypervolume(after.front.trim().f, 2) >= moocore.hypervolume(before.f, 2) - 1e-6


def test_picking():
    problem = mo.Problem(lambda x: x, lower=[0, -99], upper=99, maximize=[False, True])
    front = problem.evaluate([[0, -80], [1, -20], [4, -8], [10, 0]])
    assert mo.pick(front).f.tolist() == [1, -20]
    assert mo.pick(front, weights=[1, 5]).f.tolist() == [4, -8]
    assert mo.pick(front, weights=[0, 1]).x.tolist() == [10, 0]
    assert mo.pick(front, aspiration=[0, -70]).f.tolist() == [0, -80]
    with pytest.raises(ValueError, match="each of the 2"):
        mo.pick(front, weights=[1])
