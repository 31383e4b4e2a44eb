"""A host function's other outputs, which may be any Python values.

In a run each design carries only a ticket, the number under which they are kept here.
"""

import numbers
from typing import Any

import jax
import numpy as np

from jaxmo.core.solutions import Solutions

_TUPLE, _ARRAY = "jaxmo:tuple", "jaxmo:array"


class AuxTable:
    """Ticket 0 is for a design that has none."""

    def __init__(self, stored: dict[str, Any] | None = None) -> None:
        self.kept = {int(ticket): from_json(aux) for ticket, aux in (stored or {}).items()}
        self.n_settled = 0  # tickets up to here belong to finished runs
        self._last, self._n_after_pruning = max(self.kept, default=0), 0

    def tickets(self, auxes: list[Any]) -> np.ndarray:
        first, self._last = self._last + 1, self._last + len(auxes)
        self.kept |= dict(enumerate(auxes, first))
        return np.arange(first, self._last + 1, dtype=np.int32)

    def prune(self, holder: Any, *, is_last: bool = False) -> None:
        """Now and then, drops what no `Solutions` in that pytree has a ticket for."""
        if is_last or len(self.kept) > 2 * self._n_after_pruning + 100:
            held = {t for rows in _solutions_in(holder) for t in np.ravel(rows.aux).tolist()}
            self.kept = {t: aux for t, aux in self.kept.items() if t in held or t <= self.n_settled}
            self._n_after_pruning = len(self.kept)
            self.n_settled = self._last if is_last else self.n_settled

    def to_json(self) -> dict[str, Any]:
        return {str(ticket): to_json(aux) for ticket, aux in self.kept.items()}

    def attached(self, result: Any) -> Any:
        """With the tickets of its front and its population exchanged for the outputs."""

        def exchanged(rows: Solutions) -> Solutions:
            auxes = list(map(self.kept.get, np.ravel(rows.aux).tolist()))
            return rows.replace(aux=stacked(auxes, rows.mask.shape))

        return result.replace(
            front=exchanged(result.front), population=exchanged(result.population)
        )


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
    """What JSON has no form for is stored as its text."""
    if isinstance(aux, dict):
        return {str(name): to_json(value) for name, value in aux.items()}
    if isinstance(aux, list | tuple):
        items = list(map(to_json, aux))
        return items if isinstance(aux, list) else {_TUPLE: items}
    if hasattr(aux, "shape") and _is_numeric(aux) and not np.iscomplexobj(aux):
        return {_ARRAY: aux.tolist(), "dtype": str(aux.dtype)} if aux.shape else aux.item()
    return aux if isinstance(aux, str | int | float | None) else str(aux)


def from_json(stored: Any) -> Any:
    if isinstance(stored, list):
        return list(map(from_json, stored))
    if not isinstance(stored, dict):
        return stored
    if _ARRAY in stored:
        return np.array(stored[_ARRAY], stored["dtype"])
    if _TUPLE in stored:
        return tuple(from_json(stored[_TUPLE]))
    return {name: from_json(value) for name, value in stored.items()}


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_numeric, value)) and len(set(map(np.shape, value))) <= 1
    is_array = isinstance(value, np.ndarray | np.generic | jax.Array)
    return value.dtype.kind in "biufc" if is_array else isinstance(value, numbers.Number)


def _solutions_in(tree: Any) -> list[Solutions]:
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Solutions))
    return [node for node in nodes if isinstance(node, Solutions) and node.aux is not None]
