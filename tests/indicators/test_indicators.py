import jax
import numpy as np
import pytest

from jaxmo import indicators as ind
from tests.oracles import GD, GDPlus, SpacingIndicator, moocore
from tests.reference import rough_sets

UP = [True, False, False]


def against_reference(fn, **options):
    return lambda a, b, ma, mb: fn(a, b, mask=ma, reference_mask=mb, **options)


def between_sets(fn, **options):
    return lambda a, b, ma, mb: fn(a, b, mask_a=ma, mask_b=mb, **options)


def covered(a, b, strict):
    return ((a[:, None] <= b).all(-1) & ((a[:, None] < b).any(-1) | (not strict))).any(0).mean()


CASES = {
    "gd": (against_reference(ind.gd), lambda a, b: GD(b)(a)),
    "m1": (against_reference(ind.m1_star), lambda a, b: GD(b)(a)),
    "gd+": (against_reference(ind.gd_plus), lambda a, b: GDPlus(b)(a)),
    "igd": (against_reference(ind.igd), moocore.igd),
    "igd+": (
        against_reference(ind.igd_plus, maximize=UP),
        lambda a, b: moocore.igd_plus(a, b, maximise=UP),
    ),
    "hausdorff": (
        against_reference(ind.averaged_hausdorff, p=2),
        lambda a, b: moocore.avg_hausdorff_dist(a, b, p=2),
    ),
    "additive": (
        between_sets(ind.additive_epsilon, maximize=UP),
        lambda a, b: moocore.epsilon_additive(a, b, maximise=UP),
    ),
    "multiplicative": (
        between_sets(ind.multiplicative_epsilon, maximize=UP),
        lambda a, b: moocore.epsilon_mult(a, b, maximise=UP),
    ),
    "coverage": (between_sets(ind.coverage), lambda a, b: covered(a, b, False)),
    "strict": (between_sets(ind.coverage, strict=True), lambda a, b: covered(a, b, True)),
    "complementary": (between_sets(ind.complementary_coverage), lambda a, b: covered(-a, -b, True)),
    "difference": (
        between_sets(ind.hypervolume_difference, ref=2),
        lambda a, b: moocore.hypervolume(np.vstack([a, b]), 2) - moocore.hypervolume(b, 2),
    ),
    "spacing": (
        lambda a, b, ma, mb: ind.spacing(a, mask=ma, ddof=0),
        lambda a, b: SpacingIndicator()(a),
    ),
    "onvg": (
        lambda a, b, ma, mb: ind.onvg(a, mask=ma),
        lambda a, b: moocore.is_nondominated(a).sum(),
    ),
    "r2": (
        lambda a, b, ma, mb: ind.r2(a[:, :2], ideal=0, mask=ma),
        lambda a, b: moocore.r2_exact(a[:, :2], ref=[0, 0]),
    ),
    "r2 by weights": (
        lambda a, b, ma, mb: ind.r2(a, ideal=0, weights=np.eye(3) + 0.5, mask=ma),
        lambda a, b: (a[:, None] * (np.eye(3) + 0.5)).max(-1).min(0).mean(),
    ),
}


def every_case(*sets):
    return {name: ours(*sets) for name, (ours, _) in CASES.items()}


@pytest.mark.parametrize(("double", "rtol"), [(False, 1e-4), (True, 1e-9)])
def test_agree_with_moocore_pymoo_and_numpy_under_jit_and_vmap(double, rtol):
    (a, mask_a), (b, mask_b) = rough_sets(3, 20), rough_sets(3, 10, seed=1)
    a, b, mask_a, mask_b = a[0] + 0.25, b[0] + 0.25, mask_a[0], mask_b[0]
    with jax.enable_x64(double):
        got = jax.device_get(jax.jit(jax.vmap(every_case))(a, b, mask_a, mask_b))
    for name, (_, theirs) in CASES.items():
        expected = [theirs(a[i][mask_a[i]], b[i][mask_b[i]]) for i in range(3)]
        np.testing.assert_allclose(got[name], expected, rtol=rtol, atol=1e-12, err_msg=name)


