import jax
import numpy as np
import pytest

from jaxmo import indicators as ind
from tests.oracles import moocore
from tests.reference import rough_sets

pytestmark = pytest.mark.usefixtures("both_forms")
STAIRS = [[1, 3], [2, 2], [3, 1]]


def test_worked_on_paper():
    assert ind.hypervolume(STAIRS, ref=[4, 4]) == 6
    assert ind.hypervolume([*STAIRS, [0, 5], [9, 9], [2, 2], [np.nan, 0], [0, np.inf]], ref=4) == 6
    assert ind.hypervolume([[3, 3], [2, 2], [1, 1]], ref=[0, 4], maximize=[True, False]) == 6
    assert ind.hypervolume([[1, 1], [-np.inf, 3], [-np.inf, 3]], ref=4) == np.inf
    for n_obj in (2, 4):
        assert ind.hypervolume(np.zeros((0, n_obj)), ref=1) == 0
        assert ind.hypervolume(np.zeros((1, n_obj)), ref=1, mask=[False]) == 0


@pytest.mark.parametrize("n_obj", [1, 2, 3, 5])
@pytest.mark.parametrize(("double", "rtol"), [(False, 1e-4), (True, 1e-9)])
def test_agrees_with_moocore_under_jit_and_vmap(n_obj, double, rtol):
    f, mask = rough_sets(n_obj)
    with jax.enable_x64(double):
        got = jax.jit(jax.vmap(lambda f, mask: ind.hypervolume(f, ref=1.1, mask=mask)))(f, mask)
    for at in np.ndindex(2, 3):
        expected = moocore.hypervolume(f[at][mask[at]], ref=[1.1] * n_obj)
        assert got[at].item() == pytest.approx(expected, rel=rtol)


def test_bad_references():
    with pytest.raises(ValueError, match="2 objectives"):
        ind.hypervolume(STAIRS, ref=[1, 2, 3])
    with pytest.raises(ValueError, match="finite"):
        ind.hypervolume(STAIRS, ref=[1, np.nan])


@pytest.mark.parametrize("n_obj", [2, 3, 4])
def test_contributions_agree_with_moocore(n_obj):
    f, mask = rough_sets(n_obj)
    f[0] = np.random.default_rng(0).dirichlet([1] * n_obj, f.shape[1:3])
    f[0, :, 0] = f[0, :, 1]
    for double, rtol in [(False, 1e-4), (True, 1e-9)][n_obj == 4 :]:
        f = f.astype("f").astype(float)
        with jax.enable_x64(double):
            got = np.asarray(ind.hypervolume_contributions(f, ref=1.25, mask=mask))
        assert not got[~mask].any()
        for at in np.ndindex(2, 3):
            expected = moocore.hv_contributions(f[at][mask[at]], ref=[1.25] * n_obj)
            np.testing.assert_allclose(got[at][mask[at]], expected, rtol=rtol, atol=1e-14)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_the_gradient_matches_differences_and_ignores_masked_rows(n_obj, x64):
    f, mask = np.random.default_rng(0).dirichlet([1] * n_obj, 7), np.arange(7) > 0
    f[0] = np.nan
    gradient = jax.jit(jax.grad(lambda f: ind.hypervolume(f, ref=1, mask=mask)))(f)
    steps = 1e-6 * np.eye(f.size).reshape(-1, *f.shape)
    up, down = ([moocore.hypervolume(g[1:], ref=1) for g in f + s * steps] for s in (1, -1))
    np.testing.assert_allclose(gradient.ravel(), np.subtract(up, down) / 2e-6, atol=1e-7)


def test_the_estimate_is_within_its_error():
    f = np.random.default_rng(0).dirichlet([1] * 7, (20, 25))
    value, error = ind.hypervolume_estimate(f, ref=1.1, n_samples=4096)
    misses = (value - np.array([moocore.hypervolume(one, ref=1.1) for one in f])) / error
    assert abs(misses).max() < 4 and misses.std() > 0.2 and (error < 0.005 * value).all()
    assert ind.hypervolume_estimate(f[0], ref=1.1, mask=[False] * 25, n_samples=4096) == (0, 0)


def test_hours_of_work_are_refused_unless_insisted_on():
    f = np.random.default_rng(0).dirichlet([1] * 15, 200)
    with pytest.raises(ValueError, match="hypervolume_estimate"):
        ind.hypervolume(f, ref=1)
    assert ind.hypervolume(f, ref=1, mask=np.arange(200) < 5) > 0
    with pytest.raises(ValueError, match="max_seconds"):
        ind.hypervolume(f[:, :5], ref=1, max_seconds=0)
    assert ind.hypervolume(f[:, :5], ref=1, max_seconds=np.inf) > 0
    with pytest.raises(ValueError, match="max_seconds"):
        ind.hypervolume_difference(f[:100, :5], f[100:, :5], ref=1, max_seconds=0)
