import jax
import moocore
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.kernels.forms import forms_for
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


ORACLES = pytest.mark.parametrize(
    ("n_obj", "oracle"),
    [(2, lambda f: moocore.hv_contributions(f, ref=1.3)), (3, boxes), (5, shifted_distances)],
)


def thinned(front, n):
    """With three dominated rows, an infeasible and a masked one behind it."""
    f, rows = np.vstack([front, front[:3] + 0.1, 0 * front[:2]]), np.arange(len(front) + 5)
    excess, mask = (rows == rows[-2]) * np.float32(1), rows != rows[-1]
    kept, n_best, is_best = jax.jit(lambda f: best_first(f.T, excess, mask, n, 0.3))(f)
    assert n_best == len(set(kept.tolist())) == n and (is_best == (rows < len(front))).all()
    return np.asarray(kept)


@ORACLES
def test_a_cpu_drops_the_least_worth_one_at_a_time(n_obj, oracle):
    front = on_sphere(30, n_obj)
    with forms_for("cpu"):
        assert sorted(thinned(front, 12)) == sorted(left_after(front, 12, oracle))


@ORACLES
def test_the_order_is_by_worth(n_obj, oracle, both_forms):
    front = on_sphere(30, n_obj)
    assert thinned(front, 30).tolist() == np.argsort(-oracle(front)).tolist()


@ORACLES
def test_a_gpu_s_rounds_keep_nearly_the_same_rows_and_no_copies(n_obj, oracle):
    front = on_sphere(110, n_obj)
    with forms_for("gpu"):
        kept = thinned(np.vstack([front, front[:5] + 1e-6 * np.eye(n_obj)[[0]] - 1e-6 / 2]), 100)
    kept = set(np.where(kept >= 110, kept - 110, kept).tolist())
    assert len(kept) == 100 and len(kept - set(left_after(front, 100, oracle))) <= 2


@pytest.mark.parametrize("n_obj", [2, 5])
def test_any_number_of_copies_leave_before_a_distinct_row(n_obj, both_forms):
    front = on_sphere(20, n_obj)
    f = np.vstack([front, np.tile(front[3], (20, 1))])
    kept = jax.jit(lambda f: best_first(f.T, np.zeros(40), np.ones(40, bool), 20, 0.3)[0])(f)
    assert {*map(tuple, f[kept])} == {*map(tuple, front)}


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


def test_an_equality_written_as_a_thin_inequality_is_covered(both_forms):
    problem = mo.Problem(
        lambda x: (x, [abs((x**2).sum() - 1) - 1e-4]), lower=[0, 0], upper=1, constrained=True
    )
    runs = mo.optimize_many(problem, seeds=5, max_evals=20_000)
    fronts = [runs[seed].front.trim() for seed in range(5)]
    gaps = [np.diff(np.sort(np.r_[0, np.arctan2(*each.f.T), np.pi / 2])).max() for each in fronts]
    assert not any(each.violation.any() for each in fronts) and np.median(gaps) < 0.15


@pytest.mark.parametrize("n_obj", [1, 20])
def test_one_objective_or_many(n_obj):
    def radial(x):
        return x[:-1] / (x[:-1] ** 2).sum() ** 0.5 * (1 + 9 * abs(x[-1] - 0.37))

    problem = mo.Problem(radial, lower=np.full(n_obj + 1, 0.01), upper=1)
    front = mo.optimize(problem, key=0, max_evals=4000).front.trim()
    assert np.median(np.linalg.norm(front.f, axis=1)) < 1.05 and (len(front) > 50) == (n_obj > 1)
