"""Each algorithm's own rules, on cases small enough to work on paper."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial import distance

import jaxmo as mo
from jaxmo.indicators.contributions import estimated_exclusive_volumes
from jaxmo.kernels.random import Random
from jaxmo.operators import flight, mutation, strategy
from tests import reference
from tests.oracles import moocore
from tests.reference import solutions

KEY = jax.random.key(0)
LINE = mo.Space([0], [1000])


def begin(algorithm, f, x=None):
    return jax.jit(algorithm.init)(KEY, LINE, solutions(np.array(f, float), x))


def tell(algorithm, state, f, first_row=100):
    x = first_row + np.arange(len(f))[:, None]
    return jax.jit(algorithm.tell)(state, solutions(np.array(f, float), x))


def leaders(algorithm, state, n_draws=1):
    draw = jax.vmap(lambda key: algorithm.choose_leaders(Random(key), state)[:, 0])
    return np.asarray(jax.jit(draw)(jax.random.split(KEY, n_draws)), int)


def shares(rows):
    return np.bincount(rows.ravel()) / rows.size


@pytest.mark.parametrize(("at_bound", "after"), [("reverse", -2), ("stop", 0)])
def test_flight_stops_at_a_bound(at_bound, after):
    x, weights = jnp.array([[999.0], [5.0]]), flight.Coefficients(0.5, 1.0, 1.0)
    options = {"per_variable": True, "at_bound": at_bound}
    moved, velocity = flight.fly(
        Random(KEY), LINE, x, jnp.full((2, 1), 4.0), x, x, weights, **options
    )
    assert moved.ravel().tolist() == [1000, 7] and velocity.ravel().tolist() == [after, 2]


@pytest.mark.parametrize("per_variable", [True, False])
def test_flight_pulls_by_uniform_shares(per_variable):
    x, space = jnp.zeros((4000, 2)), mo.Space([-99, -99], [99, 99])
    arguments = space, x, x, x + 1, x + 3, flight.Coefficients(0.0, 2.0, 1.0)
    v = flight.fly(Random(KEY), *arguments, per_variable=per_variable, at_bound="stop")[1]
    # 2 U + 3 U' has mean 2.5 and variance 13 / 12.
    np.testing.assert_allclose([v.mean(), v.var()], [2.5, 13 / 12], rtol=0.05)
    assert (v[:, 0] == v[:, 1]).all() != per_variable


def test_grid_mopso_spins_over_hypercubes():
    swarm = mo.GridMOPSO(pop_size=4, archive_size=4, divisions=2)
    state = begin(swarm, [[0, 1], [0.1, 0.9], [0.2, 0.8], [1, 0]])
    # Cells of three and of one have fitness 10/3 and 10.
    np.testing.assert_allclose(
        shares(leaders(swarm, state, 2000)), [1 / 12] * 3 + [0.75], atol=0.02
    )


def test_grid_mopso_tosses_a_coin_for_incomparable_bests():
    swarm = mo.GridMOPSO(pop_size=300, archive_size=4)
    state = tell(
        swarm, begin(swarm, np.ones((300, 2))), np.tile([[0, 0], [2, 2], [0, 2]], (100, 1)), 500
    )
    better, worse, incomparable = (state.best.x >= 500).reshape(100, 3).mean(0)
    assert (better, worse) == (1, 0) and 0.35 < incomparable < 0.65


def test_grid_mopso_mutation_decays():
    def moved(rate, progress):
        x = jnp.full((4000, 1), 500.0)
        return abs(mo.GridMOPSO(mutation_rate=rate).mutate(Random(KEY), x, LINE, progress) - x)

    assert not moved(0, 0.0).any() and not moved(0.5, 0.5).any()
    p = 0.5**1.5
    np.testing.assert_allclose((moved(0.5, 0.25) > 0).mean(), p, atol=0.03)
    np.testing.assert_allclose(moved(0.5, 0.25).max(), 1000 * p / 2, rtol=0.01)


def test_omopso_mutates_in_thirds():
    x = jnp.full((3000, 1), 500.0)
    steps = jax.jit(lambda t: mutation.in_thirds(Random(KEY), x, LINE, 1.0, 0.5, 0.5, t) - x)
    early, late = (abs(steps(t)).reshape(-1, 3).mean(0) for t in (0.0, 0.96))
    # 1 - U^b has mean b / (1 + b), and b is 1 early and 0.2 late.
    np.testing.assert_allclose([early, late], [[250, 125, 0], [500 / 6, 125, 0]], rtol=0.08)


def test_omopso_leaders_win_by_crowding():
    swarm = mo.OMOPSO(pop_size=4, archive_size=4)
    state = begin(swarm, [[0, 1], [0.1, 0.9], [0.3, 0.7], [1, 0]])
    share = shares(leaders(swarm, state, 2000))
    np.testing.assert_allclose(
        [share[0] + share[3], share[2], share[1]], [12 / 16, 3 / 16, 1 / 16], atol=0.02
    )


def test_omopso_returns_one_point_a_box():
    problem = mo.problems.get("zdt1", n_var=3)
    runs = mo.optimize_many(
        problem, [mo.OMOPSO(epsilon=0.05), mo.OMOPSO()], seeds=1, max_evals=8000
    )
    boxes = np.floor(runs[0, 0].front.trim().f / np.float32(0.05))
    assert 12 <= len(np.unique(boxes, axis=0)) == len(boxes) <= 20
    assert not reference.rank(boxes).any()
    assert 80 <= runs[1, 0].front.mask.sum() <= 120


def test_sigma_leaders_are_nearest_in_sigma():
    swarm = mo.SigmaMOPSO(pop_size=12, archive_size=12, normalize=False)
    f = np.random.default_rng(0).dirichlet([1, 1, 1], (2, 12))
    state = tell(swarm, begin(swarm, f[0]), 5 + 40 * f[1])

    def sigma(f):
        return (f**2 - np.roll(f**2, 1, axis=1)) / (f**2).sum(1, keepdims=True)

    distance = np.linalg.norm(sigma(5 + 40 * f[1])[:, None] - sigma(f[0]), axis=-1)
    np.testing.assert_array_equal(leaders(swarm, state)[0], distance.argmin(1))


@pytest.mark.parametrize(
    ("rule", "kept"), [("unless_dominating", [1, 0, 0]), ("if_dominated", [1, 1, 0])]
)
def test_sigma_replaces_personal_bests_by_its_rule(rule, kept):
    swarm = mo.SigmaMOPSO(pop_size=3, archive_size=6, replace_best=rule)
    state = tell(swarm, begin(swarm, [[1, 1]] * 3), [[2, 2], [0, 2], [0, 0]])
    np.testing.assert_array_equal((state.best.f == 1).all(1), kept)


def test_sigma_rescales_whole_particles_by_a_factor_for_each_variable():
    swarm, space = mo.SigmaMOPSO(turbulence=0.3, displacement="rescale"), mo.Space([-9, -9], 9)
    x = np.asarray(swarm.mutate(Random(jax.random.key(0)), np.full((4000, 2), -2.0), space, 0))
    factors = x[(x != -2).any(1)] / -2
    assert abs(len(factors) - 1200) < 100 and abs(np.corrcoef(factors.T)[0, 1]) < 0.1
    np.testing.assert_allclose(np.quantile(factors, [0, 0.25, 1]), [0, 0.5, 2], atol=0.06)


def test_each_sub_swarm_follows_one_cluster():
    swarm, x = mo.ClusterMOPSO(pop_size=4, n_swarms=2, archive_size=6), [[0], [900], [10], [910]]
    chosen = leaders(swarm, begin(swarm, [[0, 3], [1, 2], [2, 1], [3, 0]], x), 50)
    followed = [sorted(set(chosen[:, team::2].ravel())) for team in (0, 1)]
    assert sorted(followed) == [[0, 10], [900, 910]]


def test_moore_chapman_keeps_a_repository_for_each_particle():
    swarm = mo.MooreChapmanMOPSO(pop_size=3, archive_size=9, memory_size=3, max_speed=0.01)
    state = tell(swarm, begin(swarm, [[1, 5], [3, 3], [5, 1]]), [[0, 4], [4, 4], [6, 0]])
    memories = [sorted(state.best[i].trim().x[:, 0]) for i in range(3)]
    assert memories == [[100], [1], [2, 102]]
    assert set(leaders(swarm, state, 50).ravel()) == {100, 1, 2, 102}
    assert abs(jax.jit(swarm.ask)(state, 0.0)[1].velocity).max() == 10


def test_paes_accepts_by_dominance_then_by_crowding():
    paes = mo.PAES(archive_size=8, divisions=2)
    state = begin(paes, [[5, 5]])
    story = [  # the mutant; then the parent and the archive's size
        ([6, 6], [5, 5], 1),
        ([4, 4], [4, 4], 1),
        ([0, 10], [0, 10], 2),
        ([1, 9], [0, 10], 3),  # into the parent's own cell
        ([10, 0], [10, 0], 4),
        ([5, 5], [10, 0], 4),  # dominated by a member
    ]
    for mutant, parent, size in story:
        state = tell(paes, state, [mutant])
        assert (state.parent.f[0].tolist(), state.archive.mask.sum()) == (parent, size)


def test_spea2_survivors_are_the_fittest():
    f = np.random.default_rng(0).random((30, 2))
    state = begin(mo.SPEA2(pop_size=30, archive_size=15, k=3, normalize=False), f)
    matrix = reference.dominance_matrix(f)
    third = np.sort(np.linalg.norm(f[:, None] - f, axis=-1), axis=1)[:, 3]
    fitness = matrix.sum(1) @ matrix + 1 / (third + 2)
    np.testing.assert_array_equal(state.population.x[:, 0], fitness.argsort()[:15])


@pytest.mark.parametrize("n_var", [2, 5])
def test_rotation_turns_every_plane_once(n_var):
    k = strategy.n_angles(n_var)
    turn = jax.jit(lambda angles: strategy.rotate(jnp.eye(n_var), jnp.tile(angles, (n_var, 1))))
    whole = turn(np.random.default_rng(0).uniform(-np.pi, np.pi, k))
    np.testing.assert_allclose(whole @ whole.T, np.eye(n_var), atol=1e-5)
    alone = sum(abs(turn(2.5 * (np.arange(k) == i)) - np.eye(n_var)) for i in range(k))
    expected = np.where(np.eye(n_var), (n_var - 1) * (1 - np.cos(2.5)), np.sin(2.5))
    np.testing.assert_allclose(alone, expected, atol=1e-5)


def test_one_child_is_gaussian_and_one_cauchy():
    n = 4000
    a, b = (
        strategy.Genes(jnp.full((n, 1), x), jnp.full((n, 1), 1e-4), jnp.zeros((n, 0)))
        for x in (0.0, 100.0)
    )
    x = jax.jit(lambda: strategy.offspring(Random(KEY), a, b, jnp.full(1, 100.0), (0, 0, 0)).x)()
    x = np.asarray(x).reshape(2, n)
    np.testing.assert_allclose((x > 50).mean(1), 0.5, atol=0.03)
    steps = abs(np.where(x > 50, x - 100, x)) * 100
    np.testing.assert_allclose(
        np.quantile(steps, [0.5, 0.9], axis=1), [[0.674, 1], [1.645, 6.31]], rtol=0.12
    )


def test_moes_keeps_the_dominating_child_else_the_less_crowded():
    es = mo.MOES(pop_size=3, n_offspring=3, archive_size=8, normalize=False)
    state = begin(es, [[0, 10], [1, 9], [2, 8]])
    gaussian, cauchy = [[3, 6], [9, 5], [20, 0]], [[4, 7], [8, 4], [1.5, 8.5]]
    population = es.result(tell(es, state, gaussian + cauchy))[1]
    assert sorted(population.x[:, 0]) == [100, 102, 104]


CORNERS_AND_MIDDLE = np.array([[1, 0], [0.5, 0.5], [0, 1]])


def test_nsga3_fills_the_emptiest_niches_with_their_nearest():
    ga = mo.NSGA3(pop_size=3, directions=CORNERS_AND_MIDDLE)
    state = tell(ga, begin(ga, [[0, 80], [0.1, 75], [0.3, 60]]), [[1, 0], [0.45, 46], [0.9, 5]])
    assert sorted(state.population.x[:, 0]) == [0, 100, 101]
    np.testing.assert_allclose(state.memory.frame.span, [1, 80])


def test_rvea_prefers_convergence_early_and_angle_late():
    ga = mo.RVEA(directions=CORNERS_AND_MIDDLE, adapt_every=9)
    state, children = begin(ga, [[0, 1], [0.6, 0.6], [1, 0]]), [[0.4, 0.6], [2, 0], [0, 2]]
    # The child is shorter (0.72 against 0.85) and a quarter of the gap off its vector.
    kept = [
        tell(ga, state.replace(memory=state.memory._replace(progress=t)), children).population.x[
            :, 0
        ]
        for t in (0.0, 1.0)
    ]
    assert [sorted(rows) for rows in kept] == [[0, 2, 100], [0, 1, 2]]


@pytest.mark.parametrize("decomposition", ["tchebycheff", "pbi"])
def test_moead_equals_replacing_one_child_at_a_time(decomposition):
    rng = np.random.default_rng(0)
    weights, (old, new) = rng.dirichlet([3] * 3, 12), rng.random((2, 12, 3))
    ga = mo.MOEAD(directions=weights, n_neighbours=4, decomposition=decomposition, normalize=False)
    ideal = np.minimum(old, new).min(0)

    def cost(f, w):
        along = (f - ideal) @ w / np.linalg.norm(w)
        across = np.linalg.norm(f - ideal - along * w / np.linalg.norm(w))
        return along + 5 * across if decomposition == "pbi" else ((f - ideal) / w).max()

    expected = old.copy()
    for child, own in zip(new, weights, strict=True):
        for i in np.linalg.norm(weights - own, axis=1).argsort()[:4]:
            expected[i] = min(expected[i], child, key=lambda f, w=weights[i]: cost(f, w))
    np.testing.assert_allclose(tell(ga, begin(ga, old), new).population.f, expected, rtol=1e-6)


def test_smpso_constricts_when_learning_exceeds_four():
    swarm = mo.SMPSO(pop_size=1, learning_min=2.25)
    weights = swarm.replace(learning_max=2.25).coefficients(Random(KEY))
    np.testing.assert_allclose(np.ravel(weights), -0.5 * np.array([0.1, 2.25, 2.25]), rtol=1e-6)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_smsemoa_drops_the_least_contributor_again_and_again(n_obj):
    f, left = np.random.default_rng(0).dirichlet([1] * n_obj, 14), list(range(14))
    ga = mo.SMSEMOA(pop_size=8, n_offspring=6)
    place = (f - f.min(0)) / np.ptp(f, axis=0)
    while len(left) > 8:
        left.pop(moocore.hv_contributions(place[left], ref=2).argmin())
    assert tell(ga, begin(ga, f[:8]), f[8:], 8).population.x[:, 0].tolist() == left


def test_contributions_are_estimated_above_three_objectives():
    rng = np.random.default_rng(0)
    f, ref = rng.dirichlet([1] * 5, 10), np.ones(5)
    estimate = jax.jit(estimated_exclusive_volumes)(f, ref, rng.random((5, 50_000)))
    np.testing.assert_allclose(estimate, moocore.hv_contributions(f, ref), rtol=0.15)
    ga = mo.SMSEMOA(pop_size=10)
    assert tell(ga, begin(ga, f), [f[0] + [1e-3, -1e-5, 1e-3, 0, 0]]).population.x.max() < 100


def test_omopso_can_keep_its_extremes_and_aim_at_a_size():
    swarm = mo.OMOPSO(pop_size=40, archive_size=60, epsilon=0.2, keep_extremes=True, target_size=30)
    front = mo.optimize(mo.problems.get("zdt1", n_var=3), swarm, key=0, max_evals=8000).front.trim()
    assert 25 <= len(front) <= 35 and front.f.min(0).max() < 1e-6


def test_moore_chapman_can_evict_by_crowding():
    swarm = mo.MooreChapmanMOPSO(pop_size=4, archive_size=3, memory_size=1, crowding=True)
    state = begin(swarm, [[0, 9], [1, 8], [5, 4], [9, 0]])
    assert sorted(state.leaders.x[:, 0]) == [0, 2, 3]


def test_directions_of_any_count_are_even():
    def closest(points):
        return distance.pdist(points).min()

    spread = mo.pareto.energy_directions(3, 50)
    np.testing.assert_allclose(spread.sum(1), 1)
    assert spread.shape == (50, 3) and spread.min() == 0 and (spread.max(0) == 1).all()
    # Lattices of 45 and of 55 directions have these gaps.
    assert 0.9 * 2**0.5 / 9 < closest(spread) < 2**0.5 / 8
    assert mo.NSGA3(pop_size=77).weights(10).shape == (10, 77)
    with pytest.raises(ValueError, match="pop_size=50"):
        mo.MOEAD(pop_size=60, directions=spread)
