"""The rules of the later baselines, against plain NumPy and pymoo, and what each is for."""

import jax
import moocore
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.algorithms.evolutionary import agemoea2, gde3, ibea, mocmaes, moeadde
from jaxmo.kernels.random import Random
from jaxmo.pareto import thinning
from tests.reference import solutions

KEY = jax.random.key(0)


def on_sphere(n, n_obj, seed=0):
    f = abs(np.random.default_rng(seed).normal(size=(n, n_obj)))
    return f / np.linalg.norm(f, axis=1, keepdims=True)


def survivors(survival, pool, n):
    return sorted(jax.jit(survival, static_argnums=2)(KEY, pool, n).tolist())


def left_after(f, n, worth):
    rows = list(range(len(f)))
    while len(rows) > n:
        del rows[np.argmin(worth(f[rows]))]
    return rows


def crowding(f):
    padded = np.pad(np.sort(f, 0), [(1, 1), (0, 0)], constant_values=(-np.inf, np.inf))
    return np.take_along_axis(padded[2:] - padded[:-2], f.argsort(0).argsort(0), 0).sum(1)


@pytest.mark.parametrize(
    ("n_obj", "worth", "end", "oracle"),
    [
        (3, thinning.summed_gaps, np.inf, crowding),
        (2, thinning.exclusive_area, 0.5, lambda f: moocore.hv_contributions(f, ref=1.5)),
    ],
)
def test_thinning_is_recomputing_after_every_loss(n_obj, worth, end, oracle, both_forms):
    f, among = on_sphere(40, n_obj), np.arange(40) < 33
    f = (f - f[among].min(0)) / np.ptp(f[among], axis=0)
    left = jax.jit(lambda f: thinning.thinned(f.T, among, np.int32(23), worth, end))(f)
    assert np.flatnonzero(left).tolist() == left_after(f[among], 10, oracle)


def test_gde3_draws_four_different_members_evenly():
    members = mo.operators.Members(solutions(np.eye(5)), ())
    rows = np.asarray(gde3.EachWithOthers()(KEY, members, (4, 4000)))
    assert (rows[0] == np.arange(4000) % 5).all() and (np.diff(np.sort(rows, 0), axis=0) > 0).all()
    assert all(abs(np.bincount((row - rows[0]) % 5)[1:] - 1000).max() < 100 for row in rows[1:])


def test_a_gde3_trial_meets_its_own_parent_first():
    # The last trial is on the second front, but its parent beats it; the one before ties its own.
    parents, trials = [[9, 9], [5, 5], [1, 1]], [[8, 8], [5, 5], [2, 2]]
    assert survivors(gde3.TrialAgainstParent(), solutions(np.array(parents + trials)), 3) == [
        2,
        3,
        4,
    ]


def test_a_moeadde_child_claims_a_few_of_those_that_it_improves():
    rng = np.random.default_rng(0)
    near, own, offers = rng.random((30, 30)) < 0.3, rng.random(30), rng.random((30, 30))
    survival = moeadde.LimitedReplacement(neighbour_rate=1)
    claims = np.asarray(
        jax.jit(lambda *a: survival._claims(Random(KEY), *a, None))(near, own, offers)
    )
    wanted = near & (offers <= own)
    assert (claims <= wanted).all() and (claims.sum(1) == np.minimum(wanted.sum(1), 2)).all()


def test_ibea_drops_the_least_fit_in_turn_and_the_infeasible_first():
    f = on_sphere(40, 3) * np.linspace(1, 1.6, 40)[:, None] * [1, 50, 0.1]
    g = np.r_[np.zeros(37), 1, 2, 3][:, None]

    def fitness(z):
        terms = np.exp(-(z[:, None] - z).max(2) / 0.05)
        return -np.where(np.eye(len(z)), 0, terms).sum(0)

    expected = left_after(f[:37] / np.ptp(f[:37], axis=0), 15, fitness)
    assert survivors(ibea.IndicatorSurvival(), mo.Solutions.of(f, f, g), 15) == expected


@pytest.mark.parametrize("power", [0.4, 1, 2, 7])
def test_agemoea2_finds_a_front_s_power(power):
    point = np.array([0.3, 0.0, 0.5, 0.9], "f")
    found = jax.jit(agemoea2.curvature)(point / np.linalg.norm(point, power))
    assert found == pytest.approx(power, rel=1e-3)


def test_agemoea2_measures_a_quarter_circle_by_two_chords():
    length = agemoea2.geodesics(
        np.array([1, 0], "f"), np.array([[0, 1], [1, 0]], "f"), np.float32(2)
    )
    np.testing.assert_allclose(length, [4 * np.sin(np.pi / 8), 0], atol=1e-6)


