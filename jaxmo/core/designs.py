"""Designs that come from the user, as checked rows of numbers."""

import contextlib
import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.checks import float_dtype, is_traced
from jaxmo.core.labels import Labels
from jaxmo.core.precision import in_float64, in_users_precision
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space


def as_rows(given: Any, space: Space, labels: Labels, name: str) -> Any:
    """`(k, n_var)` within the space, from rows, `Solutions`, a table, or designs as declared."""
    x = _numbers(given.trim().x if isinstance(given, Solutions) else given, space, labels, name)
    x = x[None] if x.ndim == 1 else x
    if x.ndim != 2 or x.shape[1] != space.n_var:
        raise ValueError(f"{name} must have shape (k, {space.n_var}), not {x.shape}")
    if is_traced(x, space):
        return x
    lower, upper = space.lower, space.upper
    inside, is_repeated = np.clip(x, lower, upper), np.zeros(x.shape, bool)
    for order in space.columns("permutations"):
        by_value = order[np.argsort(x[:, order], kind="stable")]
        is_same = np.diff(np.take_along_axis(x, by_value, 1)) == 0
        np.put_along_axis(is_repeated, by_value[:, 1:], is_same, 1)
    faults = {
        # A float32 run leaves designs beyond a bound by its rounding.
        "is outside its bounds": ~np.isclose(x, inside, rtol=2**-23, atol=0),
        "must be an integer": np.array(space.integer) & (inside != inside.round()),
        "comes twice, but a permutation holds each once of": is_repeated,
    }
    for fault, at in faults.items():
        if at.any():
            row, i = np.argwhere(at)[0]
            raise ValueError(
                f"row {row} of {name}: {space.layout.describe(i)} is {x[row, i]:g} and {fault} "
                f"[{lower[i]:g}, {upper[i]:g}]"
            )
    return inside.astype(float_dtype())


def table_columns(table: Any, names: list[str], what: str) -> list[Any]:
    if missing := [name for name in names if name not in table.columns]:
        raise ValueError(f"the table in {what} lacks the column {missing[0]!r}")
    return [table[name] for name in names]


def repaired(space: Space, repair: Callable[[Any], Any] | None, x: Any) -> Any:
    """Designs `(k, n_var)` after a `repair` that runs on the host."""
    if repair is None or len(x) == 0:
        return x
    with in_users_precision():
        rows = np.array([space.flatten(repair(space.unflatten(row.copy()))) for row in x], float)
    with in_float64():
        return as_rows(
            np.clip(rows, space.lower, space.upper), space, Labels(), "what repair returned"
        )


def takes_args(repair: Callable[..., Any]) -> bool:
    try:
        inspect.signature(repair).bind(None)
    except (TypeError, ValueError) as error:  # a built-in function may have no signature
        return isinstance(error, TypeError)
    return False


def _numbers(given: Any, space: Space, labels: Labels, name: str) -> Any:
    if hasattr(given, "to_csv"):
        given = given.to_frame().T if given.ndim == 1 else given
        names = list(labels.variables or (f"x{i + 1}" for i in range(space.n_var)))
        columns = table_columns(given, names, name)
        for form, span in space.layout.declared():
            for i in span if form.catalogue else ():
                try:
                    columns[i] = list(map(form.catalogue.index, columns[i]))  # type: ignore[union-attr]
                except ValueError as error:
                    raise ValueError(f"{name}: {space.layout.describe(i)}: {error}") from None
        return np.array(columns, float).T
    is_array, (shape, *others) = (
        hasattr(given, "shape") and given.dtype != object,
        space.layout.shapes,
    )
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
    layout = space.layout

    def fits(design: Any) -> bool:
        try:
            leaves = layout.treedef.flatten_up_to(design)
            return all(
                np.shape(v) == shape or (form and form.catalogue and _is_listed(form, v))
                for shape, v, form in itertools.zip_longest(layout.shapes, leaves, layout.forms)
            )
        except (ValueError, TypeError):
            return False

    if not layout.forms and jax.tree_util.treedef_is_leaf(layout.treedef):
        return None
    if isinstance(given, Mapping) and not fits(given):  # several, with a leading axis on every leaf
        with contextlib.suppress(ValueError, TypeError):
            rows = zip(*layout.treedef.flatten_up_to(given), strict=True)
            if (designs := list(map(layout.treedef.unflatten, rows))) and fits(designs[0]):
                return designs
    for designs in ([given], list(given) if np.iterable(given) else []):
        if designs and (isinstance(designs[0], Mapping) or fits(designs[0])):
            return designs
    return None


def _is_listed(form: Any, value: Any) -> bool:
    return not form.shape and form.catalogue.index(value) >= 0
