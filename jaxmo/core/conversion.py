"""Between the numbers in a row of `Solutions.x` and the values that a user's function knows."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmo.core.variables import Form
from jaxmo.kernels.native import materialize

_DTYPES = {"real": float, "bits": bool}


def for_python(form: Form, numbers: np.ndarray) -> Any:
    """Scalars come as Python's own, and a catalogue's values as the very objects."""
    if form.kind != "real":
        numbers = np.nan_to_num(numbers).round()  # a masked row holds NaN
    values = numbers.astype(_DTYPES.get(form.kind, int))
    if form.catalogue is None:
        return values if values.ndim else values.item()
    listed = form.catalogue.values
    if values.ndim == 0:
        return listed[values]
    return (np.array(listed) if form.catalogue.is_numeric else np.fromiter(listed, object))[values]


def for_jax(forms: Sequence[Form], x: Any) -> list[Any]:
    """For each form, all of `x` `(..., n_var)` as its type: hundreds of them then cost a slice."""
    whole, tables = materialize(x.astype(jnp.int32)), [_table(form) for form in forms]
    rows = {"real": x, "bits": x > 0}
    for kind in {table.dtype.kind for table in tables if table is not None}:
        own = [t if t is not None and t.dtype.kind == kind else None for t in tables]
        starts = itertools.accumulate((0 if t is None else len(t) for t in own), initial=0)
        offsets = np.repeat(list(starts)[:-1], [math.prod(form.shape) for form in forms])
        pooled = jnp.asarray(np.concatenate([table for table in own if table is not None]))
        rows[kind] = pooled.take(
            whole + np.broadcast_to(offsets.astype(np.int32), x.shape), mode="clip"
        )
    pairs = zip(forms, tables, strict=True)
    return [rows.get(form.kind, whole) if t is None else rows[t.dtype.kind] for form, t in pairs]


def from_python(form: Form, value: Any) -> np.ndarray:
    if form.catalogue is None:
        return np.array(value, float)

    def indices(value: Any, depth: int) -> Any:
        assert form.catalogue is not None
        return [indices(v, depth - 1) for v in value] if depth else form.catalogue.index(value)

    return np.array(indices(value, len(form.shape)), float)


def from_jax(form: Form, value: Any) -> Any:
    value, table = jnp.asarray(value, float), _table(form)
    if table is None:
        return value
    listed = np.broadcast_to(table.astype(float), (*value.shape, len(table)))
    return abs(value[..., None] - listed).argmin(-1).astype(float)


def _table(form: Form) -> np.ndarray | None:
    if form.catalogue is None or not form.catalogue.is_numeric:
        return None
    table = np.array(form.catalogue.values)
    is_plain = table.dtype.kind == "b" or (table.dtype.kind == "i" and abs(table).max() < 2**31)
    return table if is_plain else table.astype(float)
