"""`like=` without bounds."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Layer:
    """As an Equinox module holds them: arrays beside functions and settings."""

    weight: object
    bias: object
    activation: object
    dropout: float
    order: object


LAYER = Layer(np.array([3.0, -4.0, 0.0, 0.0]), jnp.zeros(1), jnp.tanh, 0.5, np.arange(2))


def outputs(net):
    layer = net["layer"]
    assert layer.dropout == 0.5 and layer.order is LAYER.order
    return layer.activation(layer.weight[:2]) + net["shift"]


def test_only_float_arrays_and_written_floats_are_variables():
    like = {"layer": LAYER, "shift": 1.0, "name": "net", "depth": 1}
    problem = mo.Problem(outputs, like=like)
    row = problem.flatten(like)
    assert row.tolist() == [3, -4, 0, 0, 0, 1] and np.isinf(problem.upper).all()
    back = problem.unflatten(row)
    assert (back["name"], back["depth"], back["layer"].activation) == ("net", 1, jnp.tanh)
    found = problem.evaluate([like])[0]
    np.testing.assert_allclose(found.f, np.tanh([3, -4]) + 1, atol=1e-6)
    assert found.labels.variable_names(6)[3:] == ["layer.weight[3]", "layer.bias[0]", "shift"]
    boxed = mo.Problem(list, like={"w": np.zeros(2), "activation": jnp.tanh}, lower=-1, upper=1)
    assert boxed.n_var == 2 and boxed.unflatten(np.ones(2))["activation"] is jnp.tanh


def test_the_first_designs_lie_a_step_around_the_example():
    x = mo.Space(like=LAYER).sample(jax.random.key(0), 4000)
    np.testing.assert_allclose(x.mean(0), [3, -4, 0, 0, 0], atol=0.05)
    np.testing.assert_allclose(x.std(0), 0.3 * np.array([2.5] * 4 + [5**0.5]), rtol=0.05)
    space = mo.Space(like={"a": np.ones(2), "b": 5.0}, scale={"a": 2, "b": 0})
    np.testing.assert_allclose(space.sample(jax.random.key(0), 4000).std(0), [2, 2, 0], atol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"like": [0, 0]}, "no float arrays"),
        ({"like": np.array([0, np.nan])}, "number 1"),
        ({"like": np.ones(2), "scale": -1}, "scale must be"),
        ({"like": np.ones(2), "scale": [1, 1, 1]}, "scale has shape"),
        ({"like": np.ones(2), "integer": True}, "integer needs bounds"),
        ({"like": np.ones(2), "lower": 0}, "lower= and upper="),
        ({"lower": [0], "upper": 1, "scale": 1}, "scale is for like="),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mo.Problem(list, **options)


@pytest.mark.parametrize("algorithm", [mo.NSGA2(), mo.BayesOpt()])
def test_an_algorithm_that_needs_a_box_says_so(algorithm):
    with pytest.raises(ValueError, match="bounds"):
        mo.optimize(mo.Problem(list, like=np.ones(2)), algorithm, key=0, max_evals=200)


def test_a_host_function_is_searched_far_beyond_its_first_steps():
    problem = mo.Problem.from_host(
        lambda x: [((x - end) ** 2).sum() for end in (9, 10)], like=np.ones(2), n_obj=2
    )
    x = mo.optimize(problem, key=0, max_evals=1500).front.trim().x
    assert abs(x - 9.5).max() < 0.7
