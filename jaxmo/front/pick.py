"""Picking one design from a front."""

from typing import Any

import numpy as np

from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.indicators import shared_scale


def pick(front: Solutions | Result, *, weights: Any = None, aspiration: Any = None) -> Solutions:
    """One solution of a front, with `x` `(n_var,)` and `f` `(n_obj,)`. By default the knee.

    Objectives are scaled from 0 at their best on the front to 1 at their worst. The knee has the
    least sum; at two objectives it is the point farthest below the line between the ends.

    Args:
        front: `Solutions` or a `Result`.
        weights: `(n_obj,)`, how much each objective matters. The design whose largest weighted
            value is least is picked, so that concave fronts have compromises too.
        aspiration: `(n_obj,)`, a wished-for point in your own units. The closest design is picked,
            by weighted distance if there are `weights`.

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


def _per_objective(name: str, values: Any, n_obj: int) -> np.ndarray:
    array = np.asarray(values, float)
    if array.shape != (n_obj,) or not np.isfinite(array).all():
        raise ValueError(f"{name} needs one finite number for each of the {n_obj} objectives")
    return array
