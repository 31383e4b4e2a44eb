"""A host function's other outputs, which may be any Python values: stacked, and as JSON.

In a run each design carries only a ticket, the number under which its own are kept.
"""

import base64
import numbers
import sys
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

_TUPLE, _ARRAY, _BYTES, _PAIRS = "jaxmo:tuple", "jaxmo:array", "jaxmo:bytes", "jaxmo:pairs"
_COMPLEX, _PANDAS = "jaxmo:complex", "jaxmo:pandas"


def redeemed(result: Any, kept: Mapping[int, Any]) -> Any:
    """With the tickets of its front and its population exchanged for the outputs."""

    def exchanged(rows: Any) -> Any:
        auxes = list(map(kept.get, np.ravel(rows.aux).tolist()))
        return rows.replace(aux=stacked(auxes, rows.mask.shape))

    return result.replace(front=exchanged(result.front), population=exchanged(result.population))


def stacked(auxes: list[Any], shape: tuple[int, ...]) -> Any:
    """Like dicts and tuples become one, of arrays that begin with `shape`. None is missing."""
    given = [aux for aux in auxes if aux is not None]
    if given and all(isinstance(aux, dict) for aux in given):
        names = dict.fromkeys(name for aux in given for name in aux)
        return {name: stacked([(aux or {}).get(name) for aux in auxes], shape) for name in names}
    if given and all(isinstance(aux, tuple) and len(aux) == len(given[0]) for aux in given):
        places = range(len(given[0]))
        return tuple(stacked([aux and aux[i] for aux in auxes], shape) for i in places)
    if given and all(map(_is_numeric, given)) and len(set(map(np.shape, given))) == 1:
        known = np.array(given)
        blank = np.nan if known.dtype.kind in "fc" else 0
        array = np.full((len(auxes), *known.shape[1:]), blank, known.dtype)
        array[[aux is not None for aux in auxes]] = known
        return array.reshape(*shape, *known.shape[1:])
    return np.fromiter(auxes, object, len(auxes)).reshape(shape)


def to_json(aux: Any) -> Any:
    """Any other object is stored as its text, and refused if that leaves a part of it out."""
    if isinstance(aux, dict):
        if all(isinstance(name, str) for name in aux):
            return {name: to_json(value) for name, value in aux.items()}
        return {_PAIRS: to_json(list(aux.items()))}
    if isinstance(aux, list | tuple):
        items = list(map(to_json, aux))
        return items if isinstance(aux, list) else {_TUPLE: items}
    if isinstance(aux, np.ndarray | np.generic | jax.Array):
        array = np.asarray(aux)
        if array.dtype.kind in "Mm":
            return {_ARRAY: array.astype(np.int64).tolist(), "dtype": str(array.dtype)}
        items = to_json(array.tolist())
        return {_ARRAY: items, "dtype": str(array.dtype)} if array.shape else items
    if isinstance(aux, complex):
        return {_COMPLEX: [aux.real, aux.imag]}
    if isinstance(aux, bytes):
        return {_BYTES: base64.b64encode(aux).decode()}
    if (pd := sys.modules.get("pandas")) and isinstance(aux, pd.DataFrame | pd.Series):
        return {_PANDAS: to_json(aux.to_dict()), "kind": "table" if aux.ndim == 2 else "column"}
    if isinstance(aux, str | int | float | None):
        return aux
    if "..." in (text := str(aux)) or " at 0x" in text:
        raise TypeError(
            f"aux holds a {type(aux).__name__}, which a log or a checkpoint cannot store; return "
            "its numbers, arrays or text, or save it to a file and return the file's name"
        )
    return text


def from_json(stored: Any) -> Any:
    if isinstance(stored, list):
        return list(map(from_json, stored))
    if not isinstance(stored, dict):
        return stored
    fields = {name: from_json(value) for name, value in stored.items()}
    if _ARRAY in fields:
        return np.array(fields[_ARRAY], fields["dtype"])
    if _PANDAS in fields:
        import pandas as pd

        return (pd.DataFrame if fields["kind"] == "table" else pd.Series)(fields[_PANDAS])
    makers: dict[str, Any] = {_TUPLE: tuple, _PAIRS: dict, _BYTES: base64.b64decode}
    makers[_COMPLEX] = lambda parts: complex(*parts)
    return next((make(fields[tag]) for tag, make in makers.items() if tag in fields), fields)


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_numeric, value)) and len(set(map(np.shape, value))) <= 1
    is_array = isinstance(value, np.ndarray | np.generic | jax.Array)
    return value.dtype.kind in "biufc" if is_array else isinstance(value, numbers.Number)
