"""A result claims only what is true."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.report.run import _summary
from tests.study.small import Shrink

SMALL, BOX = Shrink(pop_size=8), {"lower": [0, 0], "upper": 1}


def hopeless(x):
    return [x[0], 1 - x[0]], [1 + x[0]]


@pytest.mark.parametrize("algorithm", [SMALL, mo.SMPSO(pop_size=8)], ids=["Shrink", "SMPSO"])
def test_with_nothing_feasible_the_front_is_empty(algorithm):
    seen = []
    problem = mo.Problem.from_host(
        lambda x: (seen.append(1 + x[0]), hopeless(x))[1], n_obj=2, n_con=1, **BOX
    )
    result = mo.optimize(problem, algorithm, key=0, max_evals=80)
    assert not result.front.mask.any() and np.isnan(result.front.f).all()
    assert result.population.trim().violation.min() == min(seen)
    assert f"no feasible design, least violation {min(seen):.3g}" in repr(result)


def test_a_compiled_run_with_nothing_feasible_stalls_and_is_counted(tmp_path):
    problem = mo.Problem(hopeless, constrained=True, **BOX)
    result = mo.optimize(problem, mo.NSGA2(pop_size=8), key=0, max_evals=8000, stall_evals=80)
    assert not result.front.mask.any() and result.stop_reason == "stalled"
    assert result.population.least_violation() < 1.01
    table = mo.Study(problems=problem, algorithms=SMALL, seeds=1, max_evals=8).run(tmp_path).table
    assert table[["status", "front_size"]].values.tolist() == [["infeasible", 0]]


def test_invalid_traced_numbers_give_no_front():
    def run(max_evals, upper):
        problem = mo.Problem(lambda x: x, lower=[0, 0], upper=upper)
        return mo.optimize(problem, SMALL, key=0, max_evals=max_evals)

    runs = jax.jit(jax.vmap(run))(jnp.array([16, 7, 16, 16]), jnp.array([1, 1, -1, jnp.nan]))
    assert runs.stop_reason.tolist() == ["budget", "invalid", "invalid", "invalid"]
    assert runs.n_evals.tolist() == [16, 0, 0, 0]
    assert runs.front.mask.any(1).tolist() == [True, False, False, False]


def test_a_run_that_goes_on_says_so(tmp_path):
    known = mo.Solutions.of(np.full((3, 2), 0.5) * [[1], [0.5], [0.2]], [[1, 2], [2, 1], [3, 3]])
    lab = mo.AskTell(mo.Space(**BOX), mo.NSGA2(pop_size=8), max_evals=2 + 3, evaluated=known)
    lab.tell([[9, 9], None], x=lab.ask(2))
    lab.save(tmp_path / "lab")
    assert lab.result().stop_reason == mo.load_checkpoint(tmp_path / "lab").stop_reason == "running"
    assert _summary(lab.result()) == (
        "2 designs on the front, from 2 evaluations, of which 1 failed, and 3 results that were "
        "known before. The run goes on."
    )
    reasons, problem = [], mo.Problem(lambda x: x, **BOX)
    mo.optimize(
        problem, SMALL, key=0, max_evals=24, callback=lambda r: reasons.append(r.stop_reason)
    )
    assert reasons == ["running", "running", "budget"]


@pytest.mark.parametrize("name, n_obj", [("dtlz5", 4), ("dtlz6", 4), ("wfg3", 3)])
def test_a_part_of_a_front_is_no_true_front(name, n_obj):
    assert mo.problems.get(name, n_obj=n_obj - 1).pareto_front(9).shape == (9, n_obj - 1)
    with pytest.raises(ValueError, match="not known"):
        mo.problems.get(name, n_obj=n_obj).pareto_front()


def test_coco_s_placeholders_are_not_used():
    with pytest.raises(ValueError, match="instance must be at most 100"):
        mo.problems.get("bbob_biobj", instance=101)
    problem = mo.problems.get("bbob_biobj", instance=11, n_var=2)
    with pytest.raises(ValueError, match="instances 1 to 10"):
        mo.Study(problems=problem, algorithms=SMALL, seeds=1, max_evals=8, indicators=["shortfall"])


def test_directions_can_be_made_while_tracing():
    made = jax.jit(lambda: mo.pareto.energy_directions(2, 3, n_steps=2))()
    np.testing.assert_allclose(np.sort(made[:, 0]), [0, 0.5, 1], atol=0.11)
