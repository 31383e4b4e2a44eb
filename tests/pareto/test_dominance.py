import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxmo import pareto
from jaxmo.kernels.order import position, running_sum
from jaxmo.pareto.crowding import rank_and_crowding
from jaxmo.pareto.dominance import Points, nondominated
from tests import reference
from tests.oracles import moocore

pytestmark = pytest.mark.usefixtures("both_forms")
nan, inf = np.nan, np.inf


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        ([[1, 2], [nan, 0], [2, 1], [inf, inf]], [0, 2, 0, 1]),
        ([[1, 2], [1, 2], [2, 1], [3, 3]], [0, 0, 0, 1]),
        ([[0.0, 1], [-0.0, 1], [1, -0.0], [1, 0.0]], [0, 0, 0, 0]),
        ([[3], [1], [3], [2]], [2, 0, 2, 1]),
    ],
)
def test_ranks_worked_on_paper(f, expected):
    assert pareto.rank(f).tolist() == expected


def test_maximize():
    f = [[1, 1], [2, 1], [2, 0], [0, 5]]
    assert pareto.rank(f, maximize=[True, False]).tolist() == [2, 1, 0, 3]


@pytest.mark.parametrize(("n", "n_obj", "constrained"), [(1, 2, 0), (37, 3, 1), (300, 5, 0)])
def test_agrees_with_numpy(n, n_obj, constrained):
    f, mask, violation = reference.messy_sets(n, 7, n, n_obj)
    options = {"mask": mask, "violation": violation if constrained else None}
    matrix, rank = pareto.dominance_matrix(f, **options), pareto.rank(f, **options)
    first = pareto.is_nondominated(f, **options, distinct=True)
    for i in range(len(f)):
        v = violation[i] * constrained if constrained else np.zeros(n)
        np.testing.assert_array_equal(matrix[i], reference.dominance_matrix(f[i], mask[i], v))
        expected = reference.rank(f[i], mask[i], v)
        np.testing.assert_array_equal(rank[i], expected)
        front = np.flatnonzero((expected == 0) & ~np.isnan(f[i]).any(1) & ~np.isnan(v))
        distinct = front[np.unique(f[i][front] + 0.0, axis=0, return_index=True)[1]]
        np.testing.assert_array_equal(np.flatnonzero(first[i]), np.sort(distinct))


def test_large_sets_agree_with_moocore():
    f = np.random.default_rng(0).integers(0, 60, (4500, 3)).astype(float)
    expected = moocore.pareto_rank(f)
    np.testing.assert_array_equal(pareto.rank(f), expected - expected.min())
    np.testing.assert_array_equal(pareto.is_nondominated(f), expected == expected.min())


def test_fifty_thousand_points_need_little_memory():
    f = jax.ShapeDtypeStruct((50_000, 3), np.float32)
    memory = jax.jit(pareto.is_nondominated).lower(f).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 5e8
    with pytest.raises(ValueError, match="rank and is_nondominated"):
        pareto.dominance_matrix(np.zeros((100_000, 2)))


@given(arrays(np.float32, 21, elements=st.floats(width=32, allow_nan=False, allow_subnormal=False)))
def test_position_is_a_stable_sort(key):
    expected = np.argsort(np.argsort(key, kind="stable"))
    np.testing.assert_array_equal(jax.jit(position)(key), expected)


@pytest.mark.parametrize(("most", "cap"), [(1, 300), (9, 700), (2**28, 2**29)])
def test_a_running_sum_is_held_at_its_cap(most, cap):
    values = np.random.default_rng(0).integers(most + 1, size=300)
    got = jax.jit(running_sum, static_argnums=1)(values.astype(np.int32), cap)
    np.testing.assert_array_equal(got, np.minimum(values.cumsum(), cap))


@pytest.mark.parametrize("n_obj", [1, 2, 3])
def test_of_equal_rows_the_cheapest_stays(n_obj):
    kept = jax.jit(lambda cost, *rows: nondominated(Points.of(*rows), distinct=True, cost=cost))
    for f, mask, violation in zip(*reference.messy_sets(n_obj, 8, 60, n_obj), strict=True):
        cost = np.random.default_rng(0).integers(3, size=60).astype(float)
        failed = np.isnan(f).any(1) | np.isnan(violation)
        front = np.flatnonzero((reference.rank(f, mask, violation) == 0) & ~failed)
        front = front[cost[front].argsort(kind="stable")]
        expected = front[np.unique(f[front] + 0.0, axis=0, return_index=True)[1]]
        assert set(np.flatnonzero(kept(cost, f, mask, violation))) == set(expected)


def test_crowding_worked_on_paper():
    f = [[0, 4, 7], [1, 2, 7], [3, 1, 7], [4, 0, 7]]
    assert pareto.crowding_distance(f).tolist() == [inf, 1.5, 1.25, inf]
    with_infinity = [[0, inf, 7], [1, 2, 7], [3, 1, 7], [4, 0, 7]]
    assert pareto.crowding_distance(with_infinity).tolist() == [inf, inf, 1.75, inf]


def test_crowding_agrees_with_numpy():
    f, mask, _ = reference.messy_sets(0, 6, 40, 4)
    assert not np.isnan(pareto.crowding_distance(f, mask=mask)).any()
    f[np.isinf(f)] = 1
    for f_i, mask_i, got in zip(f, mask, pareto.crowding_distance(f, mask=mask), strict=True):
        valid = mask_i & ~np.isnan(f_i).any(1)
        np.testing.assert_allclose(got[valid], reference.crowding(f_i[valid]), rtol=1e-5)
        assert not got[~valid].any()


@pytest.mark.parametrize("n_obj", [2, 3])
def test_crowding_within_every_front(n_obj):
    @jax.jit
    def by_front(f):
        return rank_and_crowding(Points.of(f), len(f))[1]

    f = np.random.default_rng(1).random((60, n_obj), np.float32)
    rank, got = reference.rank(f), np.asarray(by_front(f))
    for k in set(rank):
        np.testing.assert_allclose(got[rank == k], reference.crowding(f[rank == k]), rtol=1e-4)


def test_empty_sets_and_bad_shapes():
    assert pareto.rank(np.zeros((3, 0, 2))).shape == (3, 0)
    assert pareto.dominance_matrix(np.zeros((0, 2))).shape == (0, 0)
    with pytest.raises(ValueError, match="n_points, n_obj"):
        pareto.rank([1, 2])
    with pytest.raises(ValueError, match="mask has shape"):
        pareto.rank([[1, 2]], mask=[True, False])