def test_agemoea2_chooses_the_corners_and_then_spreads():
    t = np.r_[0, 1, 0.25, 0.5, 0.75, np.linspace(0.01, 0.03, 7)] * np.pi / 2
    kept = survivors(
        agemoea2.GeodesicSurvival(), solutions(np.c_[np.sin(t), 9 * np.sin(np.pi / 2 - t)]), 5
    )
    assert {0, 1} < set(kept) and len({2, 3, 4} & set(kept)) >= 2


def test_mocmaes_updates_the_factor_as_the_paper_does_the_covariance(x64):
    n, rng, target = 4, np.random.default_rng(0), 2 / 11
    ours = mocmaes.Strategy(1.0, target, np.zeros(n), np.eye(n), np.eye(n))
    step, rate, path, covariance, c, beta = 1.0, target, np.zeros(n), np.eye(n), 2 / 6, 2 / 22
    update = jax.jit(lambda own, success, move: own.after(success).along(move))
    for success in [False] * 3 + [True] * 9:
        ours = update(ours, success, move := rng.normal(size=n))
        rate += (success - rate) * target / (2 + target)
        step *= np.exp((rate - target) / (3 * (1 - target)))
        path = (1 - c) * path + (rate < 0.44) * np.sqrt(c * (2 - c)) * move
        covariance += beta * (
            np.outer(path, path) + ((rate >= 0.44) * c * (2 - c) - 1) * covariance
        )
    assert rate > 0.44 and ours.step == pytest.approx(step)
    np.testing.assert_allclose(ours.factor @ ours.factor.T, covariance)
    np.testing.assert_allclose(ours.factor @ ours.inverse, np.eye(n), atol=1e-12)


def test_ccmo_s_second_population_passes_through_the_constraints():
    problem = mo.Problem(lambda x: (x, [1 - x.sum()]), lower=[0, 0], upper=1, constrained=True)
    result = mo.optimize(problem, mo.CCMO(pop_size=9), key=0, max_evals=1008)
    obeying, ignoring = np.asarray(result.state.population.x).sum(-1)
    assert 1 <= obeying.min() < 1.01 and ignoring.max() < 0.1


def test_rnsga2_gathers_at_aspirations_in_the_user_s_units_and_signs():
    def cost_and_yield(x):
        return 1000 * (x[0] + x[1]), 0.01 * x[0] ** 0.5

    problem = mo.Problem(cost_and_yield, lower=[0, 0], upper=1, maximize=[False, True])
    algorithm = mo.RNSGA2(aspirations=[[160, 0.004], [810, 0.009]])
    cost = mo.optimize(problem, algorithm, key=0, max_evals=5000).front.trim().f[:, 0]
    shares = (abs(cost[:, None] - [160, 810]) < 60).mean(0)
    assert shares.min() > 0.3 and shares.sum() > 0.9
    for aspirations in (None, [1, 2, 3]):
        with pytest.raises(ValueError, match="needs aspirations=.* 2 objective values"):
            mo.optimize(problem, mo.RNSGA2(aspirations=aspirations), key=0, max_evals=500)


@pytest.mark.parametrize("cls", [mo.NSGA3, mo.RVEA, mo.MOEAD])
def test_a_few_directions_land_where_they_point(cls):
    directions = np.array([[2, 8], [2.5, 7.5], [3, 7]])
    problem = mo.problems.get("zdt1", n_var=4)
    f = mo.optimize(problem, cls(directions=directions), key=0, max_evals=6000).front.trim().f
    misses = abs(10 * f[:, :1] / f.sum(1, keepdims=True) - directions[:, 0])
    assert misses.min(0).max() < 0.2 and np.median(misses.min(1)) < 0.2


def test_a_setting_without_effect_is_refused():
    with pytest.raises(ValueError, match="GDE3 does not use crossover_eta"):
        mo.GDE3(crossover_eta=3)


@pytest.mark.parametrize(
    "algorithm, name, peers_igd", [(mo.MOEAD(), "dtlz7", 0.16), (mo.MOEADDE(), "zdt1", 0.036)]
)
@pytest.mark.optimised
def test_decomposition_at_its_defaults_is_level_with_pymoo_and_pygmo(algorithm, name, peers_igd):
    problem = mo.problems.get(name)
    fronts = mo.optimize_many(problem, algorithm, seeds=7, max_evals=20_000).front
    assert np.median(mo.indicators.igd(fronts.f, problem.pareto_front())) < peers_igd
