"""Choosing parents and leaders."""

import jax.numpy as jnp
from jax import Array

from jaxmo.core.arrays import take
from jaxmo.core.random import Random


def binary_tournament(
    rng: Random, n: int, *costs: Array, among: Array | int | None = None
) -> Array:
    """The winners `(n,)` of tournaments between two random rows, of the first `among`.

    The smaller cost wins. Later costs break the ties of earlier ones, and chance the rest.
    """
    a, b = rng.below((2, n), len(costs[0]) if among is None else among)
    a_wins = jnp.ones(n, bool)
    for cost in reversed(costs):
        a_wins = jnp.where(take(cost, a) == take(cost, b), a_wins, take(cost, a) < take(cost, b))
    return jnp.where(a_wins, a, b)
