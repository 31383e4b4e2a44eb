"""Every algorithm on every kind of variable; repairs; and no design paid for twice."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.algorithms import ALGORITHMS
from tests import examples

REALS = {
    "share": mo.Real(0, 1),
    "rate": mo.Real(1e-8, 1, log=True),
    "count": mo.Integer(1, 1000, log=True),
    "size": mo.Ordinal([1, 2, 4, 8, 16]),
    "metal": mo.Choice(list("abcdef")),
    "flags": mo.Bits(5),
}


def planted(x):
    wrong = [x["metal"] != 2, *~x["flags"]]
    if "order" in x:
        wrong += [*(x["order"] != jnp.arange(4))]
    miss = jnp.stack(wrong).astype(float).sum() + abs(jnp.log10(x["rate"]) + 6) / 3
    miss += abs(jnp.log10(x["count"].astype(float)) - 1)
    miss += abs(jnp.log2(x["size"].astype(float)) - 2)
    return [x["share"] + miss, 1 - x["share"] + miss]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.thorough] * (name not in examples.FIRST_OF_A_KIND))
        for name in ALGORITHMS
        if name == "smpso" or name[-3:] not in ("pso", "opt")
    ],
)
def test_a_mixture_of_all_kinds(name):
    algorithm = examples.algorithm(name)
    problem = mo.Problem(planted, variables=REALS | {"order": mo.Permutation(4)})
    if not algorithm.takes_every_kind:
        with pytest.raises(ValueError, match="cannot take the permutation.*'order'.*NSGA2"):
            mo.optimize(problem, algorithm, key=0, max_evals=1000)
        problem = mo.Problem(planted, variables=REALS)
    result = mo.optimize(problem, algorithm, key=0, max_evals=4000)
    front, population = result.front.trim(), result.population.trim()
    for rows in (front, population):
        mo.core.designs.as_rows(rows, problem.space, problem.labels, "x")  # raises if invalid
        np.testing.assert_allclose(problem.evaluate(rows.x).f, rows.f, atol=1e-5)
    miss = (front.f.sum(1).min() - 1) / 2
    assert miss > 0.5 if name == "randomsearch" else miss < 0.5, miss


def test_a_swarm_returns_the_exact_designs_of_a_log_scale():
    seen = set()

    def simulate(x):
        seen.add(x)
        return [x, -x]

    problem = mo.Problem.from_host(simulate, variables=mo.Real(1e-5, 0.1, log=True), n_obj=2)
    x = mo.optimize(problem, mo.SMPSO(pop_size=10), key=0, max_evals=50, x0=[3e-4]).front.trim().x
    assert set(x[:, 0]) == seen and 3e-4 in seen and 1e-5 <= min(seen) <= max(seen) <= 0.1


def at_most(x, limit):
    return x & (x.cumsum() <= limit)


@pytest.mark.parametrize("route", ["jax", "host", "ask/tell"])
def test_the_repaired_design_is_the_one_kept(route):
    def count(x, _=None):
        return [-x[:5].sum(), -x[5:].sum()]

    options, ga = {"variables": mo.Bits(10), "repair": at_most, "args": 3}, mo.NSGA2(pop_size=10)
    if route == "ask/tell":
        lab = mo.AskTell(
            mo.Space(variables=mo.Bits(10)), ga, max_evals=100, repair=lambda x: at_most(x, 3)
        )
        while not lab.done:
            lab.tell([count(x) for x in lab.ask()])
        result = lab.result()
    else:
        problem = (
            mo.Problem(count, **options)
            if route == "jax"
            else mo.Problem.from_host(count, n_obj=2, **options)
        )
        assert problem.evaluate(np.ones(10)).x.tolist() == [1] * 3 + [0] * 7
        result = mo.optimize(problem, ga, key=0, max_evals=100)
    assert result.population.x.sum(1).max() == 3
    assert result.front.trim().f.tolist()[:3] == [[-3, 0], [-2, -1], [-1, -2]]


SMALL = [mo.Integer(-1, 1), mo.Choice(["ab", "c"]), mo.Bits(1), mo.Permutation(3)]


def counted(calls, **options):
    def simulate(x):
        calls.append((x[0], x[1], *x[2], *x[3]))
        return [x[0] + x[3][0], len(x[1]) - x[0]]

    return mo.Problem.from_host(simulate, variables=SMALL, n_obj=2, **options)


def test_no_design_is_asked_for_twice_while_others_remain(tmp_path):
    calls, ga = [], mo.NSGA2(pop_size=8)
    for budget in (32, 80):
        mo.optimize(counted(calls), ga, key=0, max_evals=budget, checkpoint=tmp_path / "run")
    assert calls.pop(32) in calls[:32]  # the check of the checkpoint
    assert len(calls) == len(set(calls)) == 72
    whole, noisy = [], []
    mo.optimize(counted(whole), ga, key=0, max_evals=80)
    mo.optimize(counted(noisy, noisy=True), ga, key=0, max_evals=72)
    assert whole == calls and len(set(noisy)) < 60


def test_known_designs_and_repairs_count_as_seen():
    calls = []
    problem = counted(calls, repair=lambda x: [abs(x[0]), *x[1:]])
    rows = [[0, 0, 0, *order] for order in itertools.permutations(range(3))]
    known = problem.evaluate(rows)
    mo.optimize(problem, mo.NSGA2(pop_size=8), key=0, max_evals=56, evaluated=known)
    assert len(set(calls[:48])) == 48


def test_a_noisy_function_s_repeats_are_each_logged_and_replayed(tmp_path):
    rng = np.random.default_rng(0)
    problem = mo.Problem.from_host(
        lambda x: rng.random(2),
        variables=mo.Bits(1),
        n_obj=2,
        noisy=True,
        log=tmp_path / "log",
        version=1,
    )
    first, again = (problem.evaluate([[1], [1]]).f for _ in range(2))
    assert (first == again).all() and (first[0] != first[1]).all()


def test_the_compiled_loop_keeps_a_small_space_s_population_distinct():
    def bowls(x):
        return [((x - 2) ** 2).sum(), ((x - 6) ** 2).sum()]

    problem = mo.Problem(bowls, variables=mo.Integer(0, 9, shape=3))
    result = mo.optimize(problem, mo.NSGA2(pop_size=40), key=0, max_evals=2000)
    assert len(np.unique(result.population.x, axis=0)) >= 34 and result.front.mask.sum() == 13
