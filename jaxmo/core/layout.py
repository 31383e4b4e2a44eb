"""Structured designs: how a pytree of arrays maps to a flat vector of variables."""

import dataclasses
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.checks import is_traced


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

    @classmethod
    def of(cls, template: Any) -> Self:
        leaves, treedef = jax.tree.flatten(_to_arrays(template))
        return cls(treedef, tuple(leaf.shape for leaf in leaves))

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def is_scalar(self) -> bool:
        return self.shapes == ((),) and jax.tree_util.treedef_is_leaf(self.treedef)

    def unflatten(self, x: Any) -> Any:
        """Designs `(..., n_var)` as the structure, with the leading axes on every leaf."""
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(x[..., start:stop].reshape((*x.shape[:-1], *shape)))
            start = stop
        return self.treedef.unflatten(leaves)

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
        paths = jax.tree.leaves_with_path(self.unflatten(np.arange(self.size)))
        path = next(path for path, indices in paths if index in indices)
        return f"variable {index}" + (f" (in {jax.tree_util.keystr(path)})" if path else "")
