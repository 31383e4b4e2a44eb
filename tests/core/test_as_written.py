"""Variables mean what the user wrote."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmo as mo
from jaxmo.report.tables import as_csv

GA = mo.NSGA2(pop_size=8)


class Alloy:
    pass


TIN = Alloy()


@pytest.mark.parametrize(
    "test",
    [
        lambda x: x[0] == "tin",
        lambda x: np.str_("lead") != x[1],
        lambda x: x[0] in ("tin", "iron"),
        lambda x: jax.vmap(lambda own: own == TIN)(x)[0],
    ],
)
def test_an_index_is_not_compared_with_a_value(test):
    problem = mo.Problem(lambda x: [test(x)], variables=mo.Choice(["tin", TIN], shape=2))
    with pytest.raises(TypeError, match="index.*from_host"):
        problem.evaluate([0, 0])
    assert not jax.jit(lambda x: x == "tin")(0)


def test_an_index_is_not_taken_for_a_number():
    def evaluate(values):
        return mo.Problem(lambda n: [n == 1], variables=mo.Choice(values)).evaluate([1]).f[0]

    assert evaluate([0, 1, "all"]) == 1
    with pytest.raises(ValueError, match="mixes numbers"):
        evaluate([1, 2, "all"])


@pytest.mark.parametrize("value", [mo.Real(0, 1), {"depth": [mo.Integer(1, 2)]}])
def test_a_choice_of_variables_is_refused(value):
    with pytest.raises(ValueError, match="hold a variable"):
        mo.Space(variables=mo.Choice(["none", value]))


@pytest.mark.parametrize(
    "values",
    [
        [1, 2, "all"],
        [1, "1", 1.0, True, "01"],
        [None, "None", "", "NA"],
        ["n/a", "007", "1e3", "true"],
        [None, 2**60, 2**60 + 1],
        ["-", "+", "=A1", "'-", " a", "a"],
        [Alloy(), Alloy(), lambda: 1, lambda: 2],
        [(1, 2), [1, 2], np.eye(2), 0.1 + 0.2, 0.3],
    ],
)
@pytest.mark.parametrize("saved", [None, pd.DataFrame.to_csv, lambda table: as_csv(table).decode()])
def test_every_value_of_a_choice_survives_a_table(values, saved):
    if values[1:2] == [2**60] and saved:
        values = [*values, "text"]  # else pandas reads the column as floats
    problem = mo.Problem.from_host(lambda _: [0], variables={"v": mo.Choice(values)}, n_obj=1)
    x = np.arange(len(values))[:, None]
    table = problem.evaluate(x).to_dataframe()
    table = pd.read_csv(io.StringIO(saved(table))) if saved else table
    np.testing.assert_array_equal(problem.evaluate(table).x, x)
    assert [problem.flatten({"v": value})[0] for value in values] == list(range(len(values)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_typed_number_finds_its_step_and_no_other(dtype):
    space = mo.Space(variables=mo.Ordinal(np.arange(-10, 10.005, 0.01, dtype=float).astype(dtype)))
    assert [space.flatten(v)[0] for v in (-10, 0, 0.07, "9.99")] == [0, 1000, 1007, 1999]
    for values, typed in (([0.1, 0.2], 0.1001), ([1e-30, 1e-20, 1], 0), ([1, 10**6], 1.5)):
        with pytest.raises(ValueError, match="not among"):
            mo.Space(variables=mo.Ordinal(values)).flatten(typed)


def test_a_flat_list_beside_a_dict_is_refused_if_it_has_two_readings():
    box = {"lower": {"width": 1, "height": 100}, "upper": 200}
    for option, flat in (("variable_names", ["W", "H"]), ("integer", [True, False])):
        with pytest.raises(ValueError, match=f"Give {option} as a dict"):
            mo.Problem(sum, **box, **{option: flat})
    with pytest.raises(ValueError, match="variable_names"):
        mo.AskTell(mo.Space(**box), GA, variable_names=["W", "H"])
    named = mo.Problem.from_host(lambda _: [0], n_obj=1, variable_names={"width": "W"}, **box)
    row = named.evaluate([{"width": 1, "height": 150}]).to_dataframe().iloc[0]
    assert (row["W"], row["height"]) == (1, 150)


@pytest.mark.parametrize(
    "column, cell, cause",
    [
        ("heat", "hot", "no number"),
        ("heat", None, "has no value"),
        ("salt", "KBr", "not among"),
        ("f2", "?", "no number"),
    ],
)
def test_a_bad_cell_is_named(column, cell, cause):
    space = mo.Space(variables={"heat": mo.Real(0, 9), "salt": mo.Choice(["KCl", "NaCl"])})
    sheet = pd.DataFrame({"heat": [1, 2], "salt": "KCl", "f1": 0, "f2": 0}, dtype=object)
    sheet.loc[1, column] = cell
    with pytest.raises(ValueError, match=f"row 1 of evaluated: column '{column}'.*{cause}"):
        mo.AskTell(space, GA, evaluated=sheet)


def test_structured_designs_go_both_ways():
    variables = {"a": mo.Choice(["x", "y"]), "b": mo.Ordinal([5, 7], shape=2), "c": mo.Real(0, 1)}
    problem = mo.Problem(lambda d: jnp.append(d["b"], d["a"]), variables=variables)
    x = np.array([[[0, 1, 0, 0.5], [1, 0, 0, 0.25]]])
    np.testing.assert_array_equal(problem.flatten(problem.unflatten(x)), x)
    assert problem.evaluate(problem.unflatten(x[0])).f.tolist() == [[7, 5, 0], [5, 5, 1]]
    assert problem.evaluate({"a": "y", "b": [7, 7], "c": 0}).f.tolist() == [7, 7, 1]
