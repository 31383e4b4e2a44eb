import jax
import moocore
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.pareto.margins import best_first
from tests.algorithms.test_baselines import left_after, on_sphere


def bowls(x):
    return (x**2).sum(), ((x - 1) ** 2).sum()


BOX = {"lower": [-2] * 3, "upper": 3}
BOWLS = mo.Problem(bowls, **BOX)


def boxes(f):
    shifts, m = np.where(np.eye(len(f))[..., None], np.inf, f[:, None] - f), f.shape[1]
    limits = [
        np.where((np.delete(shifts, k, 2) <= 0).all(2), shifts[..., k], np.inf) for k in range(m)
    ]
    return np.minimum(np.min(limits, 1).T, 1.3 - f).prod(1)


def shifted_distances(f):
    return (np.linalg.norm(np.maximum(f[:, None] - f, 0), axis=2) + 9 * np.eye(len(f))).min(0)


@pytest.mark.parametrize(
    ("n_obj", "oracle"),
    [(2, lambda f: moocore.hv_contributions(f, ref=1.3)), (3, boxes), (5, shifted_distances)],
)
def test_margins_are_renewed_after_every_loss(n_obj, oracle, both_forms):
    front = on_sphere(30, n_obj)
    f, rows = np.vstack([front, front[:3] + 0.1, 0 * front[:2]]), np.arange(35)
    ranked = jax.jit(lambda f: best_first(f.T, (rows == 33) * np.float32(1), rows != 34, 12, 0.3))
    kept, n_best, is_best = ranked(f)
    left = np.array(left_after(front, 12, oracle))
    assert kept.tolist() == left[np.argsort(-oracle(front[left]))].tolist()
    assert n_best == 12 and (is_best == (rows < 30)).all()


def test_every_budget_is_spent_exactly_and_may_be_traced():
    run = jax.jit(lambda budget: mo.optimize(BOWLS, key=0, max_evals=budget))
    assert [int(run(budget).n_evals) for budget in (20, 21, 57, 1019)] == [20, 21, 57, 1019]
    assert mo.default_algorithm(BOWLS, 7).batch_size == 7


def test_the_front_is_a_good_subset_of_all_that_was_seen():
    seen = []
    problem = mo.Problem.from_host(lambda x: seen.append(bowls(x)) or seen[-1], n_obj=2, **BOX)
    x0 = np.random.default_rng(0).uniform(-2, 3, (100, 3))
    result = mo.optimize(problem, key=0, max_evals=2507, x0=x0)
    f, best = result.front.trim().f, moocore.filter_dominated(np.array(seen))
    assert len(seen) == result.n_evals == 2507 and len(best) > 2 * len(f) == 200
    assert {*map(tuple, f)} <= {*map(tuple, best)}
    assert moocore.hypervolume(f, ref=3) > 0.993 * moocore.hypervolume(best, ref=3)


def test_an_equality_written_as_a_thin_inequality_is_covered():
    problem = mo.Problem(
        lambda x: (x, [abs((x**2).sum() - 1) - 1e-4]), lower=[0, 0], upper=1, constrained=True
    )
    front = mo.optimize(problem, key=0, max_evals=20_000).front.trim()
    angles = np.sort(np.r_[0, np.arctan2(*front.f.T), np.pi / 2])
    assert not front.violation.any() and np.diff(angles).max() < 0.15


@pytest.mark.parametrize("n_obj", [1, 20])
def test_one_objective_or_many(n_obj):
    def radial(x):
        return x[:-1] / (x[:-1] ** 2).sum() ** 0.5 * (1 + 9 * abs(x[-1] - 0.37))

    problem = mo.Problem(radial, lower=np.full(n_obj + 1, 0.01), upper=1)
    front = mo.optimize(problem, key=0, max_evals=4000).front.trim()
    assert np.median(np.linalg.norm(front.f, axis=1)) < 1.05 and (len(front) > 50) == (n_obj > 1)
