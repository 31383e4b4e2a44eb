import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmo as mo
from tests.oracles import moocore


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


def test_the_default_spreads_a_clump_and_still_covers_it():
    def bowls(x):
        return [((x["w"] - end) ** 2).sum() + x["b"] ** 2 for end in (0, 1)]

    problem = mo.Problem(bowls, lower=-1, upper=2, like={"w": np.zeros((2, 1)), "b": 0.0})
    clump = [{"w": np.full((2, 1), 0.5 + i / 99), "b": i / 20} for i in range(6)]
    stacked = {name: np.array([design[name] for design in clump]) for name in ("w", "b")}
    f, same = (mo.refine(problem, given, ref=2.2).front.trim().f for given in (clump, stacked))
    spread = mo.refine(problem, clump, ref=2.2, method="hypervolume").front.trim().f
    before = problem.evaluate([problem.flatten(design) for design in clump]).f
    assert (f == same).all() and (f[:, None] <= np.asarray(before)[None]).all(-1).any(0).all()
    volumes = [moocore.hypervolume(each, 2.2) for each in (before, f, spread)]
    assert volumes[1] > 0.99 * volumes[2] > 1.2 * volumes[0]


def shaky(x, key):
    errors = 0.1 * jax.random.normal(key, (3,))
    return [x[0] + x[1] + errors[0], 1 - x[0] + x[1] + errors[1]], errors[2] - 5


def test_a_noisy_function_is_refined_and_its_front_has_means_with_errors():
    problem = mo.Problem(shaky, lower=[0, 0], upper=1, noisy=True, constrained=True)
    result = mo.refine(problem, [[0.2, 0.9], [0.7, 0.5]], max_evals=60_000)
    assert 59_000 < result.n_evals <= 60_000 and result.front.trim().x[:, 1].max() < 0.01
    assert result.population.f_error == pytest.approx(0.1 / 4, rel=0.6)


def test_reevaluating_takes_new_draws_past_the_log(tmp_path):
    draws = iter([[0, 0], [5, 5], [7, 1], [2, 4], [9, 3], [np.nan, 0], [8, 2], [4, 8]])
    options = {"lower": [0], "upper": 1, "n_obj": 2, "log": tmp_path / "log", "version": 1}
    problem = mo.Problem.from_host(lambda x: next(draws), noisy=True, maximize=True, **options)
    result = mo.reevaluate(problem, problem.evaluate([[0], [1]]), n_repeats=3)
    table = result.front.to_dataframe()
    assert (result.n_evals, result.n_failed) == (6, 1) and table["x1"].tolist() == [0, 1]
    expected = [[8, 2, 3**-0.5, 3**-0.5], [3, 6, 1, 2]]
    np.testing.assert_allclose(table[["f1", "f2", "f1_error", "f2_error"]], expected)
    with pytest.raises(ValueError, match="noisy=True"):
        mo.reevaluate(AWKWARD, result)


def test_picking():
    problem = mo.Problem(lambda x: x, lower=[0, -99], upper=99, maximize=[False, True])
    front = problem.evaluate([[0, -80], [1, -20], [4, -8], [10, 0]])
    assert mo.pick(front).f.tolist() == [1, -20]
    assert mo.pick(front, weights=[1, 5]).f.tolist() == [4, -8]
    assert mo.pick(front, weights=[0, 1]).x.tolist() == [10, 0]
    assert mo.pick(front, aspiration=[0, -70]).f.tolist() == [0, -80]
    with pytest.raises(ValueError, match="each of the 2"):
        mo.pick(front, weights=[1])


def test_a_narrow_front_widens_and_its_size_compiles_nothing(compilations):
    ends = lambda x: [(x**2).mean(), ((x - 1) ** 2).mean()]  # noqa: E731
    problem = mo.Problem(ends, lower=np.zeros(50), upper=1)
    rough = np.random.default_rng(0).uniform(0.4, 0.6, (40, 50))
    front = mo.refine(problem, rough, n_steps=200).front.trim()
    assert moocore.hypervolume(front.f, 1.1) > 0.97 * (1.21 - 1 / 6)
    compilations.clear()
    results = [mo.refine(problem, rough[:n], n_steps=3) for n in (3, 17)]
    assert not compilations
    assert [(len(r.population), r.n_evals) for r in results] == [(3, 3 * 28), (17, 17 * 28)]


def test_picking_within_limits():
    options = {"maximize": [False, True], "objective_names": ["mass", "load"]}
    front = mo.Problem(list, lower=[0, 0], upper=99, **options).evaluate(
        [[1, 1], [2, 8], [4, 9], [9, 10]]
    )
    assert mo.pick(front, limits={"load": 9}, weights=[1, 0]).f.tolist() == [4, 9]
    assert mo.pick(front, limits={"mass": 2}, weights=[0, 1]).f.tolist() == [2, 8]
    with pytest.raises(ValueError, match="load as good as 9; the best within .* is 8"):
        mo.pick(front, limits={"mass": 2, "load": 9})
    with pytest.raises(ValueError, match="did you mean 'mass'"):
        mo.pick(front, limits={"mas": 2})
