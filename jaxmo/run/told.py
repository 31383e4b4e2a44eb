"""What a user tells: the values of designs, and which pending design each settles."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmo.core.designs import find_columns, value_columns
from jaxmo.core.labels import Labels
from jaxmo.core.space import Space
from jaxmo.core.values import Trial
from jaxmo.host.calls import is_bare_nan
from jaxmo.run.options import Widths

ROUNDING = 0.01 * (1 + 1e-9)  # of a variable's range
_COARSE_ROUNDING = 0.1
_TOO_FAR = (
    "a design differs from the one asked for by more than 1% of a range. It counts as your own, "
    "and ask() will give that one again; to be asked only for what you can make, give repair="
)


def as_table(values: Any) -> Any:
    """A pandas table, if the values come with names; else None."""
    is_series = hasattr(values, "to_frame") and values.ndim == 1
    is_list = isinstance(values, list | tuple) and any(isinstance(row, Mapping) for row in values)
    if not (is_series or is_list or isinstance(values, Mapping) or hasattr(values, "columns")):
        return None
    import pandas as pd

    if is_series or (isinstance(values, Mapping) and not any(map(np.ndim, values.values()))):
        values = [dict(values)]
    table = pd.DataFrame([row or {} for row in values] if is_list else values)
    return table if any(isinstance(title, str) for title in table.columns) else None


def designs_in(table: Any, labels: Labels, n_var: int) -> Any:
    """A table of values if it holds their designs too. None if it holds nothing else."""
    if any(find_columns(table, name) for name in labels.variable_names(n_var)):
        return table
    named = [*(labels.objectives or ()), *(labels.constraints or ())]
    named += [title for title in table.columns if re.fullmatch(r"[fg]\d+", str(title), re.I)]
    known = {title for name in named for title in find_columns(table, name)}
    if known and (others := [title for title in table.columns if title not in known]):
        raise ValueError(
            f"the table's column {others[0]!r} is no objective, constraint or variable, so it is "
            "unclear which designs its rows are for; rename it, drop it, or give x="
        )
    return None


def values_of(
    f: Any, g: Any, k: int, is_one: bool, labels: Labels, widths: Widths | None
) -> tuple[np.ndarray, np.ndarray]:
    """Objectives and constraints of `k` designs. If it `is_one`, they may be plain vectors."""
    n_obj, n_con = widths or (None, None)
    if (table := as_table(f)) is not None:
        f = value_columns(table, "f", labels.objectives, n_obj, "f")
        g = value_columns(table, "g", labels.constraints, n_con, "f") if g is None else g
    if (table := as_table(g)) is not None:
        g = value_columns(table, "g", labels.constraints, n_con, "g")
        if not g.shape[1]:
            raise ValueError("the table in g lacks the column 'g1'; give constraint_names")
    f = _rows("f", _one_row(f) if is_one else f, k, n_obj)
    if g is None:  # a failure has no constraints either
        return f, np.full((k, (n_con or 0) if np.isnan(f).any(1).all() else 0), np.nan)
    return f, _rows("g", _one_row(g) if is_one else g, k, n_con)


def settled(space: Space, pending: Sequence[Trial], x: np.ndarray) -> list[Trial]:
    """For each design `(k, n_var)` the nearest pending one that it rounds, or one of its own."""
    trials = [Trial(row) for row in x]
    exact: dict[bytes, list[Trial]] = {}
    for trial in reversed(pending):
        exact.setdefault(trial.x.tobytes(), []).append(trial)
    for i, row in enumerate(x):
        if exact.get(row.tobytes()):
            trials[i] = exact[row.tobytes()].pop()
    left = [trial for same in exact.values() for trial in same]
    asked = np.reshape([trial.x for trial in left], (len(left), space.n_var))
    pairs = []
    for i in (i for i, trial in enumerate(trials) if trial.number < 0 and left):
        gaps = space.distances(asked, x[i])
        pairs += [(gaps[j], i, j) for j in np.flatnonzero(gaps <= _COARSE_ROUNDING)]
    taken = set()
    for gap, i, j in sorted(pairs):
        if trials[i].number >= 0 or j in taken:
            continue
        if gap > ROUNDING:
            warnings.warn(_TOO_FAR, stacklevel=3)
            break
        trials[i] = left[j]._replace(x=x[i])
        taken.add(j)
    return trials


def _one_row(values: Any) -> Any:
    is_nested = np.ndim(values) == 2 or (isinstance(values, list) and values == [None])
    return values if is_nested else [values]


def _rows(name: str, values: Any, k: int, width: int | None) -> np.ndarray:
    if isinstance(values, list | tuple):
        has_failed = [row is None or is_bare_nan(row) for row in values]
        shapes = {
            np.shape(row) for row, failed in zip(values, has_failed, strict=True) if not failed
        }
        if len(shapes) > 1:
            raise ValueError(f"the rows of {name} differ in length; give None for a failed design")
        blank = np.full(shapes.pop() if shapes else () if width is None else width, np.nan)
        values = [blank if failed else row for row, failed in zip(values, has_failed, strict=True)]
    array: Any = np.ma.array(values, dtype=float, copy=True).filled(np.nan)
    if array.ndim not in (1, 2) or len(array) != k:
        raise ValueError(
            f"{name} needs one row for each of the {k} designs, not shape {array.shape}"
        )
    return array[:, None] if array.ndim == 1 else array
