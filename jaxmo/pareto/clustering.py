"""Single-linkage clustering: a minimum spanning tree with its longest edges cut."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ops import segment_min

from jaxmo.kernels.arrays import take
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.groups import least_in_group
from jaxmo.kernels.native import at, materialize, put, repeat
from jaxmo.kernels.order import first_least, levels, row_numbers, running_sum
from jaxmo.pareto.neighbours import as_words


def single_linkage(distance: Array, valid: Array, n_clusters: int) -> Array:
    """Cluster numbers `(n,)` from a symmetric distance matrix, for at most `n_clusters` clusters.

    Edges of equal length are cut together or not at all. Clusters are numbered in the order of
    their first rows, and invalid rows get 0.
    """
    n, rows = len(valid), jnp.arange(len(valid), dtype=jnp.int32)
    label = by_platform(
        distance,
        valid,
        cpu=functools.partial(_by_prim, n_clusters=n_clusters),
        gpu=functools.partial(_by_boruvka, n_clusters=n_clusters),
    )
    first = least_in_group(jnp.where(valid, rows, n - 1), label)
    n_opened = running_sum((valid & (first == rows)).astype(jnp.int32), n)
    return jnp.where(valid, take(n_opened, first) - 1, 0)


def _by_prim(distance: Array, valid: Array, n_clusters: int) -> Array:
    """One row a turn. Each cluster is visited in one stretch, which a cut edge opens."""
    rows, words = materialize(row_numbers(valid)), as_words(distance)
    far = jnp.iinfo(words.dtype).max

    def visit(turn: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        reach, gone, visited_at = carry
        row = first_least(reach | gone)
        gone = put(gone, row, np.array(far, gone.dtype))
        return jnp.minimum(reach, at(words, row) | gone), gone, put(visited_at, row, turn)

    start = (
        as_words(jnp.full(len(valid), jnp.finfo(distance.dtype).max)),
        jnp.where(valid, 0, far).astype(words.dtype),
    )
    reach, _, visited_at = repeat(valid.sum(dtype=jnp.int32), visit, (*start, jnp.zeros_like(rows)))
    step = lax.bitcast_convert_type(reach, distance.dtype)
    opens = _is_cut(jnp.where(valid & (visited_at > 0), step, -1), n_clusters)
    return (opens[:, None] & (visited_at[:, None] <= visited_at[None])).sum(0, dtype=jnp.int32)


def _by_boruvka(distance: Array, valid: Array, n_clusters: int) -> Array:
    """Once to find which edges are cut, and again without them."""
    distance = jnp.where(valid[:, None] & valid[None], distance, jnp.inf)
    lengths = _spanning_forest(distance)[1]
    shortest_cut = jnp.where(_is_cut(lengths, n_clusters), lengths, jnp.inf).min()
    return _spanning_forest(jnp.where(distance < shortest_cut, distance, jnp.inf))[0]


def _spanning_forest(distance: Array) -> tuple[Array, Array]:
    """Each row's tree, and the edges' lengths padded with -1, both `(n,)`.

    In a round every tree joins its nearest, so their number at least halves.
    """
    n, rows = len(distance), jnp.arange(len(distance), dtype=jnp.int32)

    def join(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tree, lengths = carry[:2]
        outward = jnp.where(tree[:, None] != tree[None], distance, jnp.inf)
        length = segment_min(outward.min(0), tree, n)
        # Ties go to the lowest tree, so the only cycles are pairs that choose each other.
        nearest = jnp.where(outward == length[tree][None], tree[:, None], n - 1).min(0)
        parent = jnp.where(length < jnp.inf, segment_min(nearest, tree, n), rows)
        parent = jnp.where((parent[parent] == rows) & (rows < parent), rows, parent)
        joins = parent != rows
        for _ in range((n - 1).bit_length()):
            parent = parent[parent]
        return parent[tree], jnp.where(joins, length, lengths), joins.any()

    start = rows, jnp.full(n, -1, distance.dtype), jnp.array(True)
    return lax.while_loop(lambda carry: carry[2], join, start)[:2]


def _is_cut(lengths: Array, n_clusters: int) -> Array:
    """Which edges are longer than the `n_clusters`-th longest; -1 stands for no edge."""
    n_as_long = len(lengths) - levels(lengths)
    return (lengths >= 0) & (n_as_long < n_clusters)
