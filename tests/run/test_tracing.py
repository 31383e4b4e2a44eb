"""A run computes what the user's code says now, whatever ran before it."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from tests.study.small import Shrink

SMALL, BOX, NOW = Shrink(pop_size=8), {"lower": [0, 0], "upper": 1}, {"value": 0.0}


def run(problem, algorithm=SMALL, **options):
    return mo.optimize(problem, algorithm, key=0, max_evals=16, **options)


def line(x, base=0.0):
    return base + jnp.stack([x[0], 1 - x[0]])


def in_a_scan(x):
    return jax.lax.scan(lambda f, _: (f + NOW["value"], None), line(x), length=1)[0]


def in_a_branch(x):
    return jax.lax.cond(x[0] < 2, lambda: line(x, NOW["value"]), lambda: line(x))


@pytest.mark.parametrize("fn", [lambda x: line(x, NOW["value"]), in_a_scan, jax.jit(in_a_branch)])
def test_a_changed_global_counts_for_the_same_problem_object(fn):
    problem = mo.Problem(fn, **BOX)
    for NOW["value"] in (0.0, 50.0):
        for found in (run(problem).front.trim(), problem.evaluate([[0.25, 0.5]])):
            np.testing.assert_allclose(np.sum(found.f, 1), 1 + 2 * NOW["value"], rtol=1e-6)


def test_new_data_and_a_new_lambda_compile_nothing(compilations):
    data = np.zeros(2, np.float32)
    first = run(mo.Problem(lambda x: line(x, data), **BOX)).front.trim().f
    compilations.clear()
    data[:] = 3, 4
    second = run(mo.Problem(lambda x: line(x, data), **BOX))
    assert not compilations
    np.testing.assert_allclose(second.front.trim().f, first + data[None], rtol=1e-6)


def test_a_checkpoint_belongs_to_the_captured_data(tmp_path):
    data = np.zeros(2, np.float32)
    problem = mo.Problem(lambda x: line(x, data), **BOX)
    run(problem, checkpoint=tmp_path / "run.npz")
    data[1] = 1
    with pytest.raises(ValueError, match="objective function"):
        run(problem, checkpoint=tmp_path / "run.npz")


def test_target_and_record_are_read_afresh():
    def is_met(result):
        return result.n_evals >= NOW["value"]

    def record(result):
        return jnp.float32(NOW["value"])

    for NOW["value"], reason in ((8, "target"), (99, "budget")):
        result = run(mo.Problem(line, **BOX), target=is_met, record=record, n_records=2)
        assert (result.stop_reason, result.history.values[-1]) == (reason, NOW["value"])


class Fixed(Shrink):
    def ask(self, state, progress):
        return jnp.full((self.pop_size, 2), NOW["value"]), state


class ToNow(mo.operators.Variation):
    n_parents, kinds = 1, ["numbers"]

    def __call__(self, key, parents, space):
        return jnp.full_like(parents[0], NOW["value"])


def test_the_user_s_algorithm_is_read_afresh_by_every_driver(tmp_path, host_runs_repeat):
    problem, host = mo.Problem(line, **BOX), mo.Problem.from_host(list, n_obj=2, **BOX)
    algorithm = Fixed(pop_size=8)
    study = mo.Study(
        problems={"p": problem},
        algorithms={"a": algorithm},
        seeds=1,
        max_evals=16,
        indicators=["onvg"],
    )
    for NOW["value"] in (0.25, 0.75):
        many = mo.optimize_many(problem, algorithm, seeds=2, max_evals=16)
        for result in (run(problem, algorithm), run(host, algorithm), many):
            assert np.unique(result.population.x).tolist() == [NOW["value"]]
        with warnings.catch_warnings(action="ignore"):
            assert study.run(tmp_path).fronts("p", "a")[0][0, 0] == NOW["value"]


def test_the_user_s_operator_is_read_afresh():
    for NOW["value"] in (0.25, 0.75):
        lab = mo.AskTell(mo.Space(**BOX), mo.NSGA2(pop_size=8, variation=ToNow()), noisy=True)
        lab.tell(lab.ask())
        assert (lab.ask() == NOW["value"]).all(1).any()


@pytest.mark.parametrize("wrapped", [jax.jit, jax.checkpoint, lambda fn: fn])
def test_a_float64_array_may_be_edited_in_place_while_another_trace_holds_it(wrapped):
    data = np.zeros(2)
    problem = mo.Problem(wrapped(lambda x: line(x, data)), **BOX)
    held = jax.make_jaxpr(problem.fn)(np.zeros(2, np.float32))
    for data[0] in (0, 7, 1 + 2**-40):
        assert problem.evaluate([0, 0]).f.tolist() == [np.float32(data[0]), 1]
    with jax.enable_x64(True):
        assert problem.evaluate([0, 0]).f.tolist() == [1 + 2**-40, 1]
    del held
