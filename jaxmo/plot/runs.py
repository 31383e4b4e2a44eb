"""Pictures of many runs: convergence, box plots, attainment and ranks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmo.core.checks import signs
from jaxmo.core.result import Result
from jaxmo.plot import style


def convergence(curves: Any, *, band: float = 0.5, ax: Any = None) -> Any:
    """The median of a recorded number against evaluations, and the middle `band` of the runs.

    Args:
        curves: a `Result` or a `History` with values `(..., n_records)`, or a dict of them, as from
            `results.convergence(problem)`.
        band: the share of the runs to shade.

    Examples:
        >>> zdt1, best = mo.problems.get("zdt1"), lambda result: jnp.nanmin(result.front.f[:, 1])
        >>> ax = mo.plot.convergence(mo.optimize(zdt1, key=0, max_evals=2000, record=best))
    """
    if not 0 <= band <= 1:
        raise ValueError(f"band is a share of the runs, from 0 to 1, not {band}")
    ax, drawn = style.axes(ax), {}
    for i, (label, curve) in enumerate(style.labelled(curves).items()):
        history = curve.history if isinstance(curve, Result) else curve
        if history is None or np.shape(history.values) != np.shape(history.n_evals):
            raise ValueError("convergence needs one number a record: pass record= to the run")
        n_evals, values = (
            np.asarray(a, float).reshape(-1, np.shape(a)[-1])
            for a in (history.n_evals, history.values)
        )
        known = np.isfinite(values).mean(0) >= 0.5
        low, middle, high = np.nanquantile(
            values[:, known], [(1 - band) / 2, 0.5, (1 + band) / 2], axis=0
        ).reshape(3, -1)
        at = np.median(n_evals, axis=0)[known]
        (drawn[label],) = ax.plot(at, middle, color=style.colour(i))
        ax.fill_between(at, low, high, color=style.colour(i), alpha=0.2, lw=0)
    ax.set_xlabel("evaluations")
    ax.locator_params(axis="x", nbins=5)
    style.legend(ax, drawn)
    return ax


def boxes(table: Any, column: str, *, by: str = "algorithm", ax: Any = None) -> Any:
    """One box of a table's `column` for each value of `by`.

    Args:
        column: the column to show.
        by: the column that names the boxes.

    Examples:
        >>> ax = mo.plot.boxes(pd.DataFrame({"algorithm": list("aab"), "igd": [3, 2, 1]}), "igd")
    """
    groups = {label: runs.to_numpy(float) for label, runs in table.groupby(by, sort=False)[column]}
    ax = style.axes(ax)
    values = [group[np.isfinite(group)] for group in groups.values()]
    parts = ax.boxplot(
        values,
        orientation="horizontal",
        patch_artist=True,
        medianprops={"color": "k"},
        flierprops={"markersize": 3},
    )
    for i, box in enumerate(parts["boxes"]):
        box.set(facecolor=style.colour(i), alpha=0.75)
    ax.set_yticks(range(1, len(groups) + 1), map(style.short, groups))
    ax.set(xlabel=style.text(column), ylim=(len(groups) + 0.5, 0.5))
    ax.locator_params(axis="x", nbins=5)
    return ax


def attainment(
    fronts: Any,
    *,
    percentiles: Sequence[float] = (10, 50, 90),
    maximize: Any = False,
    ax: Any = None,
) -> Any:
    """The boundaries of what some percentages of the runs attain, for two objectives.

    Args:
        fronts: a batched `Result`, an array `(runs, n, 2)` padded with NaN, or a dict of them.
        percentiles: a boundary is drawn for each.
        maximize: one flag, or one per objective, for arrays.

    Examples:
        >>> ax = mo.plot.attainment(np.array([[[1, 3], [3, 1]], [[2, 2], [4, 0]]]))
    """
    import moocore

    ax, drawn, names = style.axes(ax), {}, ["f1", "f2"]
    for i, (label, runs) in enumerate(style.labelled(fronts).items()):
        f = np.asarray(runs.front.f if isinstance(runs, Result) else runs, float)
        sign = signs(maximize, 2)
        if f.ndim != 3 or f.shape[2] != 2:
            raise ValueError(f"attainment needs fronts of shape (runs, n, 2), not {f.shape}")
        if isinstance(runs, Result):
            names, sign = runs.front.labels.objective_names(2), signs(runs.front.labels.maximize, 2)
        valid = np.isfinite(f).all(2)
        points, run = f[valid] * sign, np.nonzero(valid)[0]
        for percentile in percentiles:
            share = percentile * len(f) / max(valid.any(1).sum(), 1)  # empty runs attain nothing
            if share > 100 or not len(points):
                continue
            corners = moocore.eaf(points, run, percentiles=[share])[:, :2]
            corners = corners[corners[:, 0].argsort()] * sign
            look = {"color": style.colour(i), "lw": 1.8 if percentile == 50 else 0.7}
            drawn[f"{label} {percentile:g}%".strip()] = ax.step(
                *corners.T, where="post", ls="-" if percentile <= 50 else "--", **look
            )[0]
    ax.set(xlabel=style.text(names[0]), ylabel=style.text(names[1]))
    style.legend(ax, drawn)
    return ax


def critical_difference(ranks: Mapping[str, float], difference: float, *, ax: Any = None) -> Any:
    """Demšar's diagram: mean ranks on a line, with bars over those less than `difference` apart.

    Args:
        ranks: each algorithm's mean rank, by name, as from `results.friedman()`.
        difference: the critical difference.

    Examples:
        >>> ax = mo.plot.critical_difference({"a": 1.2, "b": 2.1, "c": 2.7}, 0.8)
    """
    names, values = zip(*sorted(dict(ranks).items(), key=lambda item: item[1]), strict=True)
    k, ax = len(names), style.axes(ax, size=(8, 3))
    ends = np.searchsorted(values, np.add(values, difference)) - 1
    bars = [(i, end) for i, end in enumerate(ends) if end > i and (i == 0 or end > ends[i - 1])]
    for row, (first, last) in enumerate(bars):
        ax.plot([values[first] - 0.03, values[last] + 0.03], [0.4 + 0.3 * row] * 2, "k", lw=3)
    for i, (name, value) in enumerate(zip(names, values, strict=True)):
        is_left = i < k / 2
        depth = 1 + 0.3 * len(bars) + 0.8 * (i if is_left else k - 1 - i)
        edge = 0.9 if is_left else k + 0.1
        ax.plot([value, value, edge], [0, depth, depth], color="0.35", lw=1)
        ax.text(
            edge,
            depth,
            f" {style.short(name)} ({value:.2f}) ",
            ha="right" if is_left else "left",
            va="center",
            fontsize="small",
        )
    ax.set(
        xlim=(0.85, k + 0.15),
        ylim=(1 + 0.3 * len(bars) + 0.4 * k, 0),
        yticks=[],
        xticks=range(1, k + 1),
    )
    ax.set_title(f"mean rank (critical difference {difference:.2f})", fontsize="medium")
    ax.xaxis.tick_top()
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    return ax
