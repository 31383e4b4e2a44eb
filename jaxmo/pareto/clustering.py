"""Hierarchical clustering."""

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.pareto.order import position


def single_linkage(distance: Array, valid: Array, n_clusters: int) -> Array:
    """Cluster numbers `(n,)` from a symmetric distance matrix, for at most `n_clusters` clusters.

    Prim's algorithm visits each cluster's rows in one stretch, so cutting its longest steps
    gives the clusters. Invalid rows get 0.
    """
    rows = jnp.arange(len(valid), dtype=jnp.int32)

    def visit(turn: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        reach, left, visited_at = carry
        row = jnp.where(left, reach, jnp.inf).argmin()
        left = left & (rows != row)
        reach = jnp.where(left, jnp.minimum(reach, distance[row]), reach)
        return reach, left, jnp.where(rows == row, turn, visited_at)

    start = jnp.full(len(valid), jnp.finfo(distance.dtype).max), valid, jnp.zeros_like(rows)
    step, _, visited_at = lax.fori_loop(jnp.int32(0), valid.sum(dtype=jnp.int32), visit, start)
    opens = valid & (position(jnp.where(valid, -step, jnp.inf)) < n_clusters)
    cluster = (opens[:, None] & (visited_at[:, None] <= visited_at)).sum(0, dtype=jnp.int32) - 1
    return jnp.where(valid, cluster, 0)
