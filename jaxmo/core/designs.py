"""Designs that come from the user, as checked rows of numbers."""

import contextlib
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.checks import is_traced
from jaxmo.core.labels import PLAIN, Labels
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.variables import Floats, Listed


def as_rows(
    given: Any, space: Space, labels: Labels, name: str, *, are_measured: bool = False
) -> Any:
    """`(k, n_var)` in float64, from rows, `Solutions`, a table, or designs as declared.

    Where designs `are_measured`, their numbers may lie outside the bounds.
    """
    x = _numbers(given.trim().x if isinstance(given, Solutions) else given, space, labels, name)
    x = x[None] if x.ndim == 1 else x
    if x.ndim != 2 or x.shape[1] != space.n_var:
        raise ValueError(f"{name} must have shape (k, {space.n_var}), not {x.shape}")
    if is_traced(x, space):
        return x
    lower, upper = space.lower, space.upper
    inside = np.clip(x, lower, upper)
    # A float32 run leaves designs beyond a bound by its rounding.
    is_outside = ~np.isclose(x, inside, rtol=2**-23, atol=0)
    x = np.where(is_outside, x, inside)
    for part, own in space.parts():
        is_refused = ~np.isfinite(x[:, own]) if are_measured else is_outside[:, own]
        faults = part.faults(x[:, own], is_outside[:, own])
        for fault, at in [("is outside its bounds", is_refused), *faults.items()]:
            if at.any():
                row, i = np.argwhere(at)[0] + [0, own.start]
                raise ValueError(
                    f"row {row} of {name}: {space.describe(i)} is {x[row, i]:g} and {fault} "
                    f"[{lower[i]:g}, {upper[i]:g}]"
                )
    return x


def table_columns(table: Any, names: list[str], what: str) -> list[Any]:
    if missing := [name for name in names if name not in table.columns]:
        raise ValueError(f"the table in {what} lacks the column {missing[0]!r}")
    return [table[name] for name in names]


def value_columns(
    table: Any, letter: str, names: tuple[str, ...] | None, n: int | None, what: str
) -> np.ndarray:
    """`(k, n)`: objectives ("f") or constraints ("g") by their names, or as f1, f2 and so on."""
    if names is None and n is None:
        n = next(i for i in itertools.count() if f"{letter}{i + 1}" not in table.columns)
        if letter == "f" and n == 0:
            raise ValueError(
                f"the table in {what} has no column 'f1'; say which are the objectives, and in "
                "which order, with objective_names"
            )
    titles = list(names or (f"{letter}{i + 1}" for i in range(n or 0)))
    columns = [c.to_numpy(float, na_value=np.nan) for c in table_columns(table, titles, what)]
    return np.reshape(columns, (len(titles), len(table))).T


def repaired(space: Space, repair: Callable[[Any], Any], x: np.ndarray) -> np.ndarray:
    """Designs `(k, n_var)` after a `repair` that runs on the host."""
    rows = [space.flatten(repair(space.unflatten(row.copy()))) for row in x]
    inside = np.clip(np.reshape(rows, x.shape), space.lower, space.upper)
    return as_rows(inside, space, PLAIN, "what repair returned")


def _numbers(given: Any, space: Space, labels: Labels, name: str) -> Any:
    if hasattr(given, "to_csv"):
        given = given.to_frame().T if given.ndim == 1 else given
        columns = table_columns(given, labels.variable_names(space.n_var), name)
        for variable, own in space.leaves():
            for i in range(own.start, own.stop) if isinstance(variable, Listed) else ():
                try:
                    columns[i] = list(map(variable.values.index, columns[i]))  # type: ignore[attr-defined]
                except ValueError as error:
                    raise ValueError(f"{name}: {space.describe(i)}: {error}") from None
        return np.array(columns, float).T
    is_array = hasattr(given, "shape") and given.dtype != object
    shape, *others = (variable.shape for variable in space.variables)
    if is_array or (designs := _listed_designs(given, space)) is None:
        x = jnp.asarray(given, float) if is_traced(given) else np.array(given, float)
        is_shaped = len(shape) > 1 and not others and x.shape[-len(shape) :] == shape
        return x.reshape(-1, space.n_var) if is_shaped else x
    rows = []
    for i, design in enumerate(designs):
        try:
            rows.append(space.flatten(design))
        except ValueError as error:
            raise ValueError(f"row {i} of {name}: {error}") from None
    return jnp.stack(rows).astype(float) if is_traced(rows) else np.array(rows, float)


def _listed_designs(given: Any, space: Space) -> list[Any] | None:
    """`given` as a list of designs in the declared structure; None if it holds plain rows."""
    treedef = space.treedef

    def fits(design: Any) -> bool:
        try:
            return all(map(_is_value_of, space.variables, treedef.flatten_up_to(design)))
        except (ValueError, TypeError):
            return False

    if jax.tree_util.treedef_is_leaf(treedef) and isinstance(space.variables[0], Floats):
        return None
    if isinstance(given, Mapping) and not fits(given):  # several, with a leading axis on every leaf
        with contextlib.suppress(ValueError, TypeError):
            rows = zip(*treedef.flatten_up_to(given), strict=True)
            if (designs := list(map(treedef.unflatten, rows))) and fits(designs[0]):
                return designs
    for designs in ([given], list(given) if np.iterable(given) else []):
        if designs and (isinstance(designs[0], Mapping) or fits(designs[0])):
            return designs
    return None


def _is_value_of(variable: Any, value: Any) -> bool:
    if np.shape(value) == variable.shape:
        return True
    return isinstance(variable, Listed) and not variable.shape and variable.values.index(value) >= 0
