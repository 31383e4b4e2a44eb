import jax
import moocore
import numpy as np
import pytest

from jaxmo import indicators as ind

pytestmark = pytest.mark.usefixtures("both_forms")
STAIRS = [[1, 3], [2, 2], [3, 1]]


def rough_sets(n_obj, n=30):
    rng = np.random.default_rng(n_obj)
    f = rng.random((2, 3, n, n_obj)).round(1) * 1.3
    f[..., 5, :] = f[..., 6, :]
    mask = rng.random(f.shape[:-1]) < 0.8
    return np.where(mask[..., None], f, rng.choice([np.nan, -5], f.shape)), mask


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
