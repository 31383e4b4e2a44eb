"""Ask and tell as a laboratory uses it: rounded, out of order, in tables, and over restarts."""

import contextlib

import numpy as np
import pandas as pd
import pytest

import jaxmo as mo
from tests.study.small import Shrink

SMALL, BOX = Shrink(pop_size=8), mo.Space([0, 0], [10, 1])
OVEN, NAMES = mo.Space(variables={"heat": mo.Real(60, 180)}), {"objective_names": ["mass", "cost"]}
GA = mo.NSGA2(pop_size=8)


def trade(x):
    return np.column_stack([x[:, 0], x[:, 1] - x[:, 0]])


@pytest.mark.filterwarnings("ignore:a design differs")
@pytest.mark.parametrize("digits", [2, 0])
def test_rounded_designs_spend_the_budget_exactly(digits):
    lab, made = mo.AskTell(BOX, SMALL, max_evals=24), []
    while not lab.done:
        x = lab.ask().round(digits)[: 24 - len(made)]
        lab.tell(trade(x), x=x)
        made += x.tolist()
    assert lab.n_evals == len(made) == 24
    assert all(row in made for row in lab.result().front.trim().x.tolist())


def test_a_design_within_a_hundredth_of_each_range_settles_the_nearest():
    lab = mo.AskTell(BOX, GA, x0=[[5, 0.5], [5.1, 0.5]])
    asked = lab.ask(2)
    for told, n_left in (([5.3, 0.5], 2), ([5, 0.52], 2), ([5.07, 0.509], 1)):
        with pytest.warns(match="more than 1%") if n_left == 2 else contextlib.nullcontext():
            lab.tell([1, 2], x=told)
        np.testing.assert_array_equal(lab.ask(), asked[:n_left])
    assert lab.n_evals == 3


def test_a_first_result_may_be_a_failure():
    lab = mo.AskTell(BOX, GA)
    first, second = lab.ask(2)
    lab.tell([None], x=first)
    lab.tell([3, 4], [-1], x=second)
    result = lab.result()
    assert (result.n_evals, result.n_failed, result.front.trim().f.tolist()) == (2, 1, [[3, 4]])


def test_a_table_is_read_by_its_names():
    lab = mo.AskTell(OVEN, GA, constraint_names=["smoke"], **NAMES)
    lab.tell(pd.DataFrame({"smoke": [-1], "cost": [2], "heat": [99], "mass": [30]}))
    front = lab.result().front.trim()
    assert [front.x.tolist(), front.f.tolist(), front.g.tolist()] == [[[99]], [[30, 2]], [[-1]]]
    with pytest.raises(ValueError, match="mass"):
        lab.tell(pd.DataFrame({"smoke": [0], "cost": [2], "heat": [99], "weight": [30]}))
    assert lab.n_evals == 1


def sheet(masses, heat=(70, 100, 130)):
    return pd.DataFrame({"heat": heat, "mass": masses, "cost": [1, 2, 3]})


def test_a_corrected_sheet_is_not_overruled_by_a_saved_one(tmp_path):
    mo.AskTell(OVEN, GA, evaluated=sheet([50, 4, 30]), **NAMES).save(tmp_path / "lab")
    mo.AskTell(OVEN, GA, evaluated=sheet([50, 4, 30]), **NAMES).load(tmp_path / "lab")
    with pytest.raises(ValueError, match="evaluated="):
        mo.AskTell(OVEN, GA, evaluated=sheet([50, 40, 30]), **NAMES).load(tmp_path / "lab")


def test_saving_never_drops_results(tmp_path):
    path = tmp_path / "lab"
    first, forgetful = (mo.AskTell(BOX, SMALL, key=key) for key in (0, 1))
    for _ in range(2):
        first.tell(trade(first.ask()))
        first.save(path)
    for _ in range(4):  # with fewer results than the file, and with more
        with pytest.raises(FileExistsError, match="load it first"):
            forgetful.save(path)
        forgetful.tell(trade(forgetful.ask()))
    assert mo.load_checkpoint(path).n_evals == 16


@pytest.mark.parametrize(
    "algorithm",
    [GA, mo.SMPSO(pop_size=8), pytest.param(mo.BayesOpt(), marks=pytest.mark.thorough)],
    ids=lambda algorithm: type(algorithm).__name__,
)
def test_measurements_outside_the_bounds_are_taken_and_none_is_asked_for(algorithm):
    known = sheet([50, 40, 30], heat=(55, 100, 184))
    lab = mo.AskTell(OVEN, algorithm, max_evals=21, evaluated=known, **NAMES)
    while not lab.done:
        x = lab.ask()
        assert ((x >= 60) & (x <= 180)).all()
        lab.tell(np.column_stack([100 + x, 100 - x / 2]))
    assert sorted(lab.result().front.trim().x[:, 0]) == [55, 100, 184]


def test_two_copies_of_a_campaign_do_not_save_over_each_other(tmp_path):
    one, other, third = (mo.AskTell(BOX, GA) for _ in range(3))
    x, *_ = (lab.ask(2) for lab in (one, other, third))
    one.tell([1, 2], x=x[0])
    one.save(tmp_path / "lab")
    other.tell([1, 2], x=x[1])
    third.tell([1, 3], x=x[0])
    for lab in (other, third):
        with pytest.raises(FileExistsError):
            lab.save(tmp_path / "lab")


def test_a_sorted_sheet_is_matched_by_its_designs_or_refused():
    lab = mo.AskTell(OVEN, GA, **NAMES)
    heat = np.sort(lab.ask()[:, 0])
    sheet = pd.DataFrame({"Heat ": heat, "Mass": heat, "cost": -heat})
    with pytest.raises(ValueError, match="'warmth' is no objective"):
        lab.tell(sheet.rename(columns={"Heat ": "warmth"}))
    lab.tell(sheet)
    front = lab.result().front.trim()
    assert front.x[:, 0].tolist() == front.f[:, 0].tolist() == heat.tolist()
