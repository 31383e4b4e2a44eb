"""Each form of ranking and crowding, at a size that selects it, against the plain definitions."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxmo import pareto
from jaxmo.kernels.random import Random
from jaxmo.operators.cuts import by_rank_then_volume
from jaxmo.pareto.crowding import rank_and_crowding
from jaxmo.pareto.dominance import Points, nondominated, objective_levels
from jaxmo.pareto.sweep import sweep_ranks
from tests import reference
from tests.oracles import moocore

SEEDS, SHAPES = (
    st.integers(0, 2**32 - 1),
    st.sampled_from(["ties", "spread", "front", "chain", "flat"]),
)


def hard_set(seed, shape, n, n_obj, dtype="f4"):
    """Objectives with NaN, infinities and both zeros, a mask, and violations."""
    rng = np.random.default_rng(seed)
    f = rng.standard_normal((n, n_obj))
    f = {
        "ties": f.round(),
        "spread": f * 10.0 ** rng.integers(-20, 20, n_obj),
        "front": (16 * (f - f.mean(1, keepdims=True))).round(),
        "chain": (f[:, :1] * 4 + f / 9).round(1),
        "flat": f * (np.arange(n_obj) != 1),
    }[shape]
    if dtype == "f8":
        f = f * (1 + 1e-12 * rng.integers(2, size=f.shape))  # what float32 cannot tell apart
    for value in (np.nan, np.inf, -np.inf, -0.0):
        f[rng.random(f.shape) < rng.choice([0, 0.02])] = value
    violation = rng.choice([0, 0, 0, 0, 0, 0, 0.5, 2, np.inf, np.nan], n)
    return f.astype(dtype), rng.random(n) < 0.9, violation.astype(dtype)


@jax.jit
@jax.vmap
def swept(f, mask, violation):
    return sweep_ranks(objective_levels(Points.of(f, mask, violation)))


@pytest.mark.parametrize("n_obj", [1, 2, 3])
@given(SEEDS, SHAPES)
def test_the_sweep_ranks_as_the_definition_does(n_obj, seed, shape):
    f, mask, violation = map(
        np.stack, zip(*(hard_set([seed, i], shape, 65, n_obj) for i in range(2)), strict=True)
    )
    violation[0] = 0
    for i, rank in enumerate(np.where(mask, swept(f, mask, violation), 65)):
        np.testing.assert_array_equal(rank, reference.rank(f[i], mask[i], violation[i]))


@jax.jit
def cheapest(cost, *rows):
    return nondominated(Points.of(*rows), distinct=True, cost=cost)


@pytest.mark.parametrize(
    ("n_obj", "dtype", "constrained"), [(2, "f4", 1), (2, "f8", 0), (3, "f4", 0), (3, "f8", 1)]
)
@settings(max_examples=5)
@given(SEEDS, SHAPES)
def test_large_sets_agree_with_the_definition(n_obj, dtype, constrained, seed, shape):
    f, mask, violation = hard_set(seed, shape, 1500, n_obj, dtype)
    violation = violation if constrained else None
    expected, cost = reference.rank(f, mask, violation), np.arange(1500.0) % 3
    is_best = (expected == 0) & ~np.isnan(f).any(1)
    front = np.flatnonzero(is_best)
    with jax.enable_x64(dtype == "f8"):
        np.testing.assert_array_equal(pareto.rank(f, mask=mask, violation=violation), expected)
        found = functools.partial(pareto.is_nondominated, f, mask=mask, violation=violation)
        np.testing.assert_array_equal(found(), is_best)
        for kept, rows in [
            (found(distinct=True), front),
            (cheapest(cost, f, mask, violation), front[cost[front].argsort(kind="stable")]),
        ]:
            assert set(np.flatnonzero(kept)) == set(
                rows[np.unique(f[rows] + 0.0, axis=0, return_index=True)[1]]
            )


@pytest.mark.parametrize("n_obj", [2, 3])
def test_a_hundred_thousand_rows_agree_with_moocore(n_obj):
    f = np.random.default_rng(0).integers(-9999, 9999, (100_000, n_obj)).astype("f")
    np.testing.assert_array_equal(
        pareto.rank(f), (expected := moocore.pareto_rank(f)) - expected.min()
    )


def plain_crowding(f):
    """With infinities: ranges leave them out. Two objectives share the first one's order."""
    distance = np.zeros(len(f))
    for k, column in enumerate(f.T.astype(float)):
        rows = np.argsort(f[:, k if f.shape[1] != 2 else 0], kind="stable")
        values, finite = column[rows], column[np.isfinite(column)]
        with np.errstate(invalid="ignore"):
            sides = np.r_[
                np.inf, np.where(values[1:] == values[:-1], 0, abs(np.diff(values))), np.inf
            ]
        span = np.ptp(finite) if len(finite) else 0
        shares = (sides[1:] + sides[:-1]) / span if span else 0
        distance[rows] += np.where(np.minimum(sides[1:], sides[:-1]) == np.inf, np.inf, shares)
    return distance


