"""SPEA2's strength and raw fitness."""

import jax.numpy as jnp
from jax import Array

from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.pareto.dominance import Points, comparable, dominates


def strength(p: Points) -> Array:
    """`(n,)`: how many rows each row dominates."""
    p = comparable(p)
    return reduce_pairs("sum", lambda other, own: dominates(own, other).astype(jnp.int32), p, p)


def raw_fitness(p: Points) -> Array:
    """`(n,)`: the summed strength of each row's dominators; 0 for the non-dominated."""

    def inherited(row: tuple[Points, Array], own: Points) -> Array:
        return jnp.where(dominates(row[0], own), row[1], 0)

    p = comparable(p)
    return reduce_pairs("sum", inherited, (p, strength(p)), p)
