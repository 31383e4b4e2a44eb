import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.cluster import hierarchy

from jaxmo.kernels.forms import forms_for
from jaxmo.kernels.random import Random
from jaxmo.pareto import aged, archive, clustering, epsilon, grid, neighbours, strength, truncation
from jaxmo.pareto.dominance import Points, points
from tests import reference
from tests.reference import solutions


def rng(seed=0):
    return Random(jax.random.key(seed))


def rows_of(members):
    return sorted(members.trim().x[:, 0].astype(int))


@jax.jit(static_argnums=2)
def truncate(f, keep, capacity):
    return truncation.truncate(neighbours.distances_within(f.T, keep), keep, capacity)


def test_spea2_fitness_on_a_worked_case():
    p = Points.of(jnp.array([[1.0, 1], [2, 3], [3, 2], [4, 4]]))
    assert jax.jit(strength.strength)(p).tolist() == [3, 1, 1, 0]
    assert jax.jit(strength.raw_fitness)(p).tolist() == [0, 3, 3, 5]


def test_truncation_keeps_the_extremes():
    f = jnp.array([[0.0, 4], [1, 3], [4, 0]])
    assert truncate(f, jnp.ones(3, bool), 2).tolist() == [True, False, True]


def test_truncation_is_the_one_at_a_time_rule(both_forms):
    random = np.random.default_rng(0)
    for grid_size in [3, 6, 12, 1000] * 8:  # small grids are full of ties and copies
        f, keep = random.integers(grid_size, size=(30, 2)).astype("f"), random.random(30) < 0.8
        distance, left = ((f[:, None] - f) ** 2).sum(-1), list(np.flatnonzero(keep))
        while len(left) > 12:
            left.remove(min(left, key=lambda i: (sorted(distance[i, left]), -i)))
        assert np.flatnonzero(truncate(f, keep, 12)).tolist() == left


@pytest.mark.parametrize("n_obj", [2, 3])
def test_a_gpu_s_rounds_leave_the_very_rows_that_a_cpu_does(n_obj):
    f = np.random.default_rng(0).dirichlet(np.ones(n_obj), (40, 90)).astype("f")
    left = []
    for form in ("cpu", "gpu"):
        with forms_for(form):
            left.append([truncate(each, np.ones(90, bool), 40) for each in f])
    np.testing.assert_array_equal(*left)


@pytest.mark.parametrize("k", [3, 25])
def test_smallest_entries_of_each_column(both_forms, k):
    matrix = np.random.default_rng(0).choice([0, 0.5, 1, 2, 7, np.inf], (20, 9)).astype("f")
    expected = np.vstack([np.sort(matrix, axis=0), np.full((5, 9), np.inf)])[:k]
    np.testing.assert_array_equal(
        jax.jit(neighbours.smallest, static_argnums=1)(matrix, k), expected
    )


UPDATES = {
    "crowding": lambda key, a, new: archive.update_crowding_archive(a, new),
    "random": lambda key, a, new: archive.update_random_archive(Random(key), a, new),
    "grid": lambda key, a, new: grid.update_grid_archive(Random(key), a, new, 4),
    "neighbour": lambda key, a, new: truncation.update_neighbour_archive(a, new, True),
}


@pytest.mark.parametrize("name", UPDATES)
def test_an_archive_holds_as_much_of_the_front_as_fits(name):
    update, random = jax.jit(UPDATES[name]), np.random.default_rng(1)
    members, sizes = archive.empty(solutions(np.zeros((1, 3))), 11), set()
    for step in range(25):
        f = random.integers(9, size=(5, 3)).astype("f")
        f[:, 2] += 16 - f.sum(1) + random.integers(2, size=5)
        f[random.random(5) < 0.1] = np.nan
        pool = np.unique(np.vstack([members.trim().f, f[~np.isnan(f[:, 0])]]), axis=0)
        front = {tuple(row) for row in pool[reference.rank(pool) == 0]}
        members = update(jax.random.key(step), members, solutions(f))
        kept = [tuple(row) for row in members.trim().f]
        assert set(kept) <= front and len(set(kept)) == len(kept) == min(len(front), 11)
        assert members.mask[: len(kept)].all()
        sizes.add(len(front))
    assert min(sizes) < 11 < max(sizes)


def line(*places):
    return solutions(np.array([[t, 1 - t] for t in places]))


