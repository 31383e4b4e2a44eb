"""The public Pareto functions: plain arrays in, any leading batch axes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.batching import as_points, in_given_precision, over_batch
from jaxmo.kernels.arrays import as_row
from jaxmo.pareto.crowding import crowding
from jaxmo.pareto.dominance import Points, dominates, nondominated, objective_levels
from jaxmo.pareto.ranking import ranks

MAX_MATRIX_ENTRIES = 2**32


@in_given_precision
def dominance_matrix(
    f: Any, *, mask: Any = None, violation: Any = None, maximize: Any = False
) -> Array:
    """`(..., n, n)`: entry `[i, j]` says whether row i of `f` `(..., n, n_obj)` dominates row j.

    `mask` and `violation` are `(..., n)`. The smaller violation wins; at equal violation the
    objectives decide. Equal rows do not dominate each other, every valid row dominates a failed
    (NaN) one, and masked rows neither dominate nor are dominated.

    Examples:
        >>> mo.pareto.dominance_matrix([[1, 1], [2, 2]]).tolist()
        [[False, True], [False, False]]
    """
    f, mask = as_points(f, mask, maximize)
    if mask.size * f.shape[-2] > MAX_MATRIX_ENTRIES:
        raise ValueError(
            f"this dominance matrix would take {mask.size * f.shape[-2] / 1e9:.0f} GB; "
            "rank and is_nondominated work in little memory"
        )
    return _apply(_matrix, f, mask, violation)


@in_given_precision
def is_nondominated(
    f: Any,
    *,
    mask: Any = None,
    violation: Any = None,
    maximize: Any = False,
    distinct: bool = False,
) -> Array:
    """`(..., n)`: the rows of `f` `(..., n, n_obj)` that no row dominates.

    Failed and masked rows never count.

    Args:
        distinct: only the first of equal rows counts.

    Examples:
        >>> mo.pareto.is_nondominated([[1, 2], [2, 1], [3, 3]]).tolist()
        [True, True, False]
    """
    return _apply(_distinct if distinct else nondominated, *as_points(f, mask, maximize), violation)


@in_given_precision
def rank(f: Any, *, mask: Any = None, violation: Any = None, maximize: Any = False) -> Array:
    """`(..., n)`: the front of each row of `f` `(..., n, n_obj)`; the best front is 0.

    Failed rows share the rank after the last front. Masked rows get `n`.

    Examples:
        >>> mo.pareto.rank([[1, 2], [1, 2], [2, 1], [3, 3]]).tolist()
        [0, 0, 0, 1]
    """
    return _apply(_rank, *as_points(f, mask, maximize), violation)


@in_given_precision
def crowding_distance(f: Any, *, mask: Any = None) -> Array:
    """`(..., n)`: NSGA-II's crowding distance of each row of one front `f` `(..., n, n_obj)`.

    It sums, over the objectives, the gap between a row's two neighbours over the objective's
    range. The ends get infinity, a constant objective adds nothing, and failed and masked rows
    get 0. For one front among several, pass `mask=rank(f) == k`.

    Examples:
        >>> mo.pareto.crowding_distance([[0, 4], [1, 2], [3, 1], [4, 0]]).tolist()
        [inf, 1.5, 1.25, inf]
    """
    return _apply(crowding, *as_points(f, mask), None)


def _matrix(p: Points) -> Array:
    return dominates(jax.tree.map(lambda a: a[:, None], p), as_row(p))


def _distinct(p: Points) -> Array:
    return nondominated(p, distinct=True)


def _rank(p: Points) -> Array:
    return jnp.where(p.mask, ranks(objective_levels(p)), len(p.mask))


def _apply(kernel: Callable[[Points], Array], f: Array, mask: Array, violation: Any) -> Array:
    if violation is not None:
        violation = jnp.asarray(violation, float)
        if violation.shape[-1:] != mask.shape[-1:] or violation.ndim > mask.ndim:
            raise ValueError(
                f"violation has shape {violation.shape} but f has {f.shape}; give one value a row"
            )
    return _batched(kernel, f, mask, violation)


@functools.partial(jax.jit, static_argnums=0)
def _batched(
    kernel: Callable[[Points], Array], f: Array, mask: Array, violation: Array | None
) -> Array:
    if f.shape[-2] == 0:
        like = jax.eval_shape(lambda: kernel(Points.of(jnp.zeros((2, 2)))))
        return jnp.zeros((*f.shape[:-2], *[0] * like.ndim), like.dtype)
    return over_batch(lambda *one: kernel(Points.of(*one)), (f, 2), (mask, 1), (violation, 1))
