"""Ordering rows by how much of the front each holds alone, with no sorting into fronts.

Up to three objectives a row has a margin in each: how much worse it could get there and still
add to the front. Their product is the box around its exclusive volume, and for two objectives that
volume itself. With more, its one margin is the shift-based distance to its nearest rival (Li, Yang
and Liu, 2014). A dominated row's margins are negative, and say how far it lies behind.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import at, materialize, native, put, repeat
from jaxmo.kernels.order import argsort, least, row_numbers
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.pareto.thinning import feasible_first, least_of

Margins = list[Array]

_MAX_BOXED, _AWAY = 3, 1e17
_TIE = 1e-5  # two kernels may round one sum differently


def best_first(
    place: Array, excess: Array, mask: Array, n: int, offset: Any
) -> tuple[Array, Array, Array]:
    """The `n` rows that are left when the least worth leave one at a time, the best first.

    Also how many of them are feasible and undominated, and `(k,)` which were so before any left.

    Args:
        place: objectives `(n_obj, k)`, with the front about between 0 and 1.
        excess: `(k,)`; rows where it is positive leave first, and are no one's rivals.
        mask: `(k,)`; masked rows leave before those.
        offset: the margin of a row at the front's end.
    """

    def ordered(place: Array, excess: Array, mask: Array, offset: Array) -> Any:
        pool = _Pool(place, mask & (excess == 0), offset)

        def key_of(margins: Margins) -> Array:
            return feasible_first(_worth(margins), excess, mask)

        def drop_one(_: Array, carry: tuple[Array, Margins]) -> tuple[Array, Margins]:
            keep, margins = carry
            victim = materialize(least_of(key_of(margins), keep))
            given = materialize(keep & (pool.rows != victim)), margins, victim
            return given[0], by_platform(
                *given, cpu=pool.renewed, gpu=lambda k, *_: pool.margins(k)
            )

        first = pool.margins(everyone := jnp.ones_like(mask))
        keep, margins = repeat(len(mask) - n, drop_one, (everyone, first))
        key = key_of(margins)
        order = argsort(jnp.where(keep, -key, jnp.iinfo(key.dtype).max))[:n]
        return order, (keep & (key > 0)).sum(dtype=jnp.int32), pool.is_rival & (first[0] > 0)

    return native(ordered)(place, excess, mask, offset)


def _limits(rival: Sequence[Array], own: Sequence[Array]) -> Margins:
    """The margins that one rival leaves, elementwise."""
    shifts = [r - o for r, o in zip(rival, own, strict=True)]
    if len(shifts) > _MAX_BOXED:
        lead = functools.reduce(jnp.add, (jnp.maximum(shift, 0) ** 2 for shift in shifts))
        return [jnp.where(lead > 0, lead, functools.reduce(jnp.add, shifts))]
    never: Any = False
    leads = [shift > 0 for shift in shifts]
    elsewhere = (
        functools.reduce(jnp.logical_or, leads[:k] + leads[k + 1 :], never)
        for k in range(len(leads))
    )
    return [
        jnp.where(escapes, jnp.inf, shift) for escapes, shift in zip(elsewhere, shifts, strict=True)
    ]


def _worth(margins: Margins) -> Array:
    behind = [jnp.minimum(margin, 0) for margin in margins]
    # The way to the front is the shortest one. The others count a little, as that may be 0.
    depth = functools.reduce(jnp.maximum, behind) + functools.reduce(jnp.add, behind) / 8
    return jnp.where(margins[0] > 0, functools.reduce(jnp.multiply, margins), depth)


class _Pool:
    def __init__(self, place: Array, is_rival: Array, offset: Array) -> None:
        self.rows, self.is_rival, self._columns = materialize(
            (row_numbers(is_rival), is_rival, list(place))
        )
        boxed = [jnp.maximum(1 - column, 0) + offset for column in self._columns]
        self._widest = materialize(
            boxed if len(place) <= _MAX_BOXED else [jnp.full_like(boxed[0], _AWAY)]
        )

    def margins(self, keep: Array) -> Margins:
        rivals = materialize([jnp.where(keep & self.is_rival, c, _AWAY) for c in self._columns])

        def limit(k: int, rival: Any, own: Any) -> Array:
            return jnp.where(rival[1] == own[1], jnp.inf, _limits(rival[0], own[0])[k])

        pairs = (rivals, self.rows), (self._columns, self.rows)
        return [
            jnp.minimum(reduce_pairs("min", functools.partial(limit, k), *pairs), widest)
            for k, widest in enumerate(self._widest)
        ]

    def renewed(self, keep: Array, margins: Margins, victim: Array) -> Margins:
        """Only the few rows whose margin the victim set need to look again."""
        n, rivals = len(keep), keep & self.is_rival
        pairs = zip(_limits(self._point(victim), self._columns), margins, strict=True)
        was_set = functools.reduce(
            jnp.logical_or, (new <= old + _TIE * abs(old) for new, old in pairs)
        )
        stale = materialize(jnp.where(rivals & was_set & at(self.is_rival, victim), self.rows, n))

        def renew(carry: tuple[Array, Margins]) -> tuple[Array, Margins]:
            row, new = carry[0], []
            limits = _limits(self._columns, self._point(row))
            for old, limit, widest in zip(carry[1], limits, self._widest, strict=True):
                binds = rivals & (self.rows != row) & (limit < at(widest, row))
                new.append(put(old, row, least(jnp.where(binds, limit, at(widest, row)))))
            return jnp.where(stale > row, stale, n).min(), new

        return lax.while_loop(lambda carry: carry[0] < n, renew, (stale.min(), margins))[1]

    def _point(self, row: Array) -> list[Array]:
        return materialize([at(column, row) for column in self._columns])