@jax.jit(static_argnums=0)
def ranked(enough, *rows):
    return rank_and_crowding(Points.of(*rows), enough)


@pytest.mark.parametrize(
    ("n", "n_obj", "constrained", "dtype"),
    [
        (4, 2, 0, "f4"),
        (50, 2, 0, "f8"),
        (50, 2, 1, "f4"),
        (50, 3, 1, "f8"),
        (50, 5, 0, "f4"),
        (1030, 2, 0, "f4"),
        (1030, 3, 1, "f4"),
    ],
)
@settings(max_examples=10)
@given(seed=SEEDS, shape=SHAPES)
def test_ranks_and_crowding_for_survival(both_forms, n, n_obj, constrained, dtype, seed, shape):
    f, mask, violation = hard_set(seed, shape, n, n_obj, dtype)
    f[:2], mask[:2], violation[:2], mask[2:] = 1, True, 0, mask[2:] | (n < 9)
    violation = violation if constrained else None
    with jax.enable_x64(dtype == "f8"):
        rank, crowding = map(np.asarray, ranked(n // 2, f, mask, violation))
    expected = reference.rank(f, mask, violation)
    last = np.sort(expected)[n // 2 - 1]
    np.testing.assert_array_equal(rank, np.where(expected <= last, expected, n))
    is_valid = mask & ~np.isnan(f).any(1) & ~np.isnan(violation if constrained else 0)
    for front in set(expected[is_valid & (expected <= last)]):
        np.testing.assert_allclose(
            crowding[expected == front], plain_crowding(f[expected == front]), rtol=1e-4
        )
    assert not crowding[~is_valid].any()


@jax.jit
def survivors(pool):
    return by_rank_then_volume(Random(jax.random.key(0)), pool, len(pool) - 1, 1.0, 1).x[:, 0]


@pytest.mark.parametrize(("n_obj", "constrained"), [(2, 0), (2, 1), (3, 0)])
@given(seed=SEEDS, depth=st.sampled_from([0, 0.05, 1]))
def test_the_least_useful_row_of_the_worst_front_leaves(
    both_forms, n_obj, constrained, seed, depth
):
    rng = np.random.default_rng(seed)
    f = (rng.dirichlet(np.ones(n_obj), 21) + depth * rng.random((21, 1)) - 2).astype("f")
    g = rng.choice([-1.0, 1], (21, constrained), p=[0.9, 0.1])
    rank = reference.rank(f, violation=np.maximum(g, 0).sum(1))
    (gone,) = set(range(21)) - set(np.asarray(survivors(reference.solutions(f, g=g))).tolist())
    worst = np.flatnonzero(rank == rank.max())
    assert gone in worst
    if len(worst) > 1:
        place = (f[worst] - f[worst].min(0)).astype(float) / np.ptp(f[worst], axis=0)
        volumes = moocore.hv_contributions(place, ref=2)
        assert volumes[worst == gone] <= volumes.min() * 1.001 + 1e-9
