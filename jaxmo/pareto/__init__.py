"""Dominance, ranks and crowding on plain arrays, with masks and leading batch axes.

Args:
    f: objectives `(..., n, n_obj)`. A row with NaN has failed.
    mask: `(..., n)`, True for the rows that count.
    violation: `(..., n)`, each row's excess of the constraints. The smaller one wins.
    maximize: one flag, or one per objective.
    n_obj: the number of objectives.
"""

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
