import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from jaxmo import plot
from jaxmo.core.result import History


def axes():
    return Figure().add_subplot()


def test_convergence_draws_the_median():
    history = History(n_evals=np.tile([10, 20], (3, 1)), values=np.array([[1, 4], [2, 9], [6, 5]]))
    ax = axes()
    assert plot.convergence(history, ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[10, 2], [20, 5]]


def test_attainment_counts_empty_runs():
    runs = np.array([[[1, 3], [3, 1]], [[2, 2], [np.nan] * 2], [[np.nan] * 2] * 2])
    (line,) = plot.attainment(runs, percentiles=[50, 90], ax=axes()).lines
    assert line.get_xydata().tolist() == [[2, 3], [3, 2]]


def test_bars_join_ranks_within_the_critical_difference():
    ax = plot.critical_difference({"a": 1.2, "b": 2, "c": 2.8, "d": 4}, 1, ax=axes())
    bars = [line.get_xdata() for line in ax.lines if line.get_linewidth() == 3]
    np.testing.assert_allclose(bars, [[1.2, 2], [2, 2.8]], atol=0.04)


def test_sweep_plots_show_medians():
    table = pd.DataFrame({"a": [1, 1, 2, 2], "b": list("xyxy"), "score": [1.0, 3, 5, 9]})
    assert plot.marginal(table, "a", "score", ax=axes()).lines[0].get_ydata().tolist() == [2, 7]
    image = plot.heatmap(table, "a", "b", "score", ax=axes()).images[0]
    assert image.get_array().tolist() == [[1, 5], [3, 9]]


@pytest.mark.parametrize("n_obj", [2, 4])
def test_names_may_be_a_table_s_columns_and_must_fit(n_obj):
    table = pd.DataFrame(np.eye(n_obj), columns=list("abcd")[:n_obj])
    ax = plot.front(table, names=table.columns, ax=axes())
    shown = ax.get_xticklabels() if n_obj > 3 else [ax.xaxis.label, ax.yaxis.label]
    assert [label.get_text() for label in shown] == list(table.columns)
    with pytest.raises(ValueError, match=f"each of the {n_obj} objectives"):
        plot.front(table, names=["a"], ax=axes())
    with pytest.raises(ValueError, match=f"true_front must have {n_obj}"):
        plot.front(table, true_front=np.eye(3), ax=axes())


def test_attainment_takes_an_array_of_flags():
    runs = np.array([[[1, 1], [2, 2], [3, 0]]])
    (line,) = plot.attainment(
        runs, percentiles=[50], maximize=np.array([False, True]), ax=axes()
    ).lines
    assert line.get_xydata().tolist() == [[1, 1], [2, 2]]
