"""Reference directions: points on the unit simplex."""

import itertools
import math

import numpy as np

from jaxmo.core.checks import whole_number

MAX_LATTICE_ENTRIES = 50_000_000


def lattice_size(n_obj: int, divisions: int) -> int:
    return math.comb(divisions + n_obj - 1, n_obj - 1)


def most_divisions(n_obj: int, n_points: int) -> int:
    """The finest lattice of at most `n_points` points; 0 if even the corners are too many."""
    divisions = 0
    while n_obj > 1 and lattice_size(n_obj, divisions + 1) <= n_points:
        divisions += 1
    return divisions


def simplex_lattice(n_obj: int, divisions: int, inner_divisions: int = 0) -> np.ndarray:
    """Das and Dennis's directions `(n, n_obj)`: all multiples of `1 / divisions` that sum to 1.

    With fewer divisions than objectives they all lie on the boundary. `inner_divisions` adds a
    second lattice, shrunk halfway to the centre, as in NSGA-III.
    """
    n_obj = whole_number("n_obj", n_obj, 1)
    divisions = whole_number("divisions", divisions, 1)
    inner_divisions = whole_number("inner_divisions", inner_divisions, 0)
    size = lattice_size(n_obj, divisions)
    if size * n_obj > MAX_LATTICE_ENTRIES:
        raise ValueError(
            f"{divisions} divisions at {n_obj} objectives give {size:,} directions; "
            "use fewer, with inner_divisions for the interior"
        )
    bars = itertools.combinations(range(divisions + n_obj - 1), n_obj - 1)
    cuts = np.array(list(bars), int).reshape(size, n_obj - 1)
    outer = (np.diff(cuts, prepend=-1, append=divisions + n_obj - 1) - 1) / divisions
    if inner_divisions == 0:
        return outer
    inner = (simplex_lattice(n_obj, inner_divisions) + 1 / n_obj) / 2
    steps = inner * divisions
    is_new = ~np.isclose(steps, steps.round()).all(1)
    return np.concatenate([outer, inner[is_new]])
