import re

import numpy as np
import pandas as pd
import pytest

import jaxmo as mo
from jaxmo.cli import main
from jaxmo.study.study_file import read_study
from tests.oracles import moocore
from tests.study import small
from tests.study.small import BOWLS, Shrink, study

EVIL = "<script>$\\frac$"


def scaled(x, least):
    """The second objective is maximised, and in other units."""
    f1, f2 = small.bowls(x, {"centre": 0.3})
    return [f1, -100 * f2], least - x[0]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    unknown = mo.Problem(
        scaled,
        lower=[0, 0],
        upper=1,
        args=0.0,
        constrained=True,
        maximize=[False, True],
        objective_names=["cost", EVIL],
    )
    problems = {"known": BOWLS, "unknown": unknown, "infeasible": unknown.replace(args=2.0)}
    algorithms = {"near": Shrink(reach=0.1), EVIL: Shrink(reach=0.7)}
    return study(problems=problems, algorithms=algorithms, n_records=3).run(
        tmp_path_factory.mktemp("s")
    )


def volume(f, ideal, nadir):
    return moocore.hypervolume((f - ideal) / np.subtract(nadir, ideal), ref=1.1)


def test_an_unknown_front_is_merged_and_rescored_when_runs_are_added(results, tmp_path):
    results = mo.merge_studies(results._folder.path, tmp_path)
    for extra in (None, [[0, -300], [2, 0]]):
        if extra:
            results.add_fronts("unknown", "theirs", [*extra, [3, -400]])
        own = results.table.query("problem == 'unknown'")
        fronts = [results.front("unknown", *run).f for run in own[["algorithm", "seed"]].to_numpy()]
        merged = moocore.filter_dominated(np.vstack(fronts), maximise=[False, True])
        ideal, nadir = (
            [merged[:, 0].min(), merged[:, 1].max()],
            [merged[:, 0].max(), merged[:, 1].min()],
        )
        np.testing.assert_allclose(own["hypervolume"], [volume(f, ideal, nadir) for f in fronts])
    assert results.scoring.loc["unknown", ["reference", "nadir"]].tolist() == [
        "merged front",
        [2, -300],
    ]
    pd.testing.assert_frame_equal(mo.load_study(results._folder.path).table, results.table)
    assert own["front_size"].iloc[-1] == 2


def test_imported_fronts_make_tables_and_are_no_sweep(tmp_path):
    named = mo.Problem(
        small.bowls, lower=[0, 0], upper=1, args=BOWLS.args, variable_names=["a", "b"]
    )
    results = study(problems=[named], seeds=1, algorithms=[Shrink()]).run(tmp_path)
    for i in range(10):
        results.add_fronts("bowls", f"library {i}", [[i, 1.0]])
    assert results.front("bowls", "library 3", 0).to_dataframe().to_dict("list") == {
        "f1": [3],
        "f2": [1],
    }
    results.report(tmp_path / "report.html")
    assert "variants" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("method", ["compare", "winners", "friedman"])
@pytest.mark.parametrize("alpha", [5, 0.95, 0])
def test_alpha_is_no_percentage_or_confidence(results, method, alpha):
    with pytest.raises(ValueError, match="such as 0.05"):
        getattr(results, method)(alpha=alpha)


def test_infeasible_runs_are_counted_and_not_scored(results):
    runs = results.table.query("problem == 'infeasible'")
    assert (runs["status"] == "infeasible").all() and runs["hypervolume"].isna().all()
    assert results.winners().frame["best"].tolist() == ["near", "near", "none"]


def test_thinning_keeps_the_extremes(results):
    thinned = mo.load_study(results._folder.path, front_size=2)
    ends = results.front("known", "near", 0).f[[0, -1]]
    assert thinned.table["hypervolume"][0] == pytest.approx(volume(ends, [0, 0], [1, 1]))


def test_history_pairwise_and_custom_indicators(results):
    curve = results.convergence("known")["near"]
    assert curve.n_evals[0].tolist() == [32, 64, 96]
    np.testing.assert_allclose(curve.values[:, -1], results.table["hypervolume"][:8])
    a, b = (
        moocore.filter_dominated(np.vstack([results.front("known", n, s).f for s in range(8)]))
        for n in ("near", EVIL)
    )
    matrix = results.pairwise("known", "coverage", pooled=True).frame
    assert matrix.loc["near", EVIL] == pytest.approx((a[:, None] <= b).all(-1).any(0).mean())
    part = results.select(problems="known")
    part.add_indicator("points", lambda f, mask, reference: mask.sum(1))
    assert (
        part.table["points"] == part.table["front_size"]
    ).all() and "points" not in results.table


def test_the_report_is_self_contained_and_inert(results, tmp_path):
    assert (
        main(
            [
                "report",
                str(results._folder.path),
                "--out",
                str(tmp_path / "r.html"),
                "--csv",
                str(tmp_path / "t.csv"),
            ]
        )
        == 0
    )
    page = (tmp_path / "r.html").read_text()
    assert "near wins clearly on known, unknown" in page and "no feasible design" in page
    assert "<script" not in page and set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert len(pd.read_csv(tmp_path / "t.csv")) >= 48


