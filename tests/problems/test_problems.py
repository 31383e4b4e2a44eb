import jax
import numpy as np
import pytest

import jaxmo as mo
from tests.oracles import get_problem, moocore

ZDT = [(f"zdt{i}", {}) for i in (1, 2, 3, 4, 6)]
DTLZ = [(f"dtlz{i}", {"n_obj": m, "n_var": 11}) for i in range(1, 8) for m in (2, 5)]
WFG = [(f"wfg{i}", {"n_obj": m, "n_var": 12}) for i in range(1, 10) for m in (2, 4)]
CDTLZ = ["c1dtlz1", "c1dtlz3", "c2dtlz2", "c3dtlz1", "c3dtlz4"]
SMALL = ["kursawe", "bnh", "osy", "tnk", "srn", "welded_beam", "two_bar_truss", "car_side_impact"]
OTHERS = [(name, {}) for name in SMALL] + [
    (name, {"n_obj": m, "n_var": 9}) for name in CDTLZ for m in (3, 5)
]


def sample(problem, n=200):
    """Random designs, a third of their variables on a bound, and the two extreme corners."""
    u = np.clip(np.random.default_rng(0).uniform(-0.25, 1.25, (n, problem.n_var)), 0, 1)
    u[0], u[1] = 0, 1
    return problem.lower + u * (problem.upper - problem.lower)


def evaluate(problem, x):
    return jax.jit(mo.Problem.evaluate)(problem, x)


@pytest.mark.parametrize(("name", "options"), ZDT + DTLZ + WFG + OTHERS)
def test_agrees_with_pymoo(name, options, x64):
    known_as = {"two_bar_truss": "truss2d", "car_side_impact": "carside"}.get(name, name)
    ours, theirs = mo.problems.get(name, **options), get_problem(known_as, **options)
    np.testing.assert_allclose([ours.lower, ours.upper], [theirs.xl, theirs.xu], atol=1e-20)
    x = np.maximum(sample(ours), theirs.xl)
    with np.errstate(divide="ignore"):
        f, g = theirs.evaluate(x, return_values_of=["F", "G"])
    got = evaluate(ours, x)
    np.testing.assert_allclose(np.hstack([got.f, got.g]), np.hstack([f, g]), rtol=1e-9, atol=1e-9)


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


def test_errors():
    with pytest.raises(ValueError, match="did you mean 'dtlz2'"):
        mo.problems.get("dltz2")
    with pytest.raises(TypeError, match="did you mean 'n_var'"):
        mo.problems.get("ZDT-1", nvar=3)
    with pytest.raises(ValueError, match="at least 5"):
        mo.problems.get("dtlz2", n_obj=5, n_var=4)


def test_problems_that_pymoo_lacks_on_paper(x64):
    def values(name, x):
        got = mo.problems.get(name).evaluate(x)
        return np.append(got.f, got.g)

    np.testing.assert_allclose(values("schaffer", [3]), [9, 1])
    np.testing.assert_allclose(values("fonseca_fleming", [3**-0.5] * 3), [0, 1 - np.exp(-4)])
    np.testing.assert_allclose(values("viennet", [0, 0]), [0, 17 + 1 / 27, -0.1])
    np.testing.assert_allclose(values("coello1", [1 / 16, 0.1]), [1 / 16, 2 - 1 / 512 - 1 / 16])
    np.testing.assert_allclose(values("coello2", [3.5]), [0.5, 2.25])
    np.testing.assert_allclose(values("coello3", [0.5, 1]), [0.5, 1])
    # Radii 60 and 100: the squares differ by 6,400 and the cubes by 784,000.
    expected = [1.2544, 8.01633, -1, -0.5, 2000 / 8038.4 - 1, 0.084984 - 1, 1 - 32585 / 900]
    np.testing.assert_allclose(values("disc_brake", [60, 100, 2000, 5]), expected, rtol=1e-5)


