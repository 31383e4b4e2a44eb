"""Dominance, ranks and crowding on plain arrays, with masks and leading batch axes."""

from jaxmo.pareto.api import crowding_distance, dominance_matrix, is_nondominated, rank
from jaxmo.pareto.directions import energy_directions, simplex_lattice

__all__ = [
    "crowding_distance",
    "dominance_matrix",
    "energy_directions",
    "is_nondominated",
    "rank",
    "simplex_lattice",
]
