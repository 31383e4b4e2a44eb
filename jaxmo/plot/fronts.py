"""Pictures of fronts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmo.core.labels import PLAIN
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.plot import style

_MAX_LINES = 2000


def front(
    fronts: Any, *, true_front: Any = None, names: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Scatter fronts of two or three objectives; others get parallel coordinates.

    Args:
        fronts: a `Result`, `Solutions`, an array `(..., n, n_obj)` or a dict of labelled ones.
            Batches are pooled.
        true_front: `(k, n_obj)`, drawn in grey.
        names: the labels of the axes.

    Examples:
        >>> mo.plot.front(np.array([[1, 3], [3, 1]]), names=["cost", "mass"]).get_xlabel()
        'cost'
    """
    sets, true_points, labels = _converted(fronts, true_front, names)
    n_obj = len(labels)
    if n_obj not in (2, 3):
        return _parallel(sets, true_points, labels, ax)
    ax, drawn = style.axes(ax, three_d=n_obj == 3), {}
    for i, (label, f) in enumerate(sets.items()):
        size, alpha = (14, 0.85) if len(f) <= 1000 else (4, 0.35)
        drawn[label] = ax.scatter(
            *f.T, s=size, color=style.colour(i), marker=style.marker(i), alpha=alpha, linewidths=0
        )
    if true_points is not None:
        drawn["true front"] = ax.scatter(
            *true_points.T, s=2, color="0.25" if n_obj == 2 else "0.7", linewidths=0
        )
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if n_obj == 3:
        ax.view_init(elev=25, azim=30)
        ax.locator_params(nbins=3)
        ax.set_box_aspect(None, zoom=0.85)
    style.legend(ax, drawn)
    return ax


def parallel_coordinates(
    fronts: Any, *, true_front: Any = None, names: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """One line a solution across its objectives. The arguments are those of `front`.

    If the objectives' ranges differ more than tenfold, each is scaled to its own.

    Examples:
        >>> ax = mo.plot.parallel_coordinates(np.eye(5))
    """
    return _parallel(*_converted(fronts, true_front, names), ax)


def _parallel(sets: dict[str, np.ndarray], true_points: Any, labels: list[str], ax: Any) -> Any:
    from matplotlib.collections import LineCollection

    colours = {label: style.colour(i) for i, label in enumerate(sets)}
    if true_points is not None:
        sets = {"true front": true_points} | sets
    pooled = np.concatenate(list(sets.values()))
    n_obj = pooled.shape[1]
    low, span = (pooled.min(0), np.ptp(pooled, axis=0)) if len(pooled) else (0, np.ones(n_obj))
    rescale = span.max() > 10 * span.min()
    ax, drawn = style.axes(ax), {}
    for label, f in sets.items():
        f = f[:: -(-len(f) // _MAX_LINES) or 1]
        f = (f - low) / np.where(span > 0, span, 1) if rescale else f
        lines = np.stack(np.broadcast_arrays(np.arange(n_obj), f), axis=-1)
        collection = LineCollection(
            list(lines), colors=colours.get(label, "0.8"), lw=0.6, alpha=0.6
        )
        drawn[label] = ax.add_collection(collection)
        if n_obj == 1:
            ax.scatter(*lines[:, 0].T, color=colours.get(label, "0.8"))
    ax.autoscale()
    ax.set_xticks(range(n_obj), labels)
    ax.set_ylabel("share of the objective's range" if rescale else "value")
    style.legend(ax, drawn)
    return ax


def points_of(front: Any) -> np.ndarray:
    """The finite, unmasked points `(k, n_obj)` of anything that holds a front."""
    front = front.front if isinstance(front, Result) else front
    if isinstance(front, Solutions):
        front = np.asarray(front.f)[np.asarray(front.mask)]
    f = np.asarray(front, float)
    if f.ndim < 2:
        raise ValueError(f"a front must have shape (..., n_points, n_obj), not {f.shape}")
    f = f.reshape(-1, f.shape[-1])
    return f[np.isfinite(f).all(1)]


def labelled_points(fronts: Any) -> dict[str, np.ndarray]:
    sets = {label: points_of(f) for label, f in style.labelled(fronts).items()}
    if len({f.shape[1] for f in sets.values()}) != 1:
        raise ValueError("give at least one front, and the same number of objectives in each")
    return sets


def _converted(
    fronts: Any, true_front: Any, names: Sequence[str] | None
) -> tuple[Any, Any, list[str]]:
    """Their points, and a label for each objective: the given names, else the first front's own."""
    sets, true_points = (
        labelled_points(fronts),
        None if true_front is None else points_of(true_front),
    )
    first = next(iter(style.labelled(fronts).values()))
    first, n_obj = (
        first.front if isinstance(first, Result) else first,
        next(iter(sets.values())).shape[1],
    )
    if true_points is not None and true_points.shape[1] != n_obj:
        raise ValueError(f"true_front must have {n_obj} objectives, as the fronts do")
    if names is None:
        names = (first.labels if isinstance(first, Solutions) else PLAIN).objective_names(n_obj)
    if isinstance(names, str) or len(names) != n_obj:
        raise ValueError(f"names takes a list with one for each of the {n_obj} objectives")
    return sets, true_points, [style.text(name) for name in names]
