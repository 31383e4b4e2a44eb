"""Choosing who lives on."""

import jax.numpy as jnp
from jax import Array

from jaxmo.kernels.arrays import take
from jaxmo.kernels.order import argsort, as_integers
from jaxmo.pareto.crowding import rank_and_crowding
from jaxmo.kernels.native import materialize
from jaxmo.pareto.dominance import Points, objective_levels
from jaxmo.pareto.ranking import last_front, ranks


def by_rank_then_crowding(p: Points, n: int) -> tuple[Array, Array, Array]:
    """Whole fronts, then the least crowded rows of the next: `n` rows, their ranks and crowding."""
    rank, crowding = materialize(rank_and_crowding(p, enough=n))
    last = last_front(rank)
    # One integer orders both: fronts before the last lie below every crowding, later ones above.
    room = as_integers(crowding)
    cost = jnp.where(rank < last, rank - last - as_integers(jnp.full_like(crowding, jnp.inf)), -room)
    rows = argsort(jnp.where(rank > last, 1, cost))[:n]
    return rows, *take((rank, crowding), rows)
