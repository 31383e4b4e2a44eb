"""SPEA2's truncation (Zitzler, Laumanns and Thiele, 2001), and the archive that it bounds."""

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import take
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import at, materialize, put, repeat
from jaxmo.kernels.order import least_of_each, row_numbers
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.pareto.archive import merge, pack
from jaxmo.pareto.dominance import points
from jaxmo.pareto.neighbours import as_words, distances_within
from jaxmo.pareto.scaling import coordinates

_ROUNDS_A_TURN = 4


def truncate(distance: Array, keep: Array, capacity: int, spare: Array | None = None) -> Array:
    """Cut the rows `keep` `(n,)` to `capacity`, given `distances_within`.

    One at a time, it drops the row that is nearest to another; ties go to the second nearest
    neighbour, and so on, and last to the later row. Rows in `spare` go last.
    """
    rows, distance = materialize((row_numbers(keep), as_words(distance)))
    far = jnp.iinfo(distance.dtype).max

    def find_nearest(keep: Array) -> Array:
        gone = jnp.where(keep, 0, far).astype(distance.dtype)
        return reduce_pairs("min", lambda r, _: r[0] | r[1], (distance, gone), keep)

    def renew_nearest(keep: Array, nearest: Array, victim: Array) -> Array:
        """Only the few rows that were nearest to the victim need to look again."""

        def next_stale(after: Array | int) -> Array:
            is_stale = keep & (nearest == at(distance, victim)) & (rows > after)
            return jnp.where(is_stale, rows, len(rows)).min()

        def renew(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            row, renewed = carry
            return next_stale(row), put(renewed, row, jnp.where(keep, at(distance, row), far).min())

        return lax.while_loop(lambda c: c[0] < len(rows), renew, (next_stale(-1), nearest))[1]

    def drop_one(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        keep, to_nearest = carry
        may_go = keep if spare is None else keep & (~spare | ~(keep & ~spare).any())
        nearest = materialize(jnp.where(may_go, to_nearest, far))
        least, first, last, n_tied = _least(nearest, rows)
        # Nearly always one pair is nearest, and its second neighbours decide.
        p, q = least_of_each(*_differing(distance, keep, first, last))
        victim = jnp.where(p < q, first, last)

        def duel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            victim, other = carry
            wins = (other == last) | _is_more_crowded(distance, keep, other, victim)
            following = jnp.where((nearest == least) & (rows < other), rows, -1).max()
            return jnp.where(wins, other, victim), following

        start = victim, jnp.where((n_tied > 2) | ((p == q) & (p < far)), last, -1)
        victim = lax.while_loop(lambda carry: carry[1] >= 0, duel, start)[0]
        keep = materialize(keep & (rows != victim))
        return keep, by_platform(
            keep, to_nearest, victim, cpu=renew_nearest, gpu=lambda k, *_: find_nearest(k)
        )

    # Copies are the first to go, so if all of them must, they can go at once.
    def is_copy(earlier: tuple[Array, Array], row: Array) -> Array:
        return ((earlier[0] == 0) & (earlier[1] < row)).astype(jnp.int32)

    numbers = jnp.where(keep, rows, len(rows))
    originals = keep & (reduce_pairs("sum", is_copy, (distance, numbers), rows) == 0)
    originals = originals if spare is None else originals | (keep & spare)
    keep = jnp.where(originals.sum() >= capacity, originals, keep)

    def drop(n: Array, keep: Array) -> Array:
        return repeat(n, drop_one, (keep, find_nearest(keep)))[0]

    def in_turn(keep: Array) -> Array:
        return drop(keep.sum(dtype=jnp.int32) - capacity, keep)

    def some_rounds(keep: Array) -> Array:
        for _ in range(_ROUNDS_A_TURN):
            leaves = _next_to_leave(distance, keep, keep.sum(dtype=jnp.int32) - capacity)
            keep &= ~leaves
        is_tied = ~leaves.any() & (keep.sum(dtype=jnp.int32) > capacity)
        return drop(is_tied.astype(jnp.int32), keep)

    def in_rounds(keep: Array) -> Array:
        return lax.while_loop(lambda keep: keep.sum() > capacity, some_rounds, keep)

    return by_platform(keep, cpu=in_turn, gpu=in_rounds if spare is None else in_turn)


def _next_to_leave(distance: Array, keep: Array, n_over: Array) -> Array:
    """`(n,)`: the very rows that would leave next one at a time, as far as no tie hides them.

    Nearest pairs come up in the order of their distances. Which of a pair goes is sure if it has
    a nearer second neighbour than its partner has, and one that will still be there.
    """
    rows, far = row_numbers(keep), jnp.iinfo(distance.dtype).max
    apart = jnp.where(keep[:, None] & keep[None], distance, far)
    nearest, partner = apart.min(1), lax.argmin(apart, 1, jnp.int32)
    second = jnp.where(rows[None] == partner[:, None], far, apart).min(1)
    lasting = jnp.where(nearest[None] > nearest[:, None], apart, far).min(1)
    is_pair = (take(partner, partner) == rows) & (second > nearest)
    is_sure = keep & is_pair & (lasting < take(second, partner))
    # No other row can come up before this distance.
    horizon = jnp.where(is_sure, far, jnp.where(take(is_sure, partner), second, nearest)).min()
    n_up_to = (is_sure[None] & (nearest[None] <= nearest[:, None])).sum(1, dtype=jnp.uint32)
    return is_sure & (nearest < horizon) & (n_up_to.astype(jnp.int32) <= n_over)


def _least(values: Array, places: Array) -> tuple[Array, ...]:
    """The least value, its first and last place, and how often it occurs."""
    is_least = values == (least := values.min())
    first, last = (
        jnp.where(is_least, places, len(places) - 1).min(),
        jnp.where(is_least, places, 0).max(),
    )
    return least, first, last, is_least.sum(dtype=jnp.int32)


def _differing(distance: Array, keep: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The distances of rows a and b, without the entries that both hold, which cannot decide."""
    rows, far = jnp.arange(len(keep), dtype=jnp.int32), jnp.iinfo(distance.dtype).max
    p, q = (lax.dynamic_index_in_dim(distance, row, 0, False) for row in (a, b))
    differs = keep & (rows != a) & (rows != b) & (p != q)
    return jnp.where(differs, p, far), jnp.where(differs, q, far)


def _is_more_crowded(distance: Array, keep: Array, a: Array, b: Array) -> Array:
    """Whether row a's sorted distances come lexicographically before row b's."""
    rows, far = jnp.arange(len(keep), dtype=jnp.int32), jnp.iinfo(distance.dtype).max
    lists = jnp.stack(_differing(distance, keep, a, b))

    def strike_least(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lists = jnp.where(
            rows[None] == carry[0].argmin(1)[:, None].astype(rows.dtype), far, carry[0]
        )
        return lists, lists.min(1)

    def undecided(carry: tuple[Array, Array]) -> Array:
        return (carry[1][0] == carry[1][1]) & (carry[1][0] < far)

    least = lax.while_loop(undecided, strike_least, (lists, lists.min(1)))[1]
    return least[0] < least[1]


def update_neighbour_archive(archive: Solutions, entrants: Solutions, normalize: bool) -> Solutions:
    """Add the non-dominated entrants. On overflow `truncate` decides who leaves."""
    pool = merge(archive, entrants)
    distance = distances_within(coordinates(points(pool), normalize=normalize), pool.mask)
    return pack(pool.replace(mask=truncate(distance, pool.mask, len(archive))), len(archive))
