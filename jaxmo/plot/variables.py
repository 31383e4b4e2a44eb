"""A picture of the designs behind a front."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.checks import one_of
from jaxmo.core.labels import Shown
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.plot import style

MAX_AXES = 20


class Axis(NamedTuple):
    """Of parallel coordinates: from 0 to 1, where the designs and the ticks lie."""

    heights: np.ndarray
    ticks: np.ndarray
    texts: list[str]


def axis_of(column: np.ndarray, how: Shown = Shown()) -> Axis:  # noqa: B008
    """For the values `(n,)` of a variable, or of anything plain."""
    finite, listed = column[np.isfinite(column)], how.values
    ticks = np.unique(finite) if len(finite) else np.array([float(how.log)])
    if listed is None:
        between = (np.geomspace if how.log else np.linspace)(ticks[0], ticks[-1], 4)
        ticks = np.unique(between.round() if how.is_whole else between)
    values = np.append(ticks, np.clip(column, ticks[0], ticks[-1])).astype(float)
    values = np.log(values) if how.log else values
    span = values[len(ticks) - 1] - values[0]
    values = (values - values[0]) / span if span else values * 0 + 0.5
    texts = [str(listed[int(tick)]) if listed else f"{tick:.4g}" for tick in ticks]
    every = -(-len(ticks) // 15)
    return Axis(values[len(ticks) :], values[: len(ticks) : every], texts[::every])


def designs(
    front: Solutions | Result, *, variables: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """One line a design across its variables, coloured by the first objective.

    Each axis shows its variable's own values, unit and scale.

    Args:
        front: a `Result` or its front; batches are pooled.
        variables: the names of those to show, at most 20; by default the first ones.

    Examples:
        >>> wall = {"wall": mo.Real(1, 4, unit="mm")}
        >>> pipe = mo.Problem(lambda x: [x["wall"], -x["wall"]], variables=wall)
        >>> mo.plot.designs(pipe.evaluate([[1], [2]])).get_xticklabels()[0].get_text()
        'wall (mm)'
    """
    from matplotlib.collections import LineCollection

    front = front.front if isinstance(front, Result) else front
    if not isinstance(front, Solutions) or not np.any(front.valid) or front.x.shape[-1] == 0:
        raise ValueError("designs takes a Result, or Solutions, with at least one design")
    labels, x, f = (
        front.labels,
        *(np.asarray(a, float)[np.asarray(front.valid)] for a in (front.x, front.f)),
    )
    objective, *names = labels.columns(f.shape[1], x.shape[1], 0)
    names, how = names[f.shape[1] - 1 :], labels.shown(x.shape[1])
    shown = [
        names.index(one_of("variable", name, names)) for name in (variables or names)[:MAX_AXES]
    ]
    ax, heights = style.axes(ax, size=(max(6, 1.5 + 1.1 * len(shown)), 4.5)), []
    existing = labels.existing(x)
    for place, i in enumerate(shown):
        axis = axis_of(existing[:, i], how[i])
        heights.append(axis.heights)
        ax.axvline(place, color="0.4", lw=0.8)
        for text, height in zip(axis.texts, axis.ticks, strict=True):
            box = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
            ax.annotate(
                style.short(text),
                (place, height),
                (3, 0),
                textcoords="offset points",
                va="center",
                fontsize="small",
                bbox=box,
            )
    lines = np.stack(np.broadcast_arrays(np.arange(len(shown)), np.column_stack(heights)), -1)
    drawn = ax.add_collection(LineCollection(list(lines), array=f[:, 0], lw=0.8, alpha=0.7))
    ax.scatter(*lines.reshape(-1, 2).T, c=f[:, 0].repeat(len(shown)), s=6)
    ax.figure.colorbar(drawn, ax=ax, label=style.text(objective))
    titles = [names[i] + (f" ({how[i].unit})" if how[i].unit else "") for i in shown]
    ax.set_xticks(range(len(shown)), list(map(style.short, titles)))
    ax.set(yticks=[], xlim=(-0.2, len(shown) - 0.3), ylim=(-0.05, 1.05))
    return ax
