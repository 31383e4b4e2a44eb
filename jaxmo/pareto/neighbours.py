"""Nearest neighbours, and the archive that is truncated by them (Zitzler et al., 2001)."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.arrays import by_platform, materialize
from jaxmo.core.solutions import Solutions
from jaxmo.pareto.archive import merge, pack
from jaxmo.pareto.dominance import points
from jaxmo.pareto.pairs import reduce_pairs
from jaxmo.pareto.scaling import coordinates


def squared_distances(a: Array, b: Array, valid_a: Array) -> Array:
    """`(n, k)` between the points `a` `(d, n)` and `b` `(d, k)`; infinite from invalid rows.

    Differences, not a matrix product, which would cancel and lose precision on a GPU.
    """
    a, b = materialize((a, b))
    if len(a) > 8:
        total = lax.scan(
            lambda t, ab: (t + (ab[0][:, None] - ab[1]) ** 2, None),
            jnp.zeros((a.shape[1], b.shape[1])),
            (a, b),
            unroll=4,
        )[0]
    else:
        total = functools.reduce(
            jnp.add, ((p[:, None] - q) ** 2 for p, q in zip(a, b, strict=True))
        )
    return jnp.where(valid_a[:, None], total, jnp.inf)


def distances_within(a: Array, valid: Array) -> Array:
    """Squared distances `(n, n)` from each valid point of `a` `(d, n)` to every other one."""
    return materialize(
        jnp.where(jnp.eye(len(valid), dtype=bool), jnp.inf, squared_distances(a, a, valid))
    )


def smallest(matrix: Array, k: int) -> Array:
    """The `k` smallest entries `(k, n)` of each column of a non-negative matrix, ascending."""

    def by_sorting(matrix: Array) -> Array:
        padded = jnp.pad(matrix, ((0, max(k - len(matrix), 0)), (0, 0)), constant_values=jnp.inf)
        return jnp.sort(padded, axis=0)[:k]

    def by_passes(matrix: Array) -> Array:
        # Sorting every column would cost a CPU a hundred times as much as these passes.
        def following(last: Array, n_found: Array) -> tuple[Array, Array]:
            up_to = reduce_pairs("sum", lambda d, t: (d <= t).astype(jnp.int32), matrix, last)
            above = reduce_pairs("min", lambda d, t: jnp.where(d > t, d, jnp.inf), matrix, last)
            found = jnp.where(up_to > n_found, last, above)
            return found, found

        return lax.scan(following, jnp.full(matrix.shape[1], -1, matrix.dtype), jnp.arange(k))[1]

    return by_platform(matrix, cpu=by_passes, gpu=by_sorting)


def nearest_row(matrix: Array) -> Array:
    """The first row `(n,)` at which each column of a matrix is least."""
    rows = jnp.arange(len(matrix), dtype=jnp.int32)
    matrix = materialize(matrix)
    least = reduce_pairs("min", lambda d, _: d, matrix, matrix[0])
    return reduce_pairs(
        "min", lambda r, t: jnp.where(r[0] == t, r[1], len(rows) - 1), (matrix, rows), least
    )


def truncate(distance: Array, keep: Array, capacity: int, spare: Array | None = None) -> Array:
    """SPEA2's truncation of the rows `keep` `(n,)` to `capacity`, given `distances_within`.

    One at a time, it drops the row that is nearest to another; ties go to the second nearest
    neighbour, and so on, and last to the later row. Rows in `spare` go last.
    """
    rows = jnp.arange(len(keep), dtype=jnp.int32)

    def drop_one(_: Array, keep: Array) -> Array:
        nearest = reduce_pairs(
            "min", lambda r, _: jnp.where(r[1], r[0], jnp.inf), (distance, keep), keep
        )
        may_go = keep if spare is None else keep & (~spare | ~(keep & ~spare).any())
        nearest = jnp.where(may_go, nearest, jnp.inf)
        tied = may_go & (nearest == nearest.min())

        def duel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            victim, tied = carry
            other = jnp.where(tied, rows, -1).max()
            victim = jnp.where(_is_more_crowded(distance, keep, other, victim), other, victim)
            return victim, tied & (rows != other) & (distance[other] > 0)

        last = jnp.where(tied, rows, -1).max()
        victim = lax.while_loop(lambda carry: carry[1].any(), duel, (last, tied & (rows != last)))[
            0
        ]
        return keep & (rows != victim)

    return lax.fori_loop(jnp.int32(capacity), keep.sum(dtype=jnp.int32), drop_one, keep)


def _is_more_crowded(distance: Array, keep: Array, a: Array, b: Array) -> Array:
    """Whether row a's sorted distances come lexicographically before row b's."""
    rows = jnp.arange(len(keep), dtype=jnp.int32)
    # Entries that both lists hold cannot decide, so they are struck out: then the first
    # comparison nearly always does.
    differs = keep & (rows != a) & (rows != b) & (distance[a] != distance[b])
    lists = jnp.where(differs, jnp.stack([distance[a], distance[b]]), jnp.inf)

    def strike_least(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lists = jnp.where(rows == carry[0].argmin(1)[:, None], jnp.inf, carry[0])
        return lists, lists.min(1)

    def undecided(carry: tuple[Array, Array]) -> Array:
        return (carry[1][0] == carry[1][1]) & (carry[1][0] < jnp.inf)

    least = lax.while_loop(undecided, strike_least, (lists, lists.min(1)))[1]
    return least[0] < least[1]


def update_neighbour_archive(archive: Solutions, entrants: Solutions, normalize: bool) -> Solutions:
    """Add the non-dominated entrants. On overflow `truncate` decides who leaves."""
    pool = merge(archive, entrants)
    distance = distances_within(coordinates(points(pool), normalize=normalize), pool.mask)
    return pack(pool.replace(mask=truncate(distance, pool.mask, len(archive))), len(archive))
