"""Structured designs: how a pytree of arrays maps to a flat vector of variables."""

import dataclasses
import functools
import itertools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core import conversion
from jaxmo.core.checks import is_traced
from jaxmo.core.variables import Form


def _is_number_list(node: Any) -> bool:
    """Whether a (nested) list stands for one array rather than for a pytree of arrays."""
    return type(node) in (list, tuple) and all(
        _is_number_list(item) or (jax.tree_util.all_leaves([item]) and np.ndim(item) == 0)
        for item in node
    )


def _to_arrays(tree: Any) -> Any:
    def convert(leaf: Any) -> Any:
        return (jnp if is_traced(leaf) else np).asarray(leaf)

    return jax.tree.map(convert, tree, is_leaf=_is_number_list)


@dataclasses.dataclass(frozen=True)
class Layout:
    """The structure in which the user's function receives a design."""

    treedef: Any
    shapes: tuple[tuple[int, ...], ...]
    forms: tuple[Form, ...] = ()  # one for each shape, if the variables were declared

    @classmethod
    def of(cls, template: Any) -> Self:
        leaves, treedef = jax.tree.flatten(_to_arrays(template))
        return cls(treedef, tuple(leaf.shape for leaf in leaves))

    @functools.cached_property
    def spans(self) -> list[range]:
        """The columns of each leaf."""
        ends = itertools.accumulate(map(math.prod, self.shapes), initial=0)
        return list(itertools.starmap(range, itertools.pairwise(ends)))

    def declared(self) -> list[tuple[Form, range]]:
        return list(zip(self.forms, self.spans, strict=False))

    @functools.cached_property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def is_scalar(self) -> bool:
        return self.shapes == ((),) and jax.tree_util.treedef_is_leaf(self.treedef)

    def unflatten(self, x: Any) -> Any:
        """Designs `(..., n_var)` as the structure, with the leading axes on every leaf."""
        is_jax = bool(self.forms) and is_traced(x)
        x = np.asarray(x) if self.forms and not is_jax else x
        rows = conversion.for_jax(self.forms, x) if is_jax else [x] * len(self.shapes)
        leaves = [
            row[..., span.start : span.stop].reshape((*x.shape[:-1], *shape))
            for row, span, shape in zip(rows, self.spans, self.shapes, strict=True)
        ]
        if self.forms and not is_jax:
            leaves = list(map(conversion.for_python, self.forms, leaves))
        return self.treedef.unflatten(leaves)

    def flatten_design(self, design: Any) -> Any:
        """Undoes `unflatten` for one design."""
        if not self.forms:
            return self.flatten("the design", design)
        try:
            values = self.treedef.flatten_up_to(design)
        except (ValueError, TypeError):
            raise ValueError(
                f"a design must have the structure {self.treedef}, not {design!r}"
            ) from None
        is_jax, parts = is_traced(design), []
        for (form, span), value in zip(self.declared(), values, strict=True):
            try:
                parts.append(
                    (conversion.from_jax if is_jax else conversion.from_python)(form, value)
                )
                if parts[-1].shape != form.shape:
                    raise ValueError(f"it has the shape {form.shape}, not {parts[-1].shape}")
            except (ValueError, TypeError) as error:
                raise ValueError(f"{self.describe(span.start)}: {error}") from None
        return (jnp if is_jax else np).concatenate([part.ravel() for part in parts])

    def flatten(self, name: str, tree: Any) -> Any:
        """One value per variable, `(n_var,)`. A scalar stands for all that is below it."""
        tree = _to_arrays(tree)
        xp = jnp if is_traced(tree) else np
        try:
            skeleton = self.treedef.unflatten(range(len(self.shapes)))
            leaves = jax.tree.leaves(jax.tree.broadcast(tree, skeleton))
        except ValueError:
            raise ValueError(
                f"{name} has the structure {jax.tree.structure(tree)}, "
                f"but designs have {self.treedef}; make them alike"
            ) from None
        parts, start = [], 0
        for leaf, shape in zip(leaves, self.shapes, strict=True):
            if leaf.shape not in ((), shape):
                unmatched = start + min(leaf.size, math.prod(shape))
                raise ValueError(
                    f"{name} has shape {leaf.shape} where designs have {shape}, so variable "
                    f"{unmatched} is unmatched; give one value per variable"
                )
            parts.append(xp.broadcast_to(leaf, shape).ravel())
            start += math.prod(shape)
        return xp.concatenate(parts)

    def names(self) -> tuple[str, ...] | None:
        """A name for each variable from the structure's keys, as in "gain[0]"; None without any."""
        if jax.tree_util.treedef_is_leaf(self.treedef):
            return None
        paths = jax.tree.leaves_with_path(self.treedef.unflatten(range(len(self.shapes))))
        return tuple(
            jax.tree_util.keystr(path, simple=True, separator=".") + (str(list(at)) if at else "")
            for path, i in paths
            for at in np.ndindex(self.shapes[i])
        )

    def describe(self, index: int) -> str:
        """A variable's name for a message."""
        paths = jax.tree.leaves_with_path(self.treedef.unflatten(self.spans))
        path = next(path for path, span in paths if index in span)
        return f"variable {index}" + (f" (in {jax.tree_util.keystr(path)})" if path else "")