@pytest.mark.parametrize(
    "name",
    [*SMALL[:5], "two_bar_truss", "schaffer", "fonseca_fleming", "viennet", "coello1", "coello2"],
)
def test_no_design_beats_a_true_front_and_good_ones_approach_all_of_it(name, x64):
    problem, rng = mo.problems.get(name), np.random.default_rng(0)
    front, span = problem.pareto_front(300), problem.upper - problem.lower
    assert np.unique(front, axis=0).shape == (300, problem.n_obj)
    x = rng.uniform(problem.lower, problem.upper, (4000, problem.n_var))
    for scale in np.geomspace(0.3, 0.0005, 60):  # a plain elitist random search
        got = evaluate(problem, x)
        f, x = (np.asarray(a)[np.asarray(got.violation == 0)] for a in (got.f, got.x))
        best = rng.permutation(np.flatnonzero(moocore.is_nondominated(f)))
        f, x = f[best], np.resize(x[best], (2000, problem.n_var))
        noise = rng.standard_cauchy(x.shape) * (rng.random(x.shape) < 0.5)
        x = np.vstack([x, np.clip(x + scale * span * noise, problem.lower, problem.upper)])
    f, front = f / np.ptp(front, axis=0), front / np.ptp(front, axis=0)
    assert (f[:, None] - front).max(-1).min() > -1e-4
    assert moocore.igd_plus(f, ref=front) < 0.02
    assert moocore.epsilon_additive(front, ref=f) < 0.03


@pytest.mark.parametrize(
    "name, n_obj", [("wfg2", 2), ("wfg2", 3), ("wfg3", 2), ("wfg4", 2), ("wfg4", 3)]
)
def test_wfg_fronts_are_where_pymoo_puts_optimal_designs(name, n_obj):
    theirs = get_problem(name, n_var=2 * n_obj + 2 * (n_obj == 2), n_obj=n_obj)
    position = np.repeat(np.random.default_rng(0).random((20_000, n_obj - 1)), 4 // (n_obj - 1), 1)
    x = np.hstack([position, np.full((len(position), 2), 0.35)]) * theirs.xu
    dense = moocore.filter_dominated(theirs.evaluate(x))
    front = mo.problems.get(name, n_obj=n_obj).pareto_front(500)
    assert np.unique(front, axis=0).shape == (500, n_obj) and moocore.is_nondominated(front).all()
    assert moocore.igd(dense, ref=front) < 0.05 and moocore.igd(front, ref=dense) < 0.11


@pytest.mark.parametrize("n_obj", [3, 8])
def test_constrained_dtlz_fronts_satisfy_their_constraints(n_obj):
    from pymoo.problems.many import cdtlz

    caps, planes, shells = (mo.problems.get(n, n_obj=n_obj).pareto_front(200) for n in CDTLZ[2:])
    assert caps.shape == planes.shape == shells.shape == (200, n_obj)
    assert cdtlz.constraint_c2(caps, 0.4 if n_obj == 3 else 0.5).max() < 1e-12
    np.testing.assert_allclose((caps**2).sum(1), 1)
    np.testing.assert_allclose(cdtlz.constraint_c3_linear(planes).max(1), 0, atol=1e-12)
    np.testing.assert_allclose(cdtlz.constraint_c3_spherical(shells).max(1), 0, atol=1e-12)


@pytest.mark.parametrize("name", ["zdt1", "zdt4", "dtlz2"])
def test_an_instance_has_the_same_front_at_another_optimum(name, x64):
    base = mo.problems.get(name)
    moved = mo.problems.get(name, shift_seed=1, rotation_seed=2)
    k, span = base.n_obj - 1, base.upper - base.lower
    plain = np.r_[[0.3] * k, [0.5 if name == "dtlz2" else 0] * (base.n_var - k)]
    there = np.r_[plain[:k], base.lower[k:] + moved.args["optimum"] * span[k:]]
    np.testing.assert_allclose(evaluate(moved, there).f, evaluate(base, plain).f, atol=1e-9)
    assert evaluate(moved, plain).f[-1] > evaluate(base, plain).f[-1] + 0.1
    assert (abs(abs(moved.args["optimum"] - 0.5) - 0.225) <= 0.125).all()


def test_instances_share_a_batch():
    problems = [mo.problems.get("zdt1", n_var=3, shift_seed=i) for i in range(2)]
    runs = mo.optimize_many(
        problems, mo.RandomSearch(pop_size=8, archive_size=8), seeds=1, max_evals=8
    )
    for problem, run in zip(problems, runs[:, 0], strict=True):
        np.testing.assert_allclose(
            run.population.f, evaluate(problem, run.population.x).f, rtol=1e-5
        )