def test_every_indicator_lowers_for_cuda():
    def everything(a, b, mask_a, mask_b):
        return every_case(a, b, mask_a, mask_b), [
            ind.hypervolume(a, ref=2),
            ind.hypervolume_contributions(a, ref=2),
            ind.hypervolume_estimate(a, ref=2, n_samples=64),
            ind.spread(a, b),
            ind.spread(a[:, :2], b[:, :2]),
            ind.minimum_distance(a, b),
            ind.success_count(a, b, tolerance=0.1),
            ind.shared_scale([a, b]),
        ]

    f, mask = np.ones((4, 100, 3), "f"), np.ones((4, 100), bool)
    exported = jax.export.export(jax.jit(jax.vmap(everything)), platforms=["cuda"])(
        f, f, mask, mask
    )
    text = exported.mlir_module()
    assert "f64>" not in text and "stablehlo.while" not in text and "dot_general" not in text


def test_conventions_on_paper():
    f, reference = [[3, 0], [0, 4]], [[0, 0]]
    expected = {"mean": 3.5, "root_sum_squares": 2.5, "power_mean": 3.5355, "root_sum": 7**0.5 / 2}
    for name, value in expected.items():
        assert ind.gd(f, reference, convention=name) == pytest.approx(value, rel=1e-4)
        assert ind.igd(reference, f, convention=name) == pytest.approx(value, rel=1e-4)
    assert ind.minimum_distance(f, reference) == 3
    assert ind.success_count(f, reference, tolerance=3.5) == 1
    with pytest.raises(ValueError, match="did you mean 'power_mean'"):
        ind.gd(f, reference, convention="power")


def test_evenness_on_paper():
    assert ind.spacing([[0, 4], [1, 3], [4, 0]]) == pytest.approx(np.std([2, 2, 6], ddof=1))
    # In units of the root of 2: gaps 1 and 3, and the ends are missed by 1 and 0.
    assert ind.spread([[4, 0], [0, 4], [1, 3]], [[-1, 5], [4, 0]]) == pytest.approx(3 / 5)
    assert ind.spread(np.eye(3), np.eye(3)) == 0
    assert ind.spread(np.eye(3)[:2], np.eye(3)) == pytest.approx(1 / 3)


def test_empty_sets():
    none, some = np.zeros((0, 2)), np.ones((1, 2))
    for indicator in (
        ind.gd,
        ind.igd_plus,
        ind.averaged_hausdorff,
        ind.minimum_distance,
        ind.spread,
    ):
        assert indicator(none, some) == np.inf
    assert ind.r2(none, ideal=0) == ind.additive_epsilon(none, some) == np.inf
    assert ind.multiplicative_epsilon(none, some) == np.inf
    assert ind.coverage(none, some) == ind.coverage(some, none) == int(ind.onvg(none)) == 0
    assert ind.success_count(some, none, tolerance=9) == 0 and np.isnan(ind.spacing(some))


def test_the_multiplicative_epsilon_does_not_overflow():
    a, b = np.full((1, 20), 1e20), np.zeros((1, 20))
    assert ind.multiplicative_epsilon(a, b, log=True) == pytest.approx(50 * np.log(10))
    assert np.isfinite(ind.multiplicative_epsilon(a, b))
    with pytest.raises(ValueError, match="additive_epsilon"):
        ind.multiplicative_epsilon(-a, b)


def test_fronts_share_one_scale_and_one_reference():
    fronts = [np.array([[1, 10], [3, 30], [np.nan, 99]]), np.array([[2, 25], [4, 20], [1, 10]])]
    merged = ind.merged_front(fronts, maximize=[False, True])
    assert merged.tolist() == [[1, 10], [3, 30], [2, 25]]
    traced = jax.jit(lambda fronts: ind.shared_scale(fronts, maximize=[False, True]))(fronts)
    for scale in (ind.shared_scale(fronts, maximize=[False, True]), traced):
        assert scale.apply(merged).tolist() == [[0, 1], [1, 0], [0.5, 0.25]]
    assert ind.shared_scale([[5, 5]]).apply([[5, 5]]).tolist() == [[0, 0]]
