"""Cutting a pool down to a population: the tuned kernels behind the survivals."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmo.core.solutions import Solutions
from jaxmo.indicators.contributions import (
    estimated_exclusive_volumes,
    exclusive_volumes,
)
from jaxmo.kernels.arrays import take, without_row
from jaxmo.kernels.forms import only_if, with_shortcut
from jaxmo.kernels.native import materialize, repeat
from jaxmo.kernels.order import argsort, as_integers, first_least, row_numbers
from jaxmo.kernels.random import Random
from jaxmo.pareto.archive import kept_first
from jaxmo.pareto.crowding import rank_and_crowding
from jaxmo.pareto.dominance import Points, nondominated, objective_levels, points
from jaxmo.pareto.neighbours import distances_within, smallest
from jaxmo.pareto.ranking import first_fronts, last_front, ranks
from jaxmo.pareto.scaling import coordinates
from jaxmo.pareto.strength import raw_fitness
from jaxmo.pareto.thinning import exclusive_area, summed_gaps, thinned
from jaxmo.pareto.truncation import truncate


def by_rank_then_crowding(p: Points, n: int) -> tuple[Array, Array, Array]:
    """Whole fronts, then the least crowded rows of the next: `n` rows, their ranks and crowding."""
    if len(p.columns) != 2 or p.violation is None:
        return _cut_by_crowding(p, n)
    is_feasible = p.violation == 0  # if these suffice, the quicker form for plain pairs serves
    return with_shortcut(
        is_feasible.sum(dtype=jnp.int32) >= n,
        lambda: _cut_by_crowding(p.among(is_feasible), n),
        lambda: _cut_by_crowding(p, n),
    )


def _cut_by_crowding(p: Points, n: int) -> tuple[Array, Array, Array]:
    rank, crowding = materialize(rank_and_crowding(p, enough=n))
    last = last_front(rank)
    # One integer orders both: fronts before the last lie below every crowding, later ones above.
    room = as_integers(crowding)
    cost = jnp.where(
        rank < last,
        (rank - last).astype(room.dtype) - as_integers(jnp.full_like(crowding, jnp.inf)),
        -room,
    )
    rows = argsort(jnp.where(rank > last, 1, cost))[:n]
    return rows, *take((rank, crowding), rows)


def by_rank_then_pruning(p: Points, n: int) -> Array:
    """`n` rows: whole fronts, and the next without the most crowded, which leave one at a time."""
    rank = first_fronts(p, enough=n)
    in_last, earlier = rank == last_front(rank), rank < last_front(rank)
    n_drops = (earlier | in_last).sum(dtype=jnp.int32) - n
    left = thinned(coordinates(p, in_last), in_last, n_drops, summed_gaps, jnp.inf)
    return kept_first(earlier | left)[:n]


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

    def placed(in_last: Array) -> Array:
        return materialize(jnp.clip(coordinates(p, in_last), -offset, ref[:, None]))

    def least_useful(place: Array, among: Array) -> Array:
        f = jnp.where(among & p.valid, place, ref[:, None]).T
        volumes = (
            exclusive_volumes(f, ref) if rays is None else estimated_exclusive_volumes(f, ref, rays)
        )
        return first_least(jnp.where(among, volumes, jnp.inf))

    if len(pool) == n + 1:
        in_last = _worst_front(p)
        has_rivals, first = in_last.sum(dtype=jnp.int32) > 1, jnp.where(in_last, rows, n).min()
        return without_row(
            pool, only_if(has_rivals, lambda: least_useful(placed(in_last), in_last), first)
        )

    rank = first_fronts(p, enough=n)
    last = last_front(rank)
    place, keep = placed(rank == last), rank <= last
    n_drops = keep.sum(dtype=jnp.int32) - n
    if n_obj == 2:  # a loss changes only what its two neighbours add
        left = thinned(place, rank == last, n_drops, exclusive_area, offset)
        return take(pool, kept_first((rank < last) | left)[:n])

    def drop_one(_: Array, keep: Array) -> Array:
        return keep & (rows != least_useful(place, keep & (rank == last)))

    return take(pool, kept_first(repeat(n_drops, drop_one, keep))[:n])


def by_strength(pool: Solutions, n: int, k: int | None, normalize: bool) -> Array:
    """SPEA2's environmental selection: `n` rows, the fittest first."""
    p = points(pool)
    is_best = nondominated(p)
    place = coordinates(p, is_best, normalize=normalize)
    distance = distances_within(place, p.valid)
    kept, kth = truncate(distance, is_best, n), min(k or math.isqrt(len(pool)), len(pool) - 1)

    def by_fitness() -> Array:
        # Fitness is raw + 1 / (kth_nearest + 2). The second term is below 1, so sorting by the
        # two in turn gives the same order, and no rounding.
        raw = jnp.where(pool.mask & (kept | ~is_best), raw_fitness(p), 2**31 - 2)
        return argsort(raw, -smallest(distance, kth)[-1])[:n]

    def by_density() -> Array:
        """The same where the front fills the archive, and no other row needs a fitness."""
        rows = kept_first(kept)[:n]
        return take(rows, argsort(-smallest(distances_within(place, p.valid, rows), kth)[-1]))

    return with_shortcut(kept.sum(dtype=jnp.int32) == n, by_density, by_fitness)


def _worst_front(p: Points) -> Array:
    """`(n,)`. With one child a step there is seldom more than one dominated row to rank."""

    def by_rank() -> Array:
        rank = ranks(objective_levels(p))
        return rank == rank.max()

    is_beaten = ~nondominated(p)
    n_beaten = is_beaten.sum(dtype=jnp.int32)
    return materialize(only_if(n_beaten > 1, by_rank, is_beaten | (n_beaten == 0)))
