"""The region that a front leaves undominated, as disjoint boxes.

After R. Lacour, K. Klamroth and C. M. Fonseca, "A box decomposition algorithm to compute the
hypervolume indicator", Computers & Operations Research 79, 2017. It works on ranks, so ties make
boxes without width and need no rule.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_BOXES_A_POINT = {1: 0, 2: 1, 3: 2, 4: 9}  # at four objectives more are rare, and are left out
MAX_OBJECTIVES = max(_BOXES_A_POINT)


class Boxes(NamedTuple):
    """`lower` and `upper` `(k, n_obj)` are places in `grid`; the first `n_boxes` are used."""

    grid: Array  # (n_obj, n + 2), rising: minus infinity, the front's values, then the reference
    lower: Array
    upper: Array
    n_boxes: Array
    n_points: Array


def undominated(f: Array, on_front: Array, ref: Array) -> Boxes:
    """Below `ref`, for the distinct, mutually non-dominated rows `on_front` of `f` `(n, n_obj)`."""
    (n, m), on_front = f.shape, on_front & (f < ref[None]).all(1)
    f, n_points = jnp.where(on_front[:, None], f, ref[None]), on_front.sum(dtype=jnp.int32)
    order = jnp.argsort(f, 0)
    ranks = (jnp.argsort(order, 0) + 1).astype(jnp.int32)[order[:, 0]]
    is_diagonal, size = np.eye(m, dtype=bool)[None], _BOXES_A_POINT[m] * n + 1

    # A box is the m points that define its upper corner, which is their diagonal.
    def insert(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (defining, count), point = carry, ranks[i]
        is_cut = (point[None] < jnp.diagonal(defining, 0, 1, 2)).all(1)
        rest = jnp.where(is_diagonal, 0, defining).max(1)
        splits = (is_cut[:, None] & (point[None] > rest))[:, 1:].ravel()
        place = jnp.where(splits, count + jnp.cumsum(splits, dtype=jnp.int32) - 1, size)
        copies = jnp.where(is_diagonal[..., None], point[None, None, None], defining[:, None])
        defining = jnp.where(is_cut[:, None, None], copies[:, 0], defining)
        defining = defining.at[place].set(copies[:, 1:].reshape(-1, m, m), mode="drop")
        return defining, jnp.minimum(count + splits.sum(dtype=jnp.int32), size)

    start = (
        jnp.zeros((size, m, m), jnp.int32).at[0].set(jnp.eye(m, dtype=jnp.int32) * (n_points + 1))
    )
    defining, count = lax.fori_loop(jnp.int32(0), n_points, insert, (start, jnp.int32(1)))
    is_earlier = np.triu(np.ones((m, m), bool), 1)[None]
    grid = jnp.vstack([jnp.full((1, m), -jnp.inf), jnp.take_along_axis(f, order, 0), ref[None]]).T
    lower, upper = jnp.where(is_earlier, defining, 0).max(1), jnp.diagonal(defining, 0, 1, 2)
    return Boxes(grid, jnp.minimum(lower, upper), upper, count, n_points)
