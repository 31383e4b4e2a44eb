"""Evaluated designs."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import is_traced, signs
from jaxmo.core.labels import PLAIN, Labels
from jaxmo.core.pytree import Pytree, static


def index_batch(tree: Any, shape: tuple[int, ...], index: Any) -> Any:
    """Index the leading axes `shape` of every leaf by NumPy's rules, bounds checks included."""
    grids = np.indices(shape, sparse=True)
    at = tuple(np.broadcast_to(grid, shape)[index] for grid in grids)
    return jax.tree.map(lambda leaf: leaf[at], tree)


class Solutions(Pytree):
    """Designs with their values, in a fixed number of rows of which `mask` marks the valid ones.

    Attributes:
        x: designs `(..., n, n_var)`.
        f: objectives `(..., n, n_obj)`.
        g: constraint values `(..., n, n_con)`; `g <= 0` is feasible.
        violation: the summed excess of the constraints, `(..., n)`.
        mask: `(..., n)`, True for rows that hold a solution.
        aux: with `has_aux`, the function's other outputs, each `(..., n, *shape)`.
        f_error: for a noisy function, the standard errors of `f`; NaN where it is no fresh mean.
        g_error: those of `g`.
        labels: the problem's names, and which objectives it maximises.

    Examples:
        >>> both = mo.Solutions.of([[0.0], [1.0]], [[1, 2], [np.nan, 0]])
        >>> both.valid.tolist()
        [True, False]
    """

    x: Array
    f: Array
    g: Array
    violation: Array
    mask: Array
    aux: Any = None
    f_error: Any = None
    g_error: Any = None
    labels: Labels = static(PLAIN)

    @classmethod
    def of(cls, x: Any, f: Any, g: Any = None, *, constraint_scale: Any = 1.0) -> Self:
        """Solutions from designs `(..., n_var)`, objectives and optional constraint values.

        Unless they are JAX arrays, they are kept in NumPy's float64.

        Args:
            x: the designs. For `evaluated=`, also a list of them in their own structure and values.
            f: their objectives `(..., n_obj)`.
            g: their constraint values `(..., n_con)`.
            constraint_scale: as in `Problem`.
        """
        is_jax = is_traced(x, f, g, constraint_scale) or all(isinstance(a, Array) for a in (x, f))
        xp: Any = jnp if is_jax else np
        convert: Any = jnp.asarray if is_jax else np.array
        values = convert(f, float)
        excess = xp.zeros((*values.shape[:-1], 0)) if g is None else convert(g, float)
        scale = xp.broadcast_to(convert(constraint_scale, float), excess.shape)
        designs: Any = (
            np.fromiter(x, object) if not is_jax and _are_structured(x) else convert(x, float)
        )
        return cls(
            x=designs,
            f=values,
            g=excess,
            violation=(xp.maximum(excess, 0) / scale).sum(-1),
            mask=xp.ones(values.shape[:-1], bool),
        )

    @property
    def failed(self) -> Array:
        """`(..., n)`: rows whose evaluation gave NaN, in an objective or a constraint."""
        return self.mask & ((self.f != self.f).any(-1) | (self.violation != self.violation))

    @property
    def valid(self) -> Array:
        """`(..., n)`: rows that hold a solution whose evaluation did not fail."""
        return self.mask & ~self.failed

    def least_violation(self) -> Array:
        xp: Any = np if isinstance(self.violation, np.ndarray) else jnp
        return xp.where(self.valid, self.violation, np.inf).min(-1)

    def trim(self) -> Self:
        """The rows that the mask marks, as NumPy arrays."""
        if self.mask.ndim != 1:
            raise ValueError(
                f"trim() needs the solutions of one run, but the mask has shape {self.mask.shape}; "
                "pick a run first, as in runs[0].front.trim()"
            )
        keep = np.asarray(self.mask)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[keep], self)

    def to_dataframe(self) -> Any:
        """The valid rows as a pandas table, in the variables' own values and names.

        A batch gets a column `run` with each row's run, and `attrs["units"]` holds the units.
        """
        import pandas as pd

        keep = np.asarray(self.mask)
        parts = [np.asarray(part)[keep] for part in (self.f, self.x, self.g)]
        names = self.labels.columns(*(part.shape[1] for part in parts))
        frame = pd.DataFrame(np.hstack(parts), columns=names)
        variables = names[self.f.shape[-1] :]
        shown = dict(zip(variables, self.labels.shown(self.x.shape[-1]), strict=False))
        frame = frame.astype({name: int for name, how in shown.items() if how.is_whole})
        for name, how in shown.items():
            if how.values is not None:
                is_mixed = {*map(type, how.values)} not in (
                    {int},
                    {float},
                    {int, float},
                    {bool},
                    {str},
                )
                values = pd.Series(how.values, dtype=object if is_mixed else None)
                frame[name] = values.take(frame[name]).set_axis(frame.index)
        if self.labels.conditions:
            for name, lacks in zip(shown, np.isnan(self.labels.existing(parts[1])).T, strict=True):
                kind = {"i": "Int64", "b": "boolean"}.get(frame[name].dtype.kind)
                frame[name] = (
                    frame[name].astype(kind or frame[name].dtype).mask(lacks)
                    if lacks.any()
                    else frame[name]
                )
        frame.attrs["units"] = {name: how.unit for name, how in shown.items() if how.unit}
        if self.g.shape[-1]:
            frame["violation"] = np.asarray(self.violation)[keep]
        for name, column in self._further_columns(names):
            frame.insert(frame.shape[1], name, np.asarray(column)[keep], allow_duplicates=True)
        if keep.ndim > 1:
            frame.insert(0, "run", np.flatnonzero(keep) // keep.shape[-1])
        return frame

    def _further_columns(self, names: list[str]) -> Iterator[tuple[str, Any]]:
        """The errors, and the other outputs that are one value a design."""
        if self.f_error is not None:
            errors = np.moveaxis(np.concatenate([self.f_error, self.g_error], -1), -1, 0)
            own = names[: self.f.shape[-1]] + names[self.f.shape[-1] + self.x.shape[-1] :]
            yield from zip((f"{name}_error" for name in own), errors, strict=True)
        for path, leaf in jax.tree.leaves_with_path({"aux": self.aux}):
            if leaf.shape == self.mask.shape:
                yield jax.tree_util.keystr(path, simple=True, separator="."), leaf

    def __getitem__(self, index: Any) -> Self:
        return index_batch(self, self.mask.shape, index)

    def __len__(self) -> int:
        return len(self.mask)


def _are_structured(x: Any) -> bool:
    try:
        return np.array(x).dtype.kind not in "biuf"
    except ValueError:  # parts of several shapes
        return True


def relabel(solutions: Solutions, labels: Labels = PLAIN) -> Solutions:
    """The same solutions in the signs of `labels`; by default minimised, as algorithms see them."""
    n_obj = solutions.f.shape[-1]
    factors = signs(solutions.labels.maximize, n_obj) * signs(labels.maximize, n_obj)
    f = (
        solutions.f * np.broadcast_to(factors, solutions.f.shape).astype(solutions.f.dtype)
        if (factors < 0).any()
        else solutions.f
    )
    return solutions.replace(f=f, labels=labels)
