import re

import numpy as np
import pandas as pd
import pytest

import jaxmo as mo
from jaxmo.problems import coco
from jaxmo.report.tables import Table
from tests.study import small


def test_bbob_is_scored_against_coco_and_its_report_has_the_targets(tmp_path):
    problems = mo.sweep("bbob_biobj", function=[1, 3], n_var=[2])
    algorithms = {"a": small.Shrink(), "b": small.Shrink(reach=2)}
    mo.Study(problems=problems, algorithms=algorithms, seeds=2, max_evals=640).run(tmp_path)
    results = mo.load_study(tmp_path)
    run = results.table.iloc[-1]
    f = results.front(run["problem"], "b", 1).f
    assert run["shortfall"] == pytest.approx(coco.reference(problems[1]).shortfall(f))
    shares = results.targets_reached()["b"].values
    assert len(shares) == 20 and (np.diff(shares) >= 0).all() and 0 < shares[-1] < 0.5
    results.report(tmp_path / "page.html", control="b")
    page = (tmp_path / "page.html").read_text()
    assert "targets reached" in page and "(=) from b by" in page
    with pytest.raises(ValueError, match="algorithm 'c'"):
        results.report(tmp_path / "page.html", control="c")


@pytest.mark.parametrize(
    ("given", "scale"),
    [(mo.Real(1, 9, log=True), "log"), (mo.Real(0.001, 100), "linear"), ([2, 4, 8, 16], "log")],
)
def test_a_sweep_s_axis_has_the_scale_that_it_was_sampled_on(given, scale):
    values = [a.mutation_eta for a in mo.sweep(mo.NSGA2(), mutation_eta=given, n_samples=40)]
    assert (
        mo.plot.marginal(pd.DataFrame({"eta": values, "igd": 1.0}), "eta", "igd").get_xscale()
        == scale
    )


def test_a_short_logarithmic_axis_is_labelled_with_its_values():
    ax = mo.plot.marginal(pd.DataFrame({"size": [20, 40, 80], "igd": 1.0}), "size", "igd")
    assert [label.get_text() for label in ax.get_xticklabels(which="both")] == ["20", "40", "80"]


def test_a_large_latex_table_is_cut_into_parts_that_hold_every_cell():
    frame = pd.DataFrame(np.arange(1000, 1960).reshape(80, 12)).rename_axis("problem")
    parts = re.findall(r"begin\{tabular\}\{(\w+)\}(.*?)\\end", Table.of(frame).to_latex(), re.S)
    assert all(
        len(layout) <= 9 and "problem" in body and body.count("\\\\") <= 44
        for layout, body in parts
    )
    assert sorted(re.findall(r"\d{4}", str(parts))) == list(map(str, range(1000, 1960)))
