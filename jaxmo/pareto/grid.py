"""The adaptive grid and its archive (Knowles and Corne, 2000).

Only members are looked at, never the cells, so any number of objectives costs no memory.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import concatenate, with_row
from jaxmo.kernels.forms import only_if
from jaxmo.kernels.native import materialize
from jaxmo.kernels.order import row_numbers, running_sum
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.kernels.random import Random
from jaxmo.pareto.archive import keep_best, merge
from jaxmo.pareto.dominance import Points, covers, dominates, points
from jaxmo.pareto.scaling import rescale, scale_of

Cells = tuple[Array, ...]


def cells(p: Points, divisions: Any, scale: tuple[Array, Array] | None = None) -> Cells:
    """Each row's cell, one `(n,)` array an objective, on a grid that spans the valid rows.

    Invalid rows share a cell of their own.
    """
    divisions = jnp.asarray(divisions, float)
    index = jnp.floor(rescale(p, *(scale or scale_of(p))) * divisions)
    return tuple(jnp.where(p.valid, jnp.clip(index, 0, divisions - 1), -1).astype(jnp.int32))


def same_cell(a: Cells, b: Cells) -> Array:
    return functools.reduce(jnp.logical_and, (p == q for p, q in zip(a, b, strict=True)))


def occupancy(cell: Cells) -> Array:
    """`(n,)`: how many rows lie in each row's cell, itself included."""
    return reduce_pairs("sum", lambda a, b: same_cell(a, b).astype(jnp.int32), cell, cell)


def update_grid_archive(
    rng: Random, archive: Solutions, entrants: Solutions, divisions: Any
) -> Solutions:
    """Add the non-dominated entrants. On overflow a random row of a fullest cell leaves, in turn.

    Numbering each cell's rows in random order and cutting the highest numbers does that at once.
    """
    pool = merge(archive, entrants)
    cell, (order, tie_break) = cells(points(pool), divisions), rng.uniform((2, len(pool)))

    def is_ahead(a: tuple[Cells, Array], b: tuple[Cells, Array]) -> Array:
        return (same_cell(a[0], b[0]) & (a[1] < b[1])).astype(jnp.int32)

    number = reduce_pairs("sum", is_ahead, (cell, order), (cell, order))
    return keep_best(pool, number.astype(float) + tie_break / 2, len(archive))


def offer_to_grid_archive(
    rng: Random, archive: Solutions, entrant: Solutions, rival: Solutions, divisions: Any
) -> tuple[Solutions, Array]:
    """Offer one row. A full archive takes it only in place of a member of a fuller cell.

    Returns the archive, whose members may lie in any rows, and whether the entrant was taken
    and has fewer members in its cell than the row `rival` has.
    """
    old, new = points(archive), points(entrant)
    is_fit = new.valid[0] & ~covers(old, new).any()
    rows, draw = row_numbers(archive.mask), rng.uniform((1,))[0]

    def find_place() -> tuple[Array, ...]:
        mask = archive.mask & ~dominates(new, old)
        left = Points.of(archive.f, mask)
        scale = scale_of(concatenate(left, new._replace(violation=None)))
        cell = materialize(cells(left, divisions, scale))
        own, rivals = (
            (same_cell(cell, materialize(cells(p, divisions, scale))) & mask).sum(dtype=jnp.int32)
            for p in (new, points(rival))
        )
        # A free row comes first; failing that, a random member of a fullest cell.
        free = jnp.where(mask, 0, len(rows) + 1).astype(jnp.int32)
        fullness = only_if(mask.all(), lambda: occupancy(cell), free)
        most = fullness.max()
        seen = running_sum((fullness == most).astype(jnp.int32), len(rows))
        chosen = (draw * seen[-1].astype(float)).astype(jnp.int32)
        slot = (seen <= jnp.minimum(chosen, seen[-1] - 1)).sum(dtype=jnp.int32)
        return mask, slot, own < most, own < rivals

    refused = archive.mask, rows[0], np.False_, np.False_
    mask, slot, is_taken, is_sparser = only_if(is_fit, find_place, refused)
    return with_row(archive.replace(mask=mask), slot, entrant, is_taken), is_taken & is_sparser
