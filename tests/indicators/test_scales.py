"""Indicators are right wherever their inputs and their answer fit in float32."""

import itertools

import jax
import numpy as np
import pytest

from jaxmo import indicators as ind

rng = np.random.default_rng(0)
SETS = {m: [rng.dirichlet(np.ones(m), 20) * r + 0.1 for r in (1.1, 1)] for m in (2, 3, 4)}
# With the power of the scale that each answer has.
MEASURES = {
    **{
        name: (getattr(ind, name), 1)
        for name in ("gd", "igd", "gd_plus", "igd_plus", "minimum_distance", "additive_epsilon")
    },
    "root_sum_squares": (lambda f, r: ind.gd(f, r, convention="root_sum_squares"), 1),
    "power_mean": (lambda f, r: ind.gd(f, r, convention="power_mean"), 1),
    "root_sum": (lambda f, r: ind.gd(f, r, convention="root_sum"), 0.5),
    "hausdorff": (lambda f, r: ind.averaged_hausdorff(f, r, p=2), 1),
    "success_count": (lambda f, r: ind.success_count(f, r, tolerance=r.max() / 12), 0),
    "spacing": (lambda f, r: ind.spacing(f), 1),
    "spread": (ind.spread, 0),
    "r2": (lambda f, r: ind.r2(f, ideal=0), 1),
    "multiplicative_epsilon": (ind.multiplicative_epsilon, 0),
    "coverage": (lambda f, r: ind.coverage(r, f), 0),
    "scaled": (lambda f, r: ind.shared_scale(r).apply(f).sum(), 0),
}


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("n_obj", [2, 3])
def test_an_answer_scales_with_its_inputs(name, n_obj):
    (measure, power), (f, reference) = MEASURES[name], SETS[n_obj]
    for scale in (1e-30, 1e-20, 1e20, 1e30):
        got = float(measure(f * scale, reference * scale)) / scale**power
        assert got == pytest.approx(float(measure(f, reference)), rel=1e-4)


def test_a_far_point_hides_no_small_distance_in_a_batch_or_a_gradient():
    f = np.array([[[3e-30, 4e-30], [3e30, 4e30]], [[3, 4], [6, 8]]], "f")
    origin = np.zeros((1, 2))
    np.testing.assert_allclose(ind.igd(f, origin), [5e-30, 5], rtol=1e-6)
    np.testing.assert_allclose(ind.gd(f, origin), [2.5e30, 7.5], rtol=1e-6)
    np.testing.assert_allclose(jax.grad(ind.gd)(f[0], origin), [[0.3, 0.4]] * 2, rtol=1e-5)


@pytest.mark.parametrize(
    "scale", [[1e30, 1e-30], [1e30, 1e30, 1e-30], [1e-30, 1e-30, 1e30], [1e30, 1e30, 1e-30, 1e-30]]
)
def test_volumes_whose_sides_differ_in_scale(scale):
    f, reference = SETS[len(scale)]
    measures = (
        lambda s: ind.hypervolume(f * s, ref=1.5 * s),
        lambda s: ind.hypervolume_estimate(f * s, ref=1.5 * s, n_samples=64).value,
        lambda s: ind.hypervolume_contributions(f * s, ref=1.5 * s).max(),
        lambda s: ind.hypervolume_difference(reference * s, f * s, ref=1.5 * s),
    )
    for measure in measures:
        got = float(measure(np.array(scale))) / np.prod(scale)
        assert got == pytest.approx(float(measure(np.ones(len(scale)))), rel=1e-3)


def test_an_objective_without_a_range_is_scaled_at_any_size():
    f = np.array([[0, 1, 1e30], [1, 0, 1e30]])
    assert ind.shared_scale(f).apply(f).tolist() == [[0, 1, 0], [1, 0, 0]]


def test_above_31_objectives_there_is_only_the_estimate():
    f = np.random.default_rng(1).uniform(0, 0.2, (4, 35))

    def volume(f):  # by inclusion and exclusion
        subsets = (s for n in range(len(f)) for s in itertools.combinations(f, n + 1))
        return sum((-1) ** (len(s) + 1) * np.prod(1 - np.max(s, 0)) for s in subsets)

    for exact in (ind.hypervolume, ind.hypervolume_contributions):
        with pytest.raises(ValueError, match="at most 31 objectives; use hypervolume_estimate"):
            exact(f, ref=1)
    assert ind.hypervolume_estimate(f, ref=1).value == pytest.approx(volume(f), rel=0.03)


def test_a_dominated_point_does_not_lessen_a_contribution():
    f = [[1, 3], [2, 2], [3, 1], [2.5, 2.5]]
    assert ind.hypervolume_contributions(f, ref=4).tolist() == [1, 1, 1, 0]
