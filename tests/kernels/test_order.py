import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import rankdata

from jaxmo.kernels import arrays, groups, order

pytestmark = pytest.mark.usefixtures("both_forms")
SEEDS, SPREADS = st.integers(0, 2**32 - 1), st.sampled_from([1, 3, 50, 10**6])


def rough_keys(seed, spread, shape, dtype):
    """Ties, both zeros, infinities, and values of every size and sign."""
    rng = np.random.default_rng(seed)
    values = (
        rng.standard_normal(spread) * 10.0 ** rng.integers(-30, 30, spread)
        if spread < 99
        else 1 + rng.random(9999) * 1e-6
    )
    return rng.choice(np.r_[values, 0.0, -0.0, np.inf, -np.inf], shape).astype(dtype)


@pytest.mark.parametrize(("n", "dtype"), [(7, "f4"), (43, "f8"), (1100, "f8"), (4100, "f4")])
@settings(max_examples=8)
@given(SEEDS, SPREADS)
def test_sorting_agrees_with_numpy(n, dtype, seed, spread):
    a, b = rough_keys(seed, spread, (2, n), dtype)
    with jax.enable_x64(dtype == "f8"):
        np.testing.assert_array_equal(order.argsort(a, b), np.lexsort((b, a)))
        np.testing.assert_array_equal(order.levels(a), rankdata(a, "min") - 1)


@given(SEEDS, SPREADS)
def test_least_values_agree_with_numpy(seed, spread):
    values = rough_keys(seed, spread, (3, 37), "f4")
    for ours, theirs in [
        (order.least, np.min),
        (order.greatest, np.max),
        (order.first_least, np.argmin),
    ]:
        np.testing.assert_array_equal(jax.jit(ours)(values), theirs(values, -1))


@pytest.mark.parametrize("n", [9, 60, 1100])
@settings(max_examples=8)
@given(SEEDS, SPREADS)
def test_groups_agree_with_numpy(n, seed, spread):
    values = rough_keys(seed, spread, n, "f4")
    group = np.random.default_rng(seed).choice([0, 2, 3, n], n).astype(np.int32)
    expected = [values[group == own].min() for own in group]
    np.testing.assert_array_equal(jax.jit(groups.least_in_group)(values, group), expected)
    level, rows, runs = jax.jit(groups.sorted_into_runs)(group)
    np.testing.assert_array_equal(rows, np.argsort(group, kind="stable"))
    np.testing.assert_array_equal(level, rankdata(group, "min") - 1)
    ends = (rankdata(np.sort(group), how) - 1 for how in ("min", "max"))
    np.testing.assert_array_equal(runs, [np.sort(group), *ends])


def test_powers_are_exact_to_rounding():
    rng = np.random.default_rng(0)
    base, exponent = (
        (2.0 ** rng.uniform(-24, 1, 9999)).astype("f"),
        rng.uniform(-1, 1, 9999).astype("f"),
    )
    exact = base.astype(float) ** exponent
    np.testing.assert_allclose(jax.jit(arrays.power)(base, exponent), exact, rtol=2e-6)
    np.testing.assert_allclose(
        jax.jit(arrays.power)(base, 1 / 16), base.astype(float) ** (1 / 16), rtol=3e-7
    )


@pytest.mark.parametrize("shape", [(5,), (5, 3), (5, 0), (5, 4000)])
def test_a_row_is_left_out(shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    for i in range(5):
        np.testing.assert_array_equal(
            jax.jit(arrays.without_row)(values, i), np.delete(values, i, 0)
        )


@pytest.mark.parametrize("shape", [(100, 30), (7, 3), (2, 12, 8), (5,)])
def test_columns_are_clipped(shape):
    rng = np.random.default_rng(0)
    x, lower = rng.random(shape, np.float32), rng.random(shape[-1], np.float32) / 2
    np.testing.assert_array_equal(
        jax.jit(arrays.clip_columns)(x, lower, lower + 0.3), x.clip(lower, lower + 0.3)
    )
