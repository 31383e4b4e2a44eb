import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmo as mo
from jaxmo.kernels.random import Random
from jaxmo.surrogates import gaussian_process as gp
from jaxmo.surrogates.boxes import undominated
from jaxmo.surrogates.improvement import NODES, improvement
from jaxmo.surrogates.scales import Output, bent, features, straightened
from tests.oracles import moocore

pytestmark = pytest.mark.usefixtures("x64")
SPACE = mo.Space(variables=[mo.Real(1, 9), mo.Choice(list("abc")), mo.Ordinal([1, 2, 5])])


def front(rng, n_obj, n=12):
    """With ties in single objectives, and junk in the masked rows."""
    f = (rng.dirichlet(np.ones(n_obj), n) * 8).round() / 8
    is_best = moocore.is_nondominated(f) if n_obj > 1 else np.arange(n) == 0
    return np.where(is_best[:, None], f, -9), is_best


@pytest.mark.parametrize("n_obj", [1, 2, 3, 4])
def test_the_boxes_fill_what_the_front_leaves(n_obj):
    rng, ref = np.random.default_rng(n_obj), np.full(n_obj, 0.9 if n_obj > 1 else 2.0)
    for _ in range(20):
        f, is_best = front(rng, n_obj)
        grid, lower, upper, count, _ = jax.tree.map(
            np.asarray, jax.jit(undominated)(f, is_best, ref)
        )
        ends = (np.take_along_axis(grid.T, end[:count], 0).clip(-1) for end in (upper, lower))
        covered = moocore.hypervolume(f[is_best], ref=ref)
        assert np.subtract(*ends).prod(1).sum() == pytest.approx((ref + 1).prod() - covered)


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_the_expected_improvement_is_that_of_samples(n_obj):
    rng, ref = np.random.default_rng(0), np.full(n_obj, 1.1)
    f, is_best = front(rng, n_obj)
    means, deviation = np.linspace(0, 0.3, 4), 0.15

    def skewed(scores):
        return np.expm1(means + deviation * scores[..., None])

    gain = jax.jit(lambda y: improvement(Random(jax.random.key(0)), f, is_best, ref)(y))
    got = np.asarray(gain(skewed(np.tile(NODES, (n_obj, 1)))))
    draws = skewed(stats.norm.ppf(stats.qmc.Sobol(n_obj, rng=0).random(1024)))
    volumes = [[moocore.hypervolume([*f[is_best], y], ref=ref) for y in each.T] for each in draws]
    expected = np.mean(volumes, 0) - moocore.hypervolume(f[is_best], ref=ref)
    if n_obj <= 4:
        np.testing.assert_allclose(got, expected, rtol=0.03)
    else:  # rays estimate it up to a factor
        np.testing.assert_allclose(got / got[0], expected / expected[0], rtol=0.3)


def data(fn, n=40):
    x = np.asarray(SPACE.sample(jax.random.key(0), n))
    mask = np.arange(n) % 8 > 0
    return features(SPACE, x), Output.of(jnp.where(mask, fn(x), np.nan), jnp.array(mask))


@jax.jit
def fitted(u, output):
    return gp.fit(SPACE, gp.prior(SPACE)[0], u, output, jnp.int32(15), jnp.int32(15))


def test_the_posterior_is_the_textbook_s_on_the_unmasked_rows():
    u, output = data(lambda x: np.sin(x[:, 0]) + x[:, 1] * x[:, 2])
    model, mask = fitted(u, output), np.asarray(output.is_known)
    z = np.asarray(gp.placed(SPACE, model.shape, u))
    got = gp.predict(model, gp.whitening(model, z, mask), z, z[~mask])
    r = 5**0.5 * np.linalg.norm(z[:, None] - z[mask], axis=-1)
    k = (1 + r + r**2 / 3) * np.exp(-r)
    solved = np.linalg.solve(
        k[mask] + float(gp.noise(model.shape)) * np.eye(mask.sum()), k[~mask].T
    )
    y = np.asarray(bent(output.u, model.bend) - model.mean)[mask]
    np.testing.assert_allclose(got[0], y @ solved + float(model.mean), atol=1e-6)
    left = 1 - (k[~mask] * solved.T).sum(1)
    np.testing.assert_allclose(got[1] ** 2, float(model.variance) * left, rtol=1e-3)


def test_the_fit_ends_where_the_posterior_density_is_flat():
    u, output = data(lambda x: np.sin(x[:, 0]) + x[:, 1] * x[:, 2])
    shape, merit = fitted(u, output).shape, jax.jit(lambda s: gp._trial(SPACE, s, u, output).merit)
    moves = 0.05 * np.vstack([np.eye(len(shape)), -np.eye(len(shape))])
    assert max(merit(shape + move) for move in moves) < merit(shape) + 0.01


def test_it_finds_skew_and_noise():
    assert fitted(*data(lambda x: np.exp(x[:, 0] + x[:, 2]))).bend >= 6
    plain = fitted(*data(lambda x: x[:, 0] + x[:, 2]))
    assert plain.bend < 1 and gp.noise(plain.shape) * plain.variance < 1e-5
    errors = np.random.default_rng(0).normal(0, 0.5, 40)
    noisy = fitted(*data(lambda x: x[:, 0] + errors))
    assert 9 * np.sqrt(gp.noise(noisy.shape) * noisy.variance) == pytest.approx(0.5, rel=0.4)
    u = jnp.linspace(0, 1, 9)
    np.testing.assert_allclose(straightened(bent(u, 5.0), 5.0), u, atol=1e-12)
