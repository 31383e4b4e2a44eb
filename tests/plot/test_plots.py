import numpy as np
import pandas as pd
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
