"""Variables of every kind reach the function, and come back, in the user's own terms."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmo as mo

MIXED = {
    "length": mo.Real(1.0, 8.0, unit="m"),
    "fouling": mo.Real(1e-5, 1e-2, log=True),
    "passes": mo.Integer(1, 8),
    "diameter": mo.Ordinal([12.7, 15.9, 19.1], unit="mm"),
    "material": mo.Choice(["steel", "copper", "=titanium"]),
    "parts": (mo.Bits(2), mo.Permutation(3)),
}
DESIGN = {
    "length": 2.5,
    "fouling": 3e-4,
    "passes": 3,
    "diameter": 15.9,
    "material": "copper",
    "parts": ([True, False], [2, 0, 1]),
}
ROW = [1, 3e-4, 2.5, 1, 1, 0, 2, 0, 1, 3]


def simulate(x):
    return [x["length"] * x["diameter"], len(x["material"]) / x["length"]], [x["passes"] - 6]


HOST = mo.Problem.from_host(
    simulate, variables=MIXED, n_obj=2, n_con=1, constraint_names=["velocity"]
)


def test_a_host_function_gets_the_very_values():
    assert HOST.flatten(DESIGN).tolist() == ROW
    design = HOST.unflatten(np.array(ROW))
    assert [part.tolist() for part in design.pop("parts")] == list(DESIGN["parts"])
    assert {k: (type(v), v) for k, v in design.items()} == {
        k: (type(DESIGN[k]), DESIGN[k]) for k in design
    }
    assert HOST.unflatten(np.array([ROW] * 2))["material"].tolist() == ["copper"] * 2
    things = [np.sin, (1, 2), None, {"a": 1}, True, 1, 2**60]
    space = mo.Space(variables=[mo.Choice(things)])
    for i, thing in enumerate(things):
        assert space.unflatten([i])[0] is thing and space.flatten([thing]) == i


def test_a_jax_function_gets_numbers_or_indices():
    got = jax.jit(HOST.unflatten)(jnp.array(ROW))
    kinds = jax.tree.map(lambda a: a.dtype.kind, got)
    assert kinds.pop("parts") == ("b", "i") and kinds.pop("passes") == kinds.pop("material") == "i"
    assert kinds == dict.fromkeys(["length", "fouling", "diameter"], "f")
    assert (got["diameter"], got["material"]) == (np.float32(15.9), 1)
    np.testing.assert_allclose(jax.jit(HOST.flatten)(got), ROW, rtol=1e-6)
    space = mo.Space(
        variables=[mo.Ordinal([8, 16]), mo.Choice([0.5, 2]), mo.Ordinal([3, 5, 7], shape=2)]
    )
    listed = jax.jit(space.unflatten)(jnp.array([1.0, 0, 2, 0]))
    assert [a.tolist() for a in listed] == [16, 0.5, [7, 3]] and listed[0].dtype.kind == "i"


def test_samples_are_uniform_in_each_kind_s_own_way():
    x = np.asarray(HOST.space.sample(jax.random.key(0), 6000))
    assert np.mean(x[:, 1] < 1e-4) == pytest.approx(1 / 3, abs=0.03)
    for columns, n in (([0], 3), ([3], 3), ([4, 5], 4), ([6, 7, 8], 6), ([9], 8)):
        counts = np.unique(x[:, columns], axis=0, return_counts=True)[1]
        np.testing.assert_allclose(counts, np.full(n, 6000 / n), rtol=0.15)
    counts = np.asarray(
        mo.Space(variables=mo.Integer(1, 99, log=True)).sample(jax.random.key(0), 6000)
    )
    assert np.mean(counts < 10) == pytest.approx(0.5, abs=0.03) and counts.max() == 99


def test_tables_starting_designs_and_checkpoints_speak_the_user_s_values(tmp_path):
    ga, path = mo.NSGA2(pop_size=4), tmp_path / "run.npz"
    first = mo.optimize(HOST, ga, key=0, max_evals=4, x0=[DESIGN], checkpoint=path)
    table = first.population.to_dataframe()
    row = table.iloc[0]
    assert (row["material"], row["diameter"], row["parts.0[0]"], row["velocity"]) == (
        "copper",
        15.9,
        True,
        -3,
    )
    assert table.attrs["units"] == {"diameter": "mm", "length": "m"}
    pd.testing.assert_frame_equal(mo.load_checkpoint(path).population.to_dataframe(), table)
    table.to_csv(tmp_path / "t.csv")
    saved = pd.read_csv(tmp_path / "t.csv")
    again = mo.optimize(HOST, ga, key=1, max_evals=4, x0=saved)
    np.testing.assert_array_equal(again.population.x, first.population.x)
    best = mo.Solutions.of([DESIGN], [[-1, -1]], [[0]])
    for known in (best, saved[:1].assign(f1=-1, f2=-1)):
        front = mo.optimize(HOST, ga, key=0, max_evals=4, evaluated=known).front.trim()
        assert front.x.tolist() == [ROW]
    texts = {text.get_text() for text in mo.plot.designs(first.population).texts}
    assert {"copper", "15.9", "True"} <= texts


def test_a_stored_index_is_never_read_with_another_catalogue(tmp_path):
    def run(values, **options):
        problem = mo.Problem.from_host(
            lambda x: [len(x), 1],
            variables=mo.Choice(values),
            n_obj=2,
            log=options.pop("log", None),
        )
        return mo.optimize(problem, mo.NSGA2(pop_size=2), key=0, max_evals=2, **options)

    for kind in ("log", "checkpoint"):
        run(["a", "bb"], **{kind: tmp_path / kind})
        with pytest.raises(ValueError, match="catalogue|bounds"):
            run(["bb", "a"], **{kind: tmp_path / kind})


@pytest.mark.parametrize(
    ("variable", "options", "cause"),
    [
        (mo.Choice([]), {}, "empty"),
        (mo.Ordinal("abc"), {}, "a list"),
        (mo.Choice([1, 2, 1]), {}, "twice"),
        (mo.Choice(range(2000)), {}, "at most 1000"),
        (mo.Real(0, 1, log=True), {}, "log scale"),
        (mo.Integer(-1, 5, log=True), {}, "log scale"),
        (mo.Real(2, 1), {}, "must not exceed"),
        (mo.Integer(0.2, 0.8), {}, "no integer"),
        (mo.Bits(0), {}, "at least 1"),
        (mo.Permutation(10**12), {}, "at most"),
        (3.5, {}, "no variable"),
        (mo.Real(0, 1), {"lower": 0}, "leave out lower"),
    ],
)
def test_a_bad_declaration_is_named(variable, options, cause):
    with pytest.raises(ValueError, match=rf"'bad'.*{cause}"):
        mo.Problem(sum, variables={"bad": variable, "good": mo.Real(0, 1)}, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parts": ([True, False], [2, 2, 1])}, r"row 1 of x0.*'parts'.*permutation"),
        ({"material": "gold"}, r"row 1 of x0.*'material'.*'gold' is not among"),
        ({"diameter": 1}, r"'diameter'.*not among"),
        ({"length": 9}, r"'length'.*outside"),
    ],
)
def test_a_bad_starting_design_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        mo.optimize(HOST, key=0, max_evals=100, x0=[DESIGN, DESIGN | change])
