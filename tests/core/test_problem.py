import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo


def two(x):
    return x[0], 1 - x[0] + x[1]


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([0, 2], [1, 1], "variable 1 .* must not exceed"),
        ([0, np.nan], [1, 1], "variable 1 .* finite"),
        ([0, 0], [np.inf, 1], "variable 0 .* finite"),
        ([0, 0], [1, 1e39], "variable 1 .* too wide"),
        ([0, 0], [1, 1, 1], "variable 2 is unmatched"),
        ({"a": 0, "b": [0, 3]}, {"a": 1, "b": [1, 1]}, r"variable 2 \(in \['b'\]\)"),
        ({"a": 0}, {"b": 1}, "structure"),
        (0, 1, "like="),
        ([], [], "at least one variable"),
    ],
)
def test_bad_bounds(lower, upper, message):
    with pytest.raises(ValueError, match=message):
        mo.Problem(two, lower=lower, upper=upper)


def test_pytree_designs():
    def fn(p, args):
        return [p["w"].sum() * args["k"], p["b"]]

    like = {"w": np.zeros((2, 2)), "b": 0.0}
    problem = mo.Problem(fn, lower=-1, upper={"w": 2, "b": 1}, like=like, args={"k": 10})
    assert problem.upper.tolist() == [1, 2, 2, 2, 2]
    x = problem.flatten({"w": np.eye(2), "b": 0.5})
    assert problem.evaluate(x).f.tolist() == [20, 0.5]
    assert problem.unflatten(np.zeros((7, 5)))["w"].shape == (7, 2, 2)


def test_constraints_signs_and_failures():
    def fn(x):
        return two(x), [x[0] - 1, jnp.sqrt(x[1]) - 1]

    options = {"constrained": True, "maximize": [False, True], "constraint_scale": [1, 4]}
    problem = mo.Problem(fn, lower=[0, -1], upper=9, **options)
    found = problem.evaluate([[[0, 0], [3, 9], [0, -1]]])
    np.testing.assert_array_equal(found.violation, [[0, 2.5, np.nan]])
    assert found.f[0, 1].tolist() == [3, 7]
    assert found.failed.tolist() == [[False, False, True]]
    assert (problem.n_var, problem.n_obj, problem.n_con) == (2, 2, 2)


@pytest.mark.parametrize(
    ("fn", "options", "message"),
    [
        (lambda x: np.sin(x), {}, "Problem.from_host"),
        (lambda x: x if x[0] > 0 else -x, {}, "Problem.from_host"),
        (lambda x: [float(x[0])], {}, "Problem.from_host"),
        (lambda x: (x, x), {}, "constrained=True"),
        (lambda x: None, {}, "array, list or tuple"),
        (lambda x: jnp.outer(x, x), {}, "vector"),
        (lambda x: x, {"constrained": True}, r"pair \(f, g\)"),
        (two, {"maximize": [True] * 3}, "3 flags but there are 2"),
    ],
)
def test_bad_functions(fn, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mo.optimize(
            mo.Problem(fn, lower=[0, 0], upper=1, **options), mo.NSGA2(), key=0, max_evals=100
        )


def test_unhashable_callables_and_methods_are_static():
    @dataclasses.dataclass
    class Model:
        weights: np.ndarray

        def __call__(self, x):
            return x * self.weights

    model = Model(np.array([2.0, 3]))
    evaluate = jax.jit(lambda p: p.evaluate(jnp.ones(2)).f)
    assert evaluate(mo.Problem(model, lower=[0, 0], upper=1)).tolist() == [2, 3]
    a, b = (mo.Problem(model.__call__, lower=[0, 0], upper=1) for _ in "ab")
    assert jax.tree.structure(a) == jax.tree.structure(b)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"popsize": 3}, "did you mean 'pop_size'"),
        ({"pop_size": 1}, "at least 2"),
        ({"pop_size": 2.5}, "whole number"),
        ({"crossover_rate": 1.5}, "at most 1"),
        ({"crossover_eta": np.nan}, "finite"),
        ({"crossover_eta": "15"}, "finite number"),
        ({"crossover_eta": [1, 2]}, "one number"),
    ],
)
def test_bad_settings(options, message):
    for make in (mo.NSGA2, mo.NSGA2().replace):
        with pytest.raises((TypeError, ValueError), match=message):
            make(**options)


def test_classes_with_the_same_fields_stay_apart():
    class Double(mo.Pytree):
        value: float

    class Triple(mo.Pytree):
        value: float

    apply = jax.jit(lambda tree: tree.value * (2 if isinstance(tree, Double) else 3))
    assert [apply(cls(value=1.0)) for cls in (Double, Triple) * 50] == [2, 3] * 50
    with pytest.raises(dataclasses.FrozenInstanceError):
        Double(value=1.0).value = 2
