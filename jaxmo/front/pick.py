"""Picking one design from a front."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmo.core.checks import one_of, signs
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.indicators import shared_scale


def pick(
    front: Solutions | Result,
    *,
    weights: Any = None,
    aspiration: Any = None,
    limits: Mapping[str, float] | None = None,
) -> Solutions:
    """One solution of a front, with `x` `(n_var,)` and `f` `(n_obj,)`. By default the knee.

    Objectives are scaled from 0 at their best on the front to 1 at their worst. The knee has the
    least sum; at two objectives it is the point farthest below the line between the ends.

    Args:
        front: `Solutions` or a `Result`.
        weights: `(n_obj,)`, how much each objective matters. The design whose largest weighted
            value is least is picked, so that concave fronts have compromises too.
        aspiration: `(n_obj,)`, a wished-for point in your own units. The closest design is picked,
            by weighted distance if there are `weights`.
        limits: by their names, the worst values of objectives that will do. Other designs are
            left out before anything is scaled.

    Examples:
        >>> mo.pick(mo.Solutions.of([[0], [1], [2]], [[0, 9], [2, 2], [9, 0]])).f.tolist()
        [2.0, 2.0]
    """
    front = front.front if isinstance(front, Result) else front
    if not isinstance(front, Solutions):
        raise TypeError("pick takes a Result or its front; make one with Solutions.of(x, f)")
    rows = front.trim()
    rows = rows[np.isfinite(rows.f).all(1) & (rows.violation == 0)]
    if len(rows) == 0:
        raise ValueError("the front has no feasible design with finite objectives to pick")
    rows = rows if limits is None else _within(rows, limits)
    scale, n_obj = shared_scale(rows.f, maximize=rows.labels.maximize), rows.f.shape[1]
    span = scale.nadir - scale.ideal
    place = (rows.f - scale.ideal) / span
    factors = np.ones(n_obj) if weights is None else _per_objective("weights", weights, n_obj)
    if factors.min() < 0 or factors.max() == 0:
        raise ValueError("weights must not be negative, nor all zero")
    if aspiration is not None:
        gap = (rows.f - _per_objective("aspiration", aspiration, n_obj)) / span
        cost = (factors * gap**2).sum(1)
    else:
        cost = place.sum(1) if weights is None else (factors * place).max(1)
    return rows[np.lexsort((place.sum(1), cost))[0]]


def _within(rows: Solutions, limits: Mapping[str, float]) -> Solutions:
    names = rows.labels.objective_names(rows.f.shape[1])
    if not isinstance(limits, Mapping):
        raise TypeError(f"limits takes objectives by their names, as in {{{names[0]!r}: 45}}")
    for n_before, (name, limit) in enumerate(limits.items()):
        i = names.index(one_of("objective", name, names))
        sign = signs(rows.labels.maximize, len(names))[i]
        values = sign * rows.f[:, i]
        if not (is_within := values <= sign * rows.f.dtype.type(limit)).any():
            among = "within the limits before it" if n_before else "on the front"
            raise ValueError(
                f"no design has {name} as good as {limit:g}; "
                f"the best {among} is {sign * values.min():.6g}"
            )
        rows = rows[is_within]
    return rows


def _per_objective(name: str, values: Any, n_obj: int) -> np.ndarray:
    array = np.asarray(values, float)
    if array.shape != (n_obj,) or not np.isfinite(array).all():
        raise ValueError(f"{name} needs one finite number for each of the {n_obj} objectives")
    return array
