import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmo as mo
from jaxmo.kernels.random import Random, threefry
from jaxmo.operators.mutation import bit_flip, polynomial
from jaxmo.operators.selection import binary_tournament

KEY = jax.random.key(7)


def test_the_generator_is_that_of_jax():
    words = threefry(jax.random.key_data(KEY), np.uint32(0), jnp.arange(99, dtype=jnp.uint32))
    np.testing.assert_array_equal(words, jax.random.bits(KEY, (99,), jnp.uint32))


def test_draws_are_uniform_and_independent():
    rng = Random(KEY)
    draws = [rng.uniform((9999,)), rng.halves((9999,)) / 2**16]
    draws.append(Random(rng.next_key()).uniform((9999,)))
    assert all(stats.kstest(draw, "uniform").pvalue > 0.001 for draw in draws)
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 0.04


def test_tournament_odds():
    rank, crowding = jnp.array([1, 0, 0]), jnp.array([9.0, 1, 2])
    winners = binary_tournament(Random(KEY), 20_000, rank, -crowding)
    np.testing.assert_allclose(np.bincount(winners) / 20_000, np.array([1, 3, 5]) / 9, atol=0.01)


def test_sbx_follows_its_distribution():
    parents = jnp.stack([-jnp.ones((4000, 10)), jnp.ones((4000, 10))])
    space = mo.Space(-np.ones(10), 1)
    a, b = np.split(np.asarray(mo.operators.SBX(rate=0.8, eta=3)(KEY, parents, space)), 2)
    np.testing.assert_allclose(a + b, 0, atol=1e-5)
    crossed = b != 1
    assert crossed.mean() == pytest.approx(0.4, abs=0.015)
    assert (b[crossed] < 0).mean() == pytest.approx(0.5, abs=0.015)
    test = stats.kstest(abs(b[crossed]), lambda s: np.where(s < 1, s**4 / 2, 1 - s**-4.0 / 2))
    assert test.pvalue > 0.001


@jax.jit
def mutants(rate):
    space, x = mo.Space(-np.ones(20), 3), jnp.ones((50, 20))
    return jax.vmap(lambda k: polynomial(Random(k), x, space, rate, 20.0))(
        jax.random.split(KEY, 400)
    )


@pytest.mark.parametrize("rate", [0.0, 0.05, 0.6, 1.0])
def test_every_entry_mutates_at_the_rate(both_forms, rate):
    changed = np.asarray(mutants(rate)) != 1
    assert changed.mean() == pytest.approx(rate, abs=0.003 * bool(rate))
    assert changed[:, -1].mean() == pytest.approx(rate, abs=0.02)
    assert changed.sum((1, 2)).var() == pytest.approx(1000 * rate * (1 - rate), rel=0.25, abs=0.01)


def test_polynomial_steps_follow_their_distribution():
    step = (np.asarray(mutants(0.05)).ravel() - 1) / 4
    step = step[step != 0]
    assert stats.kstest(abs(step), lambda d: 1 - (1 - d) ** 21).pvalue > 0.001
    assert (step > 0).mean() == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize("rate", [0.0, 0.02, 0.5, 1.0])
def test_every_bit_flips_at_the_rate(both_forms, rate):
    space, x = mo.Space(np.zeros(5), 255), jnp.zeros((2, 5))
    flip = jax.jit(jax.vmap(lambda key: bit_flip(Random(key), x, space, rate, 8)))
    bits = np.unpackbits(
        np.round(flip(jax.random.split(KEY, 4000))).astype(np.uint8).reshape(4000, 10), 1
    )
    np.testing.assert_allclose(bits.mean(0), rate, atol=4 * (rate * (1 - rate) / 4000) ** 0.5)
    assert bits.sum(1).var() == pytest.approx(80 * rate * (1 - rate), rel=0.1)