def test_a_sweep_compiles_once_and_says_what_matters(tmp_path):
    variants = mo.sweep(
        Shrink(), reach=mo.Real(0.01, 0.7, log=True), idle=mo.Real(0, 1), n_samples=100
    )
    large = study(algorithms=variants, seeds=3)
    assert large.dry_run().n_compilations == 1
    assert np.median([v.reach for v in variants]) == pytest.approx(0.007**0.5, rel=0.1)
    results = large.run(tmp_path)
    share = results.sensitivity().frame.loc["bowls", "Shrink"]["share"]
    assert share["reach"] > 0.2 and share["idle"] < 0.05 < share["seed noise"]
    results.report(tmp_path / "report.html")
    assert "Which settings matter" in (tmp_path / "report.html").read_text()


def test_sweeps_of_problems_and_sizes_that_depend_on_them():
    problems = [mo.sweep("dtlz2", n_obj=[2, 4]), mo.sweep(BOWLS, centre=[0.1, 0.2])]
    sized = study(
        problems=problems,
        algorithms=lambda p: Shrink(pop_size=16 * p.n_obj),
        max_evals=lambda p: 64 * p.n_obj,
        seeds=1,
    )
    assert list(sized.problems) == [
        "dtlz2(n_obj=2)",
        "dtlz2(n_obj=4)",
        "bowls(centre=0.1)",
        "bowls(centre=0.2)",
    ]
    plan = sized.dry_run()
    assert (plan.n_evals, plan.n_compilations) == (640, 3)
    with pytest.raises(TypeError, match="did you mean 'reach'"):
        mo.sweep(Shrink(), reech=[1])
    with pytest.raises(ValueError, match="at most 100000"):
        mo.sweep(Shrink(), reach=range(10**5), idle=range(10**5))


TOML = """
Seeds = 2
max-evals = 96
indicators = ["Hypervolume"]
problems = [{name = "FILE:BOWLS", label = "mine"}]
[[algorithms]]
name = "FILE:Shrink"
reach = [0.1, 0.7]
"""


def test_the_command_line(tmp_path, capsys):
    path, out = tmp_path / "study.toml", str(tmp_path / "out")
    path.write_text(TOML.replace("FILE", small.__file__), encoding="utf-16", newline="\r\n")
    assert main(["study", str(path), "--dry-run"]) == 0 and "4 to do" in capsys.readouterr().out
    assert main(["study", str(path), "--out", out]) == 0
    assert "Shrink(reach=0.7)" in capsys.readouterr().out
    (tmp_path / "FUN.txt").write_text("0 1\n1 0\n\n0.5 0.5\n")
    assert main(["add", out, "mine", "jMetal", str(tmp_path / "FUN.txt")]) == 0
    np.testing.assert_allclose(mo.load_study(out).table["hypervolume"][4:], [0.21, 0.36])
    assert main(["report", str(tmp_path)]) == 2 and "holds no study" in capsys.readouterr().err


def test_a_problem_s_population_yields_to_an_algorithm_s_own(tmp_path):
    text = TOML.replace('label = "mine"', "pop_size = 48").replace(
        "reach = [0.1, 0.7]", 'pop_size = [16, 32]\n[[algorithms]]\nname = "FILE:Shrink"'
    )
    (tmp_path / "s.toml").write_text(text.replace("FILE", small.__file__))
    made = read_study(tmp_path / "s.toml")
    (problem,) = made.problems.values()
    assert [make(problem).pop_size for make in made.algorithms.values()] == [16, 32, 48]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Seeds", "sedes", "did you mean 'seeds'"),
        ("reach", "raech", "did you mean 'reach'"),
        ("= 96", "96", "line 3"),
        ("[0.1, 0.7]", "{low = 0, high = 1}", "n_samples"),
    ],
)
def test_mistakes_in_a_study_file(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(TOML.replace(old, new).replace("FILE", small.__file__))
    with pytest.raises(ValueError, match=message):
        read_study(tmp_path / "s.toml")


def test_a_score_that_is_not_finite_is_not_ok_and_wins_nothing(tmp_path):
    results = study(seeds=2, indicators=["hypervolume", "spacing"]).run(tmp_path)
    results.add_fronts("bowls", "one point", [[0.5, 0.5]])
    assert results.table["status"].tolist() == ["ok"] * 4 + ["unscored"]
    assert results.table["hypervolume"].iloc[-1] == pytest.approx(0.36)
    results = results.select(algorithms=["near", "far"])
    results.add_indicator(
        "odd", lambda f, *_: np.where(np.arange(len(f)) < 2, np.inf, 1), larger_is_better=True
    )
    assert results.table["status"].tolist() == ["unscored"] * 2 + ["ok"] * 2
    assert results.winners("odd").frame["best"].tolist() == ["far"]


def test_labels_in_any_script_are_drawn_or_the_font_is_named(tmp_path):
    results = study(seeds=2, algorithms={"plain": Shrink(), "\U0010fffd": Shrink(reach=0.1)}).run(
        tmp_path
    )
    with pytest.warns(UserWarning, match="No installed font has \U0010fffd,.*Noto Sans CJK"):
        results.report(tmp_path / "report.html")
    assert "Noto Sans CJK" in (tmp_path / "report.html").read_text()