def test_the_grid_evicts_from_the_fullest_cell():
    entrants = line(0, 0.05, 0.1, 0.15, 0.3, 0.35, 0.6, 1)  # cells of 4, 2, 1 and 1
    update = jax.jit(
        lambda s: grid.update_grid_archive(rng(s), archive.empty(entrants, 6), entrants, 4)
    )
    kept = [rows_of(update(seed)) for seed in range(12)]
    assert all(rows[2:] == [4, 5, 6, 7] for rows in kept)
    assert {row for rows in kept for row in rows[:2]} == {0, 1, 2, 3}


def test_a_full_grid_takes_one_entrant_only_into_an_emptier_cell():
    members, offer = (
        line(0, 0.1, 0.2, 1),
        jax.jit(lambda *a: grid.offer_to_grid_archive(rng(), *a, 4)),
    )
    same, is_sparser = offer(members, line(0.15), line(1))
    assert not is_sparser and np.array_equal(same.x, members.x)
    changed, is_sparser = offer(members, line(0.625), line(0.1))
    assert is_sparser and {0.625, 1} < set(changed.f[:, 0].tolist())


def test_one_entrant_replaces_any_one_member_of_the_fullest_cell():
    members, entrant = line(0, 0.1, 0.2, 1), line(0.625)
    offer = jax.jit(lambda s: grid.offer_to_grid_archive(rng(s), members, entrant, entrant, 4)[0])
    replaced = {tuple(np.flatnonzero(offer(seed).f[:, 0] == 0.625)) for seed in range(20)}
    assert replaced == {(0,), (1,), (2,)}


def test_thirty_divisions_at_twenty_objectives():
    f = np.random.default_rng(0).random((20, 20)).astype("f")
    f = np.vstack([f, f[:3]])
    count = jax.jit(lambda s: grid.occupancy(grid.cells(points(s), 30)))(solutions(f))
    assert count.tolist() == [2] * 3 + [1] * 17 + [2] * 3


def test_epsilon_boxes_keep_the_point_nearest_their_corner():
    # Boxes (0, 2) twice, (1, 1), the dominated (2, 1), and (3, -1).
    entrants = solutions(np.array([[0.9, 2.1], [0.2, 2.3], [1.9, 1.9], [2.0, 1.0], [3.5, -0.5]]))
    update = jax.jit(epsilon.update_epsilon_archive)
    kept, lost = update(archive.empty(entrants, 4), entrants, jnp.zeros(2), jnp.ones(2))
    assert (rows_of(kept), lost) == ([1, 2, 4], 0)
    kept, lost = update(archive.empty(entrants, 2), entrants, jnp.zeros(2), jnp.ones(2))
    assert (rows_of(kept), lost) == ([1, 4], 1)


def test_dominated_members_leave_when_old():
    p = Points.of(jnp.array([[0.0, 1], [1, 0], [2, 2], [3, 3], [4, 4]]))
    age = jnp.array([50, 50, 3, 12, 20])

    @jax.jit(static_argnames="capacity")
    def thin(min_size, capacity):
        options = {"min_age": 10, "max_removals": 9, "normalize": True}
        return aged.thin_aged(p, age, min_size=min_size, capacity=capacity, **options)

    assert thin(2, 5)[0].tolist() == [1, 1, 1, 0, 0]
    assert thin(4, 5)[0].tolist() == [1, 1, 1, 1, 0]
    assert thin(2, 2)[0].tolist() == [1, 1, 0, 0, 0]
    assert (thin(4, 5)[1] == age + 1).all() and (thin(5, 5)[1] == age).all()


@pytest.mark.parametrize("n_clusters", [1, 4, 30])
def test_single_linkage_matches_scipy(n_clusters, both_forms):
    @jax.jit
    def cluster(x, valid):
        distance = neighbours.distances_within(x.T, valid)
        return clustering.single_linkage(distance, valid, n_clusters)

    rng = np.random.default_rng(0)
    for n_values in (1000, 1000, 8, 8, 5, 2):  # few values give ties and copies
        x, valid = rng.integers(n_values, size=(25, 2)).astype("f"), rng.random(25) < 0.8
        ours = np.asarray(cluster(x, valid))
        theirs = hierarchy.fcluster(hierarchy.linkage(x[valid], "single"), n_clusters, "maxclust")
        in_order = list(dict.fromkeys(theirs))
        assert ours[valid].tolist() == [in_order.index(label) for label in theirs]
        assert not ours[~valid].any()
    assert not cluster(x, np.zeros(25, bool)).any()
