"""Ordering rows by how much of the front each holds alone, with no sorting into fronts.

Up to three objectives a row has a margin in each: how much worse it could get there and still
add to the front. Their product is the box around its exclusive volume, and for two objectives that
volume itself. With more, its one margin is the shift-based distance to its nearest rival (Li, Yang
and Liu, 2014). A dominated row's margins are negative, and say how far it lies behind.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import at, materialize, native, put, repeat
from jaxmo.kernels.order import argsort, least, row_numbers
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.pareto.thinning import feasible_first, least_of

MAX_BOXED = 3
_AWAY, _TIE = 1e17, 1e-5
import os

MODE = os.environ.get("MODE", "box")


def _limits(rival: Any, own: Any) -> list[Array]:
    """The margins that one rival leaves, elementwise."""
    shifts = [r - o for r, o in zip(rival, own, strict=True)]
    if len(shifts) > (MAX_BOXED if MODE == "box" else 2):
        lead = functools.reduce(
            jnp.add, (jnp.maximum(s, 0) ** (2 if MODE != "l1" else 1) for s in shifts)
        )
        if MODE == "max":
            lead = functools.reduce(jnp.maximum, shifts)
        return [jnp.where(lead > 0, lead, functools.reduce(jnp.add, shifts))]
    return [
        jnp.where(
            functools.reduce(jnp.logical_or, [s > 0 for s in shifts[:k] + shifts[k + 1 :]], False),
            jnp.inf,
            shift,
        )
        for k, shift in enumerate(shifts)
    ]


def _worth(margins: list[Array]) -> Array:
    behind = [jnp.minimum(margin, 0) for margin in margins]
    depth = functools.reduce(jnp.maximum, behind) + functools.reduce(jnp.add, behind) / 8
    return jnp.where(margins[0] > 0, functools.reduce(jnp.multiply, margins), depth)


def best_first(
    place: Array, excess: Array, mask: Array, n: int, offset: Any
) -> tuple[Array, Array, Array]:
    """The `n` rows that are left when the least worth leave one at a time, the best first.

    Args:
        place: objectives `(n_obj, k)`, with the front about between 0 and 1.
        excess: `(k,)`; rows where it is positive leave first, and are no one's rivals.
        mask: `(k,)`; masked rows leave before those.
        offset: the margin of a row at the front's end.

    Returns:
        Those rows; whether each is feasible and undominated; and `(k,)` the same before any left.
    """
    return native(functools.partial(_best_first, n=n))(place, excess, mask, offset)


def _best_first(place: Array, excess: Array, mask: Array, offset: Array, n: int) -> Any:
    rows, columns = materialize((row_numbers(mask), list(place)))
    is_rival = materialize(mask & (excess == 0))
    n_margins = len(_limits([0.0] * len(columns), columns))
    ends = (
        [jnp.maximum(1 - c, 0) + offset for c in columns]
        if n_margins == len(columns)
        else [jnp.full_like(columns[0], _AWAY)]
    )
    ends = materialize(ends)

    def all_margins(keep: Array) -> list[Array]:
        rivals = materialize([jnp.where(keep & is_rival, c, _AWAY) for c in columns])

        def margin(k: int) -> Array:
            def limit(rival: Any, own: Any) -> Array:
                return jnp.where(rival[1] == own[1], jnp.inf, _limits(rival[0], own[0])[k])

            return jnp.minimum(reduce_pairs("min", limit, (rivals, rows), (columns, rows)), ends[k])

        return [margin(k) for k in range(n_margins)]

    def renewed(keep: Array, margins: list[Array], victim: Array) -> list[Array]:
        """Only the few rows whose margin the victim set need to look again."""
        limits = _limits(materialize([at(c, victim) for c in columns]), columns)
        was_set = (
            limit <= own + _TIE * abs(own) for limit, own in zip(limits, margins, strict=True)
        )
        is_stale = (
            keep & is_rival & at(is_rival, victim) & functools.reduce(jnp.logical_or, was_set)
        )
        stale = materialize(jnp.where(is_stale, rows, len(rows)))

        def renew(carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            row, old = carry
            others = keep & is_rival & (rows != row)
            limits = _limits(columns, materialize([at(c, row) for c in columns]))
            new = [
                least(jnp.where(others & (limit < at(end, row)), limit, at(end, row)))
                for limit, end in zip(limits, ends, strict=True)
            ]
            following = jnp.where(stale > row, stale, len(rows)).min()
            return following, [
                put(margin, row, value) for margin, value in zip(old, new, strict=True)
            ]

        return lax.while_loop(lambda c: c[0] < len(rows), renew, (stale.min(), margins))[1]

    def key_of(margins: list[Array]) -> Array:
        return feasible_first(_worth(margins), excess, mask)

    def drop_one(_: Array, carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        keep, margins = carry
        victim = materialize(least_of(key_of(margins), keep))
        keep = materialize(keep & (rows != victim))
        return keep, by_platform(
            keep, margins, victim, cpu=renewed, gpu=lambda k, *_: all_margins(k)
        )

    first = all_margins(everyone := jnp.ones_like(mask))
    keep, margins = repeat(len(rows) - n, drop_one, (everyone, first))
    key = key_of(margins)
    order = argsort(jnp.where(keep, -key, jnp.iinfo(key.dtype).max))[:n]
    return order, (keep & (key > 0)).sum(dtype=jnp.int32), is_rival & (first[0] > 0)
