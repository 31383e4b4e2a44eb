"""Choosing who lives on."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmo.core.solutions import Solutions
from jaxmo.indicators.contributions import (
    estimated_exclusive_volumes,
    exclusive_areas,
    exclusive_volumes,
)
from jaxmo.kernels.arrays import take, without_row
from jaxmo.kernels.forms import by_platform, only_if
from jaxmo.kernels.native import materialize, repeat
from jaxmo.kernels.order import argsort, as_integers, first_least, row_numbers
from jaxmo.kernels.random import Random
from jaxmo.pareto.archive import kept_first
from jaxmo.pareto.crowding import rank_and_crowding
from jaxmo.pareto.dominance import Points, objective_keys, objective_levels, points
from jaxmo.pareto.ranking import last_front, ranks
from jaxmo.pareto.scaling import coordinates
from jaxmo.pareto.sweep import fronts_of_two


def by_rank_then_crowding(p: Points, n: int) -> tuple[Array, Array, Array]:
    """Whole fronts, then the least crowded rows of the next: `n` rows, their ranks and crowding."""
    rank, crowding = materialize(rank_and_crowding(p, enough=n))
    last = last_front(rank)
    # One integer orders both: fronts before the last lie below every crowding, later ones above.
    room = as_integers(crowding)
    cost = jnp.where(
        rank < last, rank - last - as_integers(jnp.full_like(crowding, jnp.inf)), -room
    )
    rows = argsort(jnp.where(rank > last, 1, cost))[:n]
    return rows, *take((rank, crowding), rows)


def by_rank_then_volume(
    rng: Random, pool: Solutions, n: int, offset: Any, n_samples: int
) -> Solutions:
    """Whole fronts, then the next without those that add the least hypervolume, one at a time.

    The reference point lies `offset` times that front's ranges beyond it. Above three objectives
    `n_samples` rays estimate the volumes.
    """
    p, n_obj = points(pool), pool.f.shape[1]
    ref, rows = jnp.full(n_obj, 1 + offset), row_numbers(pool.mask)
    rays = rng.uniform((n_obj, n_samples)) if n_obj > 3 else None

    def placed(p: Points, in_last: Array) -> Array:
        return materialize(jnp.clip(coordinates(p, in_last), -offset, ref[:, None]))

    def least_useful(place: Array, among: Array) -> Array:
        f = jnp.where(among & p.valid, place, ref[:, None]).T
        volumes = (
            exclusive_volumes(f, ref) if rays is None else estimated_exclusive_volumes(f, ref, rays)
        )
        return first_least(jnp.where(among, volumes, jnp.inf))

    def worst_row(p: Points) -> Array:
        rank = ranks(objective_levels(p), enough=n + 1)
        in_last = rank == rank.max()
        has_rivals = in_last.sum(dtype=jnp.int32) > 1
        return only_if(
            has_rivals, lambda: least_useful(placed(p, in_last), in_last), first_least(-rank)
        )

    def worst_of_two(p: Points) -> Array:
        order, fronts = fronts_of_two(objective_keys(p), n + 1)

        def compare() -> Array:
            in_order, in_last = take(p, order), rows >= fronts.first[-1]
            place = jnp.where(in_last & in_order.valid, placed(in_order, in_last), ref[:, None])
            areas = as_integers(
                jnp.where(in_last, exclusive_areas(place[0], place[1], ref), jnp.inf)
            )
            return jnp.where(areas == areas.min(), order, n).min()

        return only_if(fronts.first[-1] < n, compare, order[-1])

    if len(pool) == n + 1:
        worst = by_platform(p, cpu=worst_of_two if p.are_plain_pairs else worst_row, gpu=worst_row)
        return without_row(pool, worst)

    rank = ranks(objective_levels(p), enough=n)
    last = last_front(rank)
    place, keep = placed(p, rank == last), rank <= last
    keep = repeat(
        keep.sum(dtype=jnp.int32) - n,
        lambda _, keep: keep & (rows != least_useful(place, keep & (rank == last))),
        keep,
    )
    return take(pool, kept_first(keep)[:n])
