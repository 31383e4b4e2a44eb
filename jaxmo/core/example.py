"""An example design, such as a network: which of its leaves are variables, and their scale."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp

from jaxmo.core.tracing import ByIdentity

_FIRST_STEP = 0.3  # of the typical value


@dataclasses.dataclass(frozen=True)
class Structure:
    """In place of a `PyTreeDef`, for a tree with leaves that stay as they are."""

    whole: Any
    fixed: tuple[ByIdentity | None, ...]  # for each leaf; None for a variable

    @classmethod
    def of(cls, tree: Any, is_variable: Callable[[Any], bool]) -> Any:
        leaves, whole = jax.tree.flatten(tree)
        fixed = tuple(None if is_variable(leaf) else ByIdentity(leaf) for leaf in leaves)
        return cls(whole, fixed) if any(fixed) else whole

    def unflatten(self, variables: Iterable[Any]) -> Any:
        variables = iter(variables)
        return self.whole.unflatten(leaf.fn if leaf else next(variables) for leaf in self.fixed)

    def flatten_up_to(self, tree: Any) -> list[Any]:
        return self.variables_among(self.whole.flatten_up_to(tree))

    def variables_among(self, leaves: list[Any]) -> list[Any]:
        return [leaf for leaf, fixed in zip(leaves, self.fixed, strict=True) if not fixed]

    def __str__(self) -> str:
        return str(self.whole)


def paths_of(treedef: Any) -> list[Any]:
    """Of its variables."""
    whole = treedef.whole if isinstance(treedef, Structure) else treedef
    numbered = whole.unflatten(range(whole.num_leaves))
    paths = [path for path, _ in jax.tree.leaves_with_path(numbered)]
    return treedef.variables_among(paths) if isinstance(treedef, Structure) else paths


def is_float_array(leaf: Any) -> bool:
    return hasattr(leaf, "shape") and jnp.issubdtype(leaf.dtype, jnp.floating)


def first_steps(arrays: list[Any], xp: Any) -> list[Any]:
    """For each array a share of its root mean square; for one of zeros, of that of them all."""
    squares = [(array**2).sum() for array in arrays]
    overall = sum(squares) / sum(array.size for array in arrays)
    overall = xp.where(overall > 0, overall, 1)
    return [
        _FIRST_STEP * xp.sqrt(xp.where(square > 0, square / max(array.size, 1), overall))
        for square, array in zip(squares, arrays, strict=True)
    ]
