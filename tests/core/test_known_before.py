"""`when=`, `step=`, `Simplex`, `Subset` and `requires=`, on every route."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmo as mo

VARIABLES = {
    "kind": mo.Choice(["svm", "trees", "none"]),
    "kernel": mo.Choice(["rbf", "linear"], when={"kind": "svm"}),
    "gamma": mo.Real(1e-4, 10, log=True, when={"kernel": "rbf"}),
    "depth": mo.Integer(2, 9, step=3, when={"kind": ["trees", "none"]}),
    "heat": mo.Real(0.1, 1.05, step=0.1),
    "recipe": mo.Simplex(3, low=[0.1, 0, 0], high=0.7),
    "sensors": mo.Subset(5, 2),
}
SPACE, GA = mo.Space(variables=VARIABLES), mo.NSGA2(pop_size=8)


def values(x):
    chosen = (x["sensors"].astype(float) * np.arange(5).astype(x["recipe"].dtype)).sum()
    return [x["recipe"][0] + x["heat"] + chosen / 9, x["recipe"][2] + 1 / x["heat"]]


def requires(x):
    return [x["recipe"][1] - x["recipe"][0]]


def assert_can_be_made(x):
    present = {"svm": {"kernel"}, "trees": {"depth"}, "none": {"depth"}}[x["kind"]]
    present |= {"gamma"} if x.get("kernel") == "rbf" else set()
    assert x.keys() == present | {"kind", "heat", "recipe", "sensors"}
    assert x.get("depth", 2) in (2, 5, 8) and round(x["heat"], 6) in np.arange(1, 11) / 10
    assert x["recipe"].sum() == pytest.approx(1, abs=1e-5) and x["sensors"].sum() == 2
    assert max(x["recipe"][1], 0.0999) <= x["recipe"][0] and x["recipe"].max() <= 0.70001


@pytest.mark.parametrize(
    ("algorithm", "budget"),
    [(GA, 160), pytest.param(None, 24, marks=pytest.mark.xdist_group("bayesopt"))],
)
def test_a_host_function_sees_only_new_designs_that_can_be_made(algorithm, budget, tmp_path):
    seen = []
    problem = mo.Problem.from_host(
        lambda x: seen.append(x) or values(x),
        variables=VARIABLES,
        n_obj=2,
        requires=requires,
        log=tmp_path / "log",
    )
    assert mo.optimize(problem, algorithm, key=0, max_evals=budget).n_evals == len(seen) == budget
    list(map(assert_can_be_made, seen))
    assert {x["heat"] for x in seen} <= {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0}
    assert len({repr(x) for x in seen}) == budget
    table = mo.load_log(tmp_path / "log")
    assert table["kind"].tolist() == [x["kind"] for x in seen]
    assert table["depth"].isna().tolist() == ["depth" not in x for x in seen]
    np.testing.assert_allclose(table[["f1", "f2"]], list(map(values, seen)))


@pytest.mark.parametrize("algorithm", [None, mo.SMPSO(pop_size=20)])
def test_so_does_a_jax_function(algorithm):
    seen = []

    def watched(x):
        jax.debug.callback(lambda x: seen.append(x), SPACE.flatten(x))
        return values(x)

    problem = mo.Problem(watched, variables=VARIABLES, requires=requires)
    best = mo.optimize(problem, algorithm, key=0, max_evals=1000).front.trim().f.min(0)
    jax.effects_barrier()
    designs = [SPACE.unflatten(np.asarray(x)) for x in seen]
    list(map(assert_can_be_made, designs))
    unused = [x[1] for x, design in zip(seen, designs, strict=True) if "gamma" not in design]
    np.testing.assert_allclose(unused, unused[0], rtol=1e-6)
    assert best[0] < 0.15 + 0.1 + 1 / 9 + 0.05  # the first share is at least the second


def test_tables_have_empty_cells_and_read_back(tmp_path):
    x = np.asarray(SPACE.at(np.random.default_rng(0).random((30, SPACE.n_var))))
    found = mo.Problem.from_host(values, variables=VARIABLES, n_obj=2).evaluate(x)
    found.to_dataframe().to_csv(tmp_path / "table.csv", index=False)
    table = pd.read_csv(tmp_path / "table.csv")
    assert table["gamma"].notna().tolist() == (table["kernel"] == "rbf").tolist()
    lab = mo.AskTell(SPACE, GA)
    lab.tell(table)
    np.testing.assert_allclose(lab._evaluations.to_arrays()["x"], x)
    assert mo.plot.designs(found).collections
    design = SPACE.unflatten(x[0]) | {"kind": "trees", "gamma": 3.0}
    with pytest.raises(ValueError, match="depth.* exists in this design"):
        SPACE.flatten({name: value for name, value in design.items() if name != "depth"})
    assert (
        SPACE.flatten(design | {"depth": 5}) == SPACE.flatten(design | {"depth": 5, "gamma": 1})
    ).all()


def test_a_small_space_is_used_up_exactly():
    variables = {
        "on": mo.Choice([False, True]),
        "level": mo.Real(0, 1, step=0.5, when={"on": True}),
        "pair": mo.Subset(4, 2),
    }
    lab = mo.AskTell(mo.Space(variables=variables), GA, requires=lambda x: x["pair"][:2].sum() - 1)
    while not lab.done:
        lab.tell(np.ones((len(lab.ask()), 2)))
    assert lab.n_evals == (1 + 3) * (len([*itertools.combinations(range(4), 2)]) - 1)


def test_shares_are_sampled_uniformly():
    x = mo.Space(variables=mo.Simplex(4)).at(np.random.default_rng(0).random((20_000, 4)))
    np.testing.assert_allclose((x > 0.5).mean(0), 0.5**3, atol=0.01)


def test_requirements_that_leave_nothing_are_refused_at_once():
    box = {"lower": [0, 0], "upper": 1, "requires": lambda x: abs(x.sum() - 1)}
    with pytest.raises(ValueError, match="none of 20,000 random designs"):
        mo.optimize(mo.Problem.from_host(list, n_obj=2, **box), key=0, max_evals=9)
    box["requires"] = lambda x: jnp.abs(x.sum() - 3)
    with pytest.raises(ValueError, match="requires allows none"):
        mo.optimize(mo.Problem(list, **box), key=0, max_evals=99)
    with pytest.raises(TypeError, match="write a - b"):
        mo.AskTell(mo.Space([0, 0], 1), requires=lambda x: x[0] < x[1])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": mo.Real(0, 1, when={"knd": 1}), "kind": mo.Choice([1, 2])}, "did you mean 'kind'"),
        ({"a": mo.Real(0, 1, when={"kind": 3}), "kind": mo.Choice([1, 2])}, "3 is not among"),
        ({"a": mo.Real(0, 1, when={"b": 1}), "b": mo.Real(0, 1)}, "Choice or Ordinal"),
        ({"a": mo.Choice([1], when={"b": 1}), "b": mo.Choice([1], when={"a": 1})}, "circle"),
        (mo.Real(0, 1, step=0), "step must be"),
        (mo.Integer(0, 9, step=1.5), "whole number"),
        (mo.Simplex(3, low=0.4), "sum to 1"),
        (mo.Subset(3, 4), "k must be"),
    ],
)
def test_what_makes_no_sense_is_refused(variables, message):
    with pytest.raises(ValueError, match=message):
        mo.Space(variables=variables)


def test_starting_designs_must_be_of_their_kind():
    for variables, x0 in ((mo.Simplex(2), [30, 70]), (mo.Subset(3, 1), [1, 1, 0])):
        with pytest.raises(ValueError, match="row 0 of x"):
            mo.AskTell(mo.Space(variables=variables), GA).tell([1, 2], x=x0)
