"""UF against pygmo, MW against pymoo, and bbob-biobj against COCO's own code."""

import contextlib
import re
from pathlib import Path

import jax
import moocore
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.problems import coco

pytestmark = pytest.mark.usefixtures("x64")
evaluate = jax.jit(mo.Problem.evaluate)


def designs(problem, n=20):
    u = np.random.default_rng(0).uniform(0.001, 0.999, (n, problem.n_var))
    return problem.lower + u * (problem.upper - problem.lower)


@pytest.mark.parametrize("k", range(1, 11))
def test_uf(k):
    import pygmo

    n_var = 30 if k % 2 else 8
    ours, theirs = (
        mo.problems.get(f"uf{k}", n_var=n_var),
        pygmo.problem(pygmo.cec2009(k, False, n_var)),
    )
    np.testing.assert_array_equal([ours.lower, ours.upper], theirs.get_bounds())
    x = designs(ours)
    np.testing.assert_allclose(evaluate(ours, x).f, [theirs.fitness(row) for row in x], rtol=1e-10)


@pytest.mark.parametrize("k", [1, 4, 5, 6, 7, 8, 9])
def test_the_true_front_of_uf_is_that_of_its_optimal_designs(k):
    problem, j = mo.problems.get(f"uf{k}", n_var=5), np.arange(1, 6)
    if k < 8:
        t = np.linspace(0, 1, 2001)[:, None] ** (5 if k == 7 else 2 if k == 1 else 1)
        x = np.hstack([t, np.sin(6 * np.pi * t + j[1:] * np.pi / 5)])
    else:
        t = np.indices((81, 81)).reshape(2, -1).T / 80
        x = np.hstack([t, 2 * t[:, 1:] * np.sin(2 * np.pi * t[:, :1] + j[2:] * np.pi / 5)])
    found, front = np.asarray(evaluate(problem, x).f), problem.pareto_front(300)
    assert moocore.igd(found, ref=front) < 0.01
    assert moocore.epsilon_additive(front, ref=found) < 0.06


@pytest.mark.parametrize(
    ("k", "sizes"), [*((k, {}) for k in range(1, 15)), *((k, {"n_obj": 5}) for k in (4, 8, 14))]
)
def test_mw(k, sizes):
    from pymoo.problems import get_problem

    ours, theirs = mo.problems.get(f"mw{k}", **sizes), get_problem(f"mw{k}", **sizes)
    np.testing.assert_allclose([ours.lower, ours.upper], theirs.bounds())
    at = evaluate(ours, x := designs(ours))
    np.testing.assert_allclose(
        np.hstack([at.f, at.g]), np.hstack(theirs.evaluate(x)), rtol=1e-8, atol=1e-9
    )


@pytest.mark.parametrize("k", [1, 2, 3, 6, 12])
def test_the_true_front_of_mw_matches_pymoo_s_formula(k):
    from pymoo.problems import get_problem

    ours = mo.problems.get(f"mw{k}").pareto_front(200)
    theirs = moocore.filter_dominated(get_problem(f"mw{k}").pareto_front())
    assert moocore.igd(ours, ref=theirs) < 0.005 and moocore.igd_plus(theirs, ref=ours) < 0.01


def assert_equals_coco(suite, function, n_var, instance):
    theirs = suite.get_problem_by_function_dimension_instance(function, n_var, instance)
    ours = mo.problems.get("bbob_biobj", function=function, instance=instance, n_var=n_var)
    optima = ours.args["objectives"]["optimum"]
    x = np.vstack([designs(ours, 4), optima, optima + 0.01])
    f = evaluate(ours.replace(name="bbob"), x).f
    np.testing.assert_allclose(f, [theirs(row) for row in x], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("n_var", "instances"), [(2, [1, 2, 9, 15]), (10, [3]), (40, [7])])
def test_bbob_biobj(n_var, instances, compilations):
    import cocoex

    for instance in instances:
        suite = cocoex.Suite("bbob-biobj", f"instances:{instance}", f"dimensions:{n_var}")
        for function in range(1, 56):
            assert_equals_coco(suite, function, n_var, instance)
    assert len(compilations) == 1


@pytest.mark.parametrize("instance", [16, 32])
def test_bbob_biobj_past_the_tabled_instances(instance):
    import cocoex

    # COCO checks a new pair on every problem of the suite, for minutes unless it is filtered.
    suite = cocoex.Suite("bbob-biobj", f"instances:{instance}", "dimensions:2 function_indices:12")
    assert_equals_coco(suite, 12, 2, instance)


@pytest.mark.parametrize("spread", [0.2, 30], ids=["inside", "outside"])
def test_the_shortfall_is_coco_s(spread, tmp_path):
    import cocoex

    ours = mo.problems.get("bbob_biobj", function=12, instance=2, n_var=5)
    x = ours.args["objectives"]["optimum"].mean(0) + spread * np.random.default_rng(0).normal(
        size=(30, 5)
    )
    with contextlib.chdir(tmp_path):
        suite = cocoex.Suite("bbob-biobj", "instances:2", "dimensions:5")
        theirs = suite.get_problem(11, observer := cocoex.Observer("bbob-biobj", ""))
        f = np.array([theirs(row) for row in x])
        theirs.free()
        text = next(Path(observer.result_folder).glob("*.info")).read_text()
    told = float(re.findall(r"\|(\S+)", text)[0])
    assert coco.reference(ours).shortfall(f) == pytest.approx(told, rel=0.05)
    assert coco.reference(mo.problems.get("bbob_biobj", n_var=7)) is None


# As evomo 0.3.1 gives them at 103 variables, each from 0.2 to 0.7 of its upper bound in turn.
LSMOP = [
    [0.08218879, 3.59629, 69.30099],
    [0.04638432, 0.2364149, 0.9791596],
    [0.559917, 6354.858, 77.37101],
    [0.09169193, 0.1760284, 3.752928],
    [35.36973, 18.77037, 10.46283],
    [3132.107, 18040.52, 18530.17],
    [45760.22, 15259.02, 1.235144],
    [26.86244, 8.92454, 0.3496649],
    [0.2, 0.204902, 137.0979],
]


@pytest.mark.parametrize("k", range(1, 10))
def test_lsmop(k):
    problem = mo.problems.get(f"lsmop{k}", n_var=103)
    found = evaluate(problem, problem.upper * np.linspace(0.2, 0.7, 103))
    np.testing.assert_allclose(found.f, LSMOP[k - 1], rtol=2e-6)
