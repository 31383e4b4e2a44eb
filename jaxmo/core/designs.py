"""Designs that come from the user, as checked rows of numbers."""

import contextlib
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.checks import is_traced
from jaxmo.core.labels import Labels
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.variables import Floats, Listed, Variable


def as_rows(
    given: Any, space: Space, labels: Labels, name: str, *, are_measured: bool = False
) -> Any:
    """`(k, n_var)` in float64, from rows, `Solutions`, a table, or designs as declared.

    Where designs `are_measured`, their numbers may lie outside the bounds.
    """
    x = _numbers(given.trim().x if isinstance(given, Solutions) else given, space, labels, name)
    titles = labels.variable_names(space.n_var) if hasattr(given, "to_csv") else None
    x = x[None] if x.ndim == 1 else x
    if x.ndim != 2 or x.shape[1] != space.n_var:
        raise ValueError(f"{name} must have shape (k, {space.n_var}), not {x.shape}")
    if is_traced(x, space):
        return x
    x, lower, upper = space.with_absent_fixed(x), space.lower, space.upper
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
                column = f"column {titles[i]!r}" if titles else space.describe(i)
                found = f"is {x[row, i]:.9g} and {fault} [{lower[i]:g}, {upper[i]:g}]"
                found = "has no value" if np.isnan(x[row, i]) else found
                raise ValueError(f"row {row} of {name}: {column} {found}")
    return x


def rows_to_evaluate(given: Any, space: Space, labels: Labels) -> Any:
    """`(..., n_var)`, with no regard to the bounds. Plain numbers are rows, wherever they fit."""
    names = labels.variable_names(space.n_var) if hasattr(given, "columns") else ()
    if any(find_columns(given, name) for name in names):
        return _numbers(given, space, labels, "the designs")
    with contextlib.suppress(TypeError, ValueError):
        rows = (jnp if is_traced(given) or isinstance(given, jax.Array) else np).asarray(
            given, float
        )
        if rows.shape[-1:] == (space.n_var,):
            return rows
    try:
        return space.flatten(given)
    except ValueError:
        return _numbers(given, space, labels, "the designs")


def find_columns(table: Any, name: str) -> list[Any]:
    """The titles that are the name; or else those that differ only in case and outer spaces."""
    exact = [title for title in table.columns if title == name]
    return exact or [t for t in table.columns if str(t).strip().casefold() == name.casefold()]


def _column(table: Any, title: str, convert: Callable[[Any], float], what: str) -> list[float]:
    if len(found := find_columns(table, title)) != 1:
        fault = "has more than one" if found else "lacks the"
        raise ValueError(f"the table in {what} {fault} column {title!r}")
    numbers = []
    for row, cell in enumerate(table[found[0]].to_numpy(object, na_value=np.nan)):
        try:
            numbers.append(convert(cell))
        except (ValueError, TypeError) as error:
            cause = f"{cell!r} is no number" if convert is float else error
            raise ValueError(f"row {row} of {what}: column {title!r}: {cause}") from None
    return numbers


def value_columns(
    table: Any, letter: str, names: tuple[str, ...] | None, n: int | None, what: str
) -> np.ndarray:
    """`(k, n)`: objectives ("f") or constraints ("g") by their names, or as f1, f2 and so on."""
    if names is None and n is None:
        n = next(i for i in itertools.count() if not find_columns(table, f"{letter}{i + 1}"))
        if letter == "f" and n == 0:
            raise ValueError(
                f"the table in {what} has no column 'f1'; say which are the objectives, and in "
                "which order, with objective_names"
            )
    titles = list(names or (f"{letter}{i + 1}" for i in range(n or 0)))
    columns = [_column(table, title, float, what) for title in titles]
    return np.reshape(columns, (len(titles), len(table))).T


def _reader(variable: Variable, is_optional: bool) -> Callable[[Any], float]:
    """Of a table's cell, which is empty where the variable does not exist."""
    read: Any = variable.values.index if isinstance(variable, Listed) else float
    if not is_optional or None in (variable.labels or ()):
        return read
    return lambda cell: np.nan if cell != cell or cell == "" else read(cell)


def _numbers(given: Any, space: Space, labels: Labels, name: str) -> Any:
    if hasattr(given, "to_csv"):
        given = given.to_frame().T if given.ndim == 1 else given
        titles = labels.variable_names(space.n_var)
        optional = {condition.start for condition in space.conditions}
        columns = [
            _column(given, title, _reader(variable, own.start in optional), name)
            for variable, own in space.leaves()
            for title in titles[own]
        ]
        return space.with_absent_fixed(np.array(columns, float).T)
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
    treedef, fits = space.treedef, space.fits
    if treedef == jax.tree.structure(0) and isinstance(space.variables[0], Floats):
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
