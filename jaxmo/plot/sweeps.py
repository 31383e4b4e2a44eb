"""Pictures of how a score depends on settings, from a study's table."""

from typing import Any

import numpy as np

from jaxmo.plot import style

_MAX_LEVELS, _BINS = 12, 8


def marginal(table: Any, setting: str, score: str, *, ax: Any = None) -> Any:
    """The median `score` at each value of a setting, and the middle half of the runs.

    The axis is logarithmic if the values were sampled so.

    Args:
        setting: the column along the horizontal axis.

    Examples:
        >>> table = pd.DataFrame({"eta": [5, 5, 9, 9], "rate": [0, 1, 0, 1], "igd": [4, 3, 2, 1]})
        >>> ax = mo.plot.marginal(table, "eta", "igd")
    """
    ax, level = style.axes(ax), _levels(table[setting])
    summary = table[score].groupby(level).quantile([0.25, 0.5, 0.75]).unstack()
    is_number = summary.index.dtype.kind in "if"
    at = summary.index.to_numpy() if is_number else np.arange(len(summary))
    ax.plot(at, summary[0.5], "o-" if is_number else "o", color=style.colour(0))
    ax.vlines(at, summary[0.25], summary[0.75], color=style.colour(0), alpha=0.4, lw=4)
    if not is_number:
        ax.set_xticks(at, map(style.short, summary.index))
    elif _is_logarithmic(table[setting]):
        ax.set_xscale("log")
        if at.max() < 100 * at.min():  # too few powers of ten, and the labels between them collide
            ticks = at[:: len(at) // 5 + 1]
            ax.set_xticks(ticks, [f"{value:.4g}" for value in ticks])
            ax.minorticks_off()
    ax.set(xlabel=style.text(setting), ylabel=style.text(score))
    return ax


def heatmap(table: Any, x: str, y: str, score: str, *, ax: Any = None) -> Any:
    """The median `score` over two settings.

    Args:
        x: the setting along the horizontal axis.
        y: that along the vertical one.

    Examples:
        >>> table = pd.DataFrame({"eta": [5, 5, 9, 9], "rate": [0, 1, 0, 1], "igd": [4, 3, 2, 1]})
        >>> ax = mo.plot.heatmap(table, "eta", "rate", "igd")
    """
    ax = style.axes(ax)
    grid = table[score].groupby([_levels(table[y]), _levels(table[x])]).median().unstack()
    image = ax.imshow(grid.to_numpy(float), origin="lower", aspect="auto")
    for axis, values in ((ax.xaxis, grid.columns), (ax.yaxis, grid.index)):
        labels = [f"{v:.3g}" if isinstance(v, float) else style.short(v) for v in values]
        axis.set_ticks(range(len(values)), labels, fontsize="small")
    ax.tick_params(axis="x", rotation=45 if len(grid.columns) > 5 else 0)
    ax.set(xlabel=style.text(x), ylabel=style.text(y))
    ax.figure.colorbar(image, ax=ax, label=style.text(score))
    return ax


def _is_logarithmic(values: Any) -> bool:
    """Whether the distinct values lie more evenly in the logarithm, as when sampled in it."""
    distinct = np.unique(values.dropna()).astype(float)
    if len(distinct) < 3 or distinct[0] <= 0:
        return False

    def unevenness(places: np.ndarray) -> float:
        return abs((places - places[0]) / np.ptp(places) - np.linspace(0, 1, len(places))).mean()

    return unevenness(np.log(distinct)) < unevenness(distinct)


def _levels(values: Any) -> Any:
    """Few values as they are; many numbers as the medians of quantile bins."""
    import pandas as pd

    if values.dtype.kind not in "if":
        return values.astype(object).fillna("default").astype(str)
    if values.nunique() > _MAX_LEVELS:
        values = values.groupby(pd.qcut(values, _BINS, duplicates="drop"), observed=True).transform(
            "median"
        )
    return values.map("{:.4g}".format).replace("nan", "default") if values.isna().any() else values
