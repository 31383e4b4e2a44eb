import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.algorithms.hybrid.credit import GRADIENT, STRATEGY
from jaxmo.run import compiled, memory

N, T = 40, np.linspace(0, 1, 100)
CUBE = {"lower": np.zeros(N), "upper": 1}


def share(result, true):
    def volume(f):
        return moocore.hypervolume((f - true.min(0)) / np.ptp(true, axis=0), ref=1.1)

    return volume(result.front.trim().f) / volume(true)


def spent_on(result, kind):
    return float(result.state.credit.spent[kind] / result.state.credit.spent.sum())


def test_the_default_follows_the_problem():
    def chosen(n, max_evals, make=mo.Problem, **options):
        problem = make(list, lower=np.zeros(n), upper=1, **options)
        return type(mo.default_algorithm(problem, max_evals))

    assert chosen(4, 100) is chosen(30, 20_000) is chosen(99, 900, integer=True) is mo.Portfolio
    assert chosen(30, 2000) is chosen(31, 10**6) is chosen(2, 20_000, noisy=True) is mo.Hybrid
    on_host = [chosen(n, 5000, mo.Problem.from_host, n_obj=2) for n in (99, 100)]
    assert on_host == [mo.Portfolio, mo.Hybrid]


def test_gradients_solve_a_stiff_problem():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0].astype("f")
    stretch = np.geomspace(1, 30, N, dtype="f")

    def valleys(x):
        return [((stretch * (turn @ (x - end))) ** 2).sum() for end in (0.3, 0.6)]

    length = ((stretch * (turn @ np.full(N, 0.3))) ** 2).sum()
    true, problem = length * np.c_[T**2, (1 - T) ** 2], mo.Problem(valleys, **CUBE)
    assert share(mo.optimize(problem, key=0, max_evals=1500), true) > 0.98


def test_an_infinite_slope_at_a_bound_stops_nothing():
    problem = mo.problems.get("zdt1", n_var=N)
    assert share(mo.optimize(problem, key=0, max_evals=1000), problem.pareto_front(100)) > 0.97


@pytest.mark.parametrize(
    "seen", [lambda x: jnp.round(64 * x) / 64 + 0 * x, lambda x: x + jnp.sqrt(0 * x)]
)
def test_flat_and_undefined_slopes_lose_their_share(seen):
    problem = mo.Problem(lambda x: [((seen(x) - end) ** 2).mean() for end in (0.3, 0.6)], **CUBE)
    result = mo.optimize(problem, key=0, max_evals=8000)
    assert spent_on(result, GRADIENT) < 0.15
    assert share(result, 0.09 * np.c_[T**2, (1 - T) ** 2]) > 0.8


def test_it_does_not_trace_the_front_of_a_rounding_error():
    """In float32 cos(pi / 2) is negative, so at a corner a longer radius seems to gain."""

    def sphere(x):
        a, b = jnp.pi / 2 * x[:2]
        place = jnp.stack([jnp.sin(a), jnp.cos(a) * jnp.sin(b), jnp.cos(a) * jnp.cos(b)])
        return (1 + 5 * ((x[2:] - 0.37) ** 2).sum()) * place

    problem, true = mo.Problem(sphere, **CUBE), mo.problems.get("dtlz2").pareto_front(100)
    assert min(share(mo.optimize(problem, key=s, max_evals=5000), true) for s in range(3)) > 0.95


@pytest.mark.parametrize("equality", [False, True])
def test_constraints_with_variables_of_every_kind(equality):
    variables = {
        "w": mo.Real(0, 1, shape=N),
        "rate": mo.Real(1e-4, 1, log=True),
        "n": mo.Integer(0, 5),
        "fee": mo.Choice([0.3, 0.0, 0.1]),
    }

    def fn(x):
        free, held = x["w"].reshape(2, -1)
        rest = ((held - 0.2) ** 2).mean() + (jnp.log10(x["rate"]) + 3) ** 2 + x["fee"]
        rest += 0.05 * abs(x["n"] - 2).astype(float)
        return [((free - end) ** 2).mean() + rest for end in (0.2, 0.7)], [0.7 - held.mean()]

    problem = mo.Problem(fn, variables=variables, constrained=True, equality=equality)
    result = mo.optimize(problem, key=0, max_evals=6000)
    best = problem.unflatten(mo.pick(result).x)
    assert share(result, 0.25 + 0.25 * np.c_[T**2, (1 - T) ** 2]) > 0.95
    assert (best["n"], best["fee"]) == (2, 0) and best["w"][N // 2 :].mean() > 0.7 - 2e-4


def test_without_gradients_the_strategy_takes_a_network_far_from_its_start():
    like = {"w": jnp.full((10, 12), 0.5), "act": jnp.tanh}

    def fn(net):
        return [((jax.lax.stop_gradient(net["w"]) - end) ** 2).mean() for end in (2, 3)]

    result = mo.optimize(mo.Problem(fn, like=like), key=0, max_evals=20_000)
    assert result.state.descent is None and spent_on(result, STRATEGY) > 0.15
    assert share(result, np.c_[T**2, (1 - T) ** 2]) > 0.8


@pytest.mark.parametrize("noisy", [False, True])
def test_the_state_of_a_large_network_is_small(noisy):
    problem = mo.Problem(
        lambda w, *key: (w[:2], w[2:3]), like=np.ones(100_000), noisy=noisy, constrained=True
    )
    shapes = compiled.prepared(problem, mo.default_algorithm(problem, 1000))[1]
    assert memory.n_bytes(shapes.run) < 150e6
