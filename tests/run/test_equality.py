"""Equality constraints leave the front whole."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from tests.reference import assert_same

T = np.linspace(0, 1, 200)
QUARTER = np.column_stack([np.cos(T * np.pi / 2), np.sin(T * np.pi / 2)])
BOX = {"lower": [0, 0], "upper": 1, "equality": True}


def circle(x):
    return x, [(x**2).sum() - 1]


def covered(result, true_front):
    front = result.front.trim()
    gaps = np.linalg.norm(true_front[:, None] - front.f[front.violation == 0], axis=-1)
    return (gaps.min(1, initial=np.inf) < 0.03).mean()


@pytest.mark.parametrize(
    "algorithm",
    [mo.NSGA2(), mo.SMPSO(), pytest.param(mo.PAES(), marks=pytest.mark.thorough)],
    ids=lambda a: type(a).__name__,
)
def test_a_circle_is_covered(algorithm):
    problem = mo.Problem(circle, **BOX, constrained=True)
    assert covered(mo.optimize(problem, algorithm, key=0, max_evals=10_000), QUARTER) >= 0.9


def test_two_curved_equalities_beside_an_inequality():
    def curve(x):
        rest = ((x[4:] - 0.5) ** 2).sum()
        g = [x[1] - (1 - x[0]) ** 2, x[0] - 0.8, 10 * (jnp.sin(x[2]) + x[3] ** 2 - x[0])]
        return [x[0] + rest, x[1] + rest], g

    problem = mo.Problem(
        curve, lower=np.zeros(8), upper=1, constrained=True, equality=[True, False, True]
    )
    result = mo.optimize(problem, mo.NSGA2(), key=0, max_evals=20_000)
    assert covered(result, np.column_stack([0.8 * T, (1 - 0.8 * T) ** 2])) >= 0.9


def test_a_host_function_pays_for_each_try_once_and_resumes(tmp_path):
    calls = []
    problem = mo.Problem.from_host(
        lambda x: (calls.append(tuple(x)), circle(x))[1], n_obj=2, n_con=1, **BOX
    )
    whole = mo.optimize(problem, mo.NSGA2(), key=0, max_evals=2000)
    assert 1900 < whole.n_evals == len(calls) <= 2000 and covered(whole, QUARTER) >= 0.9
    assert len(set(calls)) > 0.8 * len(calls)
    for budget in (350, 2000):
        part = mo.optimize(
            problem, mo.NSGA2(), key=0, max_evals=budget, checkpoint=tmp_path / "run"
        )
    assert_same(part, whole)

    lab = mo.AskTell(problem.space, mo.NSGA2(), max_evals=2000, equality=True)
    while not lab.done:
        x = lab.ask()
        lab.tell(x, [circle(row)[1] for row in x])
    assert_same(lab.result(), whole)
