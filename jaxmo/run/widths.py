"""Designs padded to a few widths, for the steps that only carry them from row to row.

Those steps take the longest to compile, and so serve problems with any number of variables.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.run.steps import Job

_WIDTHS = 32, 64, 128


def padded_space(job: Job) -> Space | None:
    """None where a step would compute with the padding, or where it would cost too much."""
    width = next((width for width in _WIDTHS if width >= job.space.n_var), None)
    is_only_carried = job.algorithm.only_carries_designs and job.known is None
    is_only_carried &= not job.gradient_cost
    if width is None or not is_only_carried or job.constraints.needs_projection(job.space):
        return None
    return Space(np.zeros(width), 1)


def with_width(x: Any, width: int) -> Any:
    """Designs `(..., n_var)`, cut or filled with zeros."""
    if x.shape[-1] >= width:
        return x if x.shape[-1] == width else x[..., :width]
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, width - x.shape[-1])])


def in_space(tree: Any, space: Space) -> Any:
    """With that in place of every space, and with designs of its width."""

    def fitted(node: Any) -> Any:
        if isinstance(node, Solutions):
            return node.replace(x=with_width(node.x, space.n_var))
        return space if isinstance(node, Space) else node

    return jax.tree.map(fitted, tree, is_leaf=_has_a_width)


def with_designs_of(padded: Any, tree: Any) -> Any:
    """Undoes `in_space`, for a tree whose designs have not changed since."""

    def restored(old: Any, new: Any) -> Any:
        if isinstance(old, Solutions):
            return new.replace(x=old.x)
        return old if isinstance(old, Space) else new

    return jax.tree.map(restored, padded, tree, is_leaf=_has_a_width)


def _has_a_width(node: Any) -> bool:
    return isinstance(node, Solutions | Space)
