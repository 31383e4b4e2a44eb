import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxmo.report.tables import Table, as_csv
from jaxmo.study.analysis import statistics
from jaxmo.study.analysis.ranking import Scores


def test_rank_sum_agrees_with_scipy():
    a, b = np.random.default_rng(0).integers(9, size=(2, 25)) + np.array([[0], [2]])
    p, effect = statistics.rank_sum(a, b)
    assert p == pytest.approx(stats.mannwhitneyu(a, b).pvalue)
    assert effect == pytest.approx((a[:, None] < b).mean() + (a[:, None] == b).mean() / 2)
    assert statistics.rank_sum(a * 0, a * 0) == (1, 0.5)


def test_the_lady_tasting_tea():
    # Fisher's textbook case: four against four, perfectly separated, is one order of 70 a side.
    assert statistics.rank_sum(np.arange(4), np.arange(4, 8)) == pytest.approx((2 / 70, 1))


def test_holm_on_paper():
    np.testing.assert_allclose(statistics.holm([0.01, 0.04, 0.03, 0.005]), [0.03, 0.06, 0.06, 0.02])


def test_friedman_agrees_with_scipy_and_demsar():
    costs = np.random.default_rng(0).integers(5, size=(14, 4)) + np.arange(4)
    test = statistics.friedman(costs)
    assert test.p_value == pytest.approx(stats.friedmanchisquare(*costs.T).pvalue)
    # The worked example of Demšar (2006) has 4 classifiers on 14 data sets: q is 2.569.
    assert test.critical_difference == pytest.approx(2.569 * (20 / 84) ** 0.5, rel=1e-3)


def test_the_bootstrap_agrees_with_scipy():
    values = np.random.default_rng(0).normal(size=200)
    theirs = stats.bootstrap([values], np.mean, method="percentile", rng=1).confidence_interval
    np.testing.assert_allclose(statistics.bootstrap_interval(values, np.mean), theirs, atol=0.015)


def test_variance_shares_recover_a_known_model():
    rng = np.random.default_rng(0)
    a, b, c = rng.choice([-1, 1], (3, 20_000))
    scores = 2 * a + 3**0.5 * a * b + rng.normal(0, 3**0.5, len(a))
    shares = statistics.variance_shares(scores, 4 * a + 2 * b + c, {"a": a, "b": b, "c": c})
    np.testing.assert_allclose(list(shares.values()), [0.4, 0, 0, 0.3, 0.3], atol=0.015)


def test_marks_and_totals_and_unscored_runs_rank_last():
    base = np.arange(12.0)
    cells = {
        "control": base,
        "better": base + 20,
        "same": base + 0.5,
        "lucky": [99] + [np.nan] * 11,
    }
    rows = [("p", name, value) for name, values in cells.items() for value in values]
    scores = Scores(pd.DataFrame(rows, columns=["problem", "algorithm", "hv"]), "hv", True)
    table = scores.compare(None, "median", 0.05)
    assert table.frame["mark"].tolist() == ["", "+", "=", "-"]
    assert table.rows[-1] == ["+/-/=", "control", "1/0/0", "0/0/1", "0/1/0"]
    assert "**25.5 (5.5) +**" in table.to_markdown() and r"\textbf{25.5" in table.to_latex()
    assert scores.winners(0.05).frame.loc["p", ["best", "verdict"]].tolist() == ["better", "clear"]
    summary = scores.summary().frame.loc["p"]
    assert summary.loc["better", ["best", "worst", "mean"]].tolist() == [31, 20, 25.5]
    assert summary.loc["lucky", "unscored"] == 11


def test_users_text_stays_text():
    frame = pd.DataFrame({"name": ["=<b>|\\input{x}_%\n"], "value": [-1.0]})
    table = Table.of(frame.set_index("name"))
    assert "<b>" not in table.to_html() and r"\<b\>\|" in table.to_markdown()
    assert r"\textbackslash{}input\{x\}\_\%" in table.to_latex()
    assert as_csv(frame).startswith(b"name,value\n\"'=<b>") and as_csv(frame).endswith(b",-1.0\n")


@pytest.mark.parametrize("n_variants", [6, 400])
def test_shares_of_the_variance_sum_to_one_or_are_unknown(n_variants):
    rng = np.random.default_rng(0)
    a = np.arange(n_variants) % 3
    b = np.where(rng.random(n_variants) < 0.8, a, (a + 1) % 3)  # mostly a's twin
    variant = np.repeat(np.arange(n_variants), 5)
    scores = a[variant] + rng.normal(0, (2 / 3) ** 0.5, len(variant))
    shares = statistics.variance_shares(scores, variant, {"a": a[variant], "b": b[variant]})
    if n_variants == 6:
        assert np.isnan([shares["a"], shares["b"]]).all() and 0 < shares["seed noise"] < 1
    else:
        assert sum(shares.values()) == pytest.approx(1) and shares["a"] > shares["b"]
        assert shares["a"] + shares["b"] == pytest.approx(0.5, abs=0.04)
