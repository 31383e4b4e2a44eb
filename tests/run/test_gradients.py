"""Gradients in the protocol: their values, their cost, and what happens without any."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo

BOX = {"lower": [0.5, 0.5], "upper": 2}


class Probe(mo.Algorithm):
    """Keeps the gradients of sum(weight * output**2 / 2) at the first and last of three designs."""

    takes_gradients = True
    pop_size: int = mo.static(4)

    def init(self, key, space, first):
        return first, jnp.zeros((3, 1, space.n_var))

    def ask(self, state, progress):
        return state[0].x, state

    def wants_gradients(self, state):
        return jnp.array([True, False, True])

    def gradient_weights(self, state, row, outputs):
        return (row + 1).astype(float) * jnp.append(outputs.f, outputs.g)[None]

    def tell(self, state, evaluated, gradients):
        return evaluated.replace(x=state[0].x), gradients.slopes

    def result(self, state):
        return state[0], state[0]


def looped(fn):
    """The same function, with no reverse derivative."""
    once = lambda x: jax.lax.while_loop(lambda c: c[0] < 1, lambda c: (1, 2 * c[1]), (0, x / 2))[1]  # noqa: E731
    return lambda x: fn(once(x))


@pytest.mark.parametrize(("wrap", "cost"), [(lambda fn: fn, 1 + 3), (looped, 1 + 2 * 2)])
def test_gradients_are_those_of_the_weighted_sum_and_each_is_charged(wrap, cost):
    fn = wrap(lambda x: ([x[0] * x[1], x[0]], [x[1] - 1]))
    problem = mo.Problem(fn, **BOX, constrained=True, equality=False, maximize=[False, True])
    result = mo.optimize(problem, Probe(), key=0, max_evals=4 + 7 * cost)
    (a, b), slopes = np.asarray(result.state[0].x[:3]).T, result.state[1][:, 0]
    on_paper = np.c_[a * b * b + a, a * a * b + b - 1] * [[1], [0], [3]]
    np.testing.assert_allclose(slopes, on_paper, rtol=1e-5)
    assert result.n_evals == 4 + 3 * 2 * cost
    assert result.population.mask.tolist() == [True, False, True, False]


def test_an_algorithm_on_reals_gets_the_slope_in_a_logarithm():
    variables = {"a": mo.Real(1, 9, log=True), "n": mo.Integer(1, 3)}
    problem = mo.Problem(lambda x: [x["a"] * x["n"].astype(float)], variables=variables)
    result = mo.optimize(problem, Probe(), key=0, max_evals=16)
    f = float(result.population.f[0, 0])
    np.testing.assert_allclose(result.state[1][0, 0], [f * f, 0, 0], rtol=1e-5)


def counting(counts, factor=1.0):
    def note(kind, x):
        jax.debug.callback(lambda _: counts.update([kind]), x)
        return x

    same = jax.custom_vjp(lambda x: note("value", x))
    same.defvjp(lambda x: (note("value", x), None), lambda _, g: (factor * note("reverse", g),))
    return same


def test_the_default_hides_no_evaluation_and_no_reverse_pass():
    counts = collections.Counter()
    same = counting(counts)

    def bowls(x):
        x = same(x)
        return (x**2).sum(), ((x - 1) ** 2).sum()

    result = mo.optimize(mo.Problem(bowls, lower=np.zeros(6), upper=1), key=0, max_evals=400)
    jax.effects_barrier()
    assert result.n_evals == 400 == counts["value"] + 3 * counts["reverse"]
    assert counts["reverse"] > 20


def test_an_edited_derivative_rule_counts_at_once(tmp_path):
    def problem(factor):
        same = jax.custom_jvp(lambda x: x)
        same.defjvp(lambda x, dx: (x[0], factor * dx[0]))
        return mo.Problem(same, **BOX)

    options = {"key": 0, "max_evals": 16}
    first = mo.optimize(problem(1.0), Probe(), **options, checkpoint=tmp_path / "run.npz")
    second = mo.optimize(problem(2.0), Probe(), **options)
    assert first.state[1].any() and (second.state[1] == 2 * first.state[1]).all()
    with pytest.raises(ValueError, match="derivative"):
        mo.optimize(problem(2.0), Probe(), **options, checkpoint=tmp_path / "run.npz")


def test_without_a_derivative_only_the_default_goes_on():
    def outside(x):
        return jax.pure_callback(np.square, x, x, vmap_method="expand_dims")

    problem = mo.Problem(outside, lower=np.full(5, 0.5), upper=2)
    assert isinstance(mo.default_algorithm(problem, 200), mo.Hybrid)
    assert mo.optimize(problem, key=0, max_evals=2000).front.trim().f.max() < 0.3
    with pytest.raises(TypeError, match="Probe needs gradients, but outside has no derivative"):
        mo.optimize(problem, Probe(), key=0, max_evals=99)
    with pytest.raises(TypeError, match="runs on the host"):
        mo.optimize(mo.Problem.from_host(list, n_obj=2, **BOX), Probe(), key=0, max_evals=99)
    with pytest.raises(TypeError, match="ask/tell has none"):
        mo.AskTell(problem.space, mo.Hybrid(gradients=True))


def test_a_derivative_that_cannot_be_batched_is_none():
    same = jax.custom_vjp(lambda x: x)
    same.defvjp(lambda x: (x, None), lambda _, g: (jax.pure_callback(np.copy, g, g),))
    with pytest.raises(TypeError, match="no derivative"):
        mo.optimize(mo.Problem(same, **BOX), Probe(), key=0, max_evals=99)


def test_a_study_charges_them_too(tmp_path):
    def bowls(x, far):
        return (x**2).sum(), ((x - far) ** 2).sum()

    problems = mo.sweep(mo.Problem(bowls, **BOX, args=1.0), args=[1.0, 2.0])
    study = mo.Study(problems=problems, algorithms=[Probe()], seeds=2, max_evals=24)
    results = study.run(tmp_path, progress=False)
    assert results.table["n_evals"].tolist() == [20] * 4
