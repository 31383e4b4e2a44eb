"""The epsilon-box archive (Laumanns, Thiele, Deb and Zitzler, 2002)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import joined, take
from jaxmo.pareto.archive import best_rows, kept_first
from jaxmo.pareto.crowding import crowding
from jaxmo.pareto.dominance import nondominated, points


def best_in_boxes(pool: Solutions, origin: Array, epsilon: Array) -> Array:
    """`(n,)`: one row of each non-dominated box, the one nearest the box's best corner.

    Boxes have sides `epsilon` and a corner at `origin`, both `(n_obj,)`.
    """
    p = points(pool)
    scaled = [(column - origin[k]) / epsilon[k] for k, column in enumerate(p.columns)]
    boxes = p._replace(columns=tuple(jnp.floor(value) for value in scaled))
    offsets = (jnp.where(jnp.isfinite(value), value - jnp.floor(value), 0) for value in scaled)
    return nondominated(
        boxes, distinct=True, cost=sum((offset**2 for offset in offsets), jnp.zeros(()))
    )


def update_epsilon_archive(
    archive: Solutions,
    entrants: Solutions,
    origin: Array,
    epsilon: Array,
    keep_extremes: bool = False,
) -> tuple[Solutions, Array]:
    """Keep one row a non-dominated box. On overflow the most crowded leave, in one cut.

    `keep_extremes` also keeps the best row in each objective, which boxes lose.
    Returns the archive and how many rows overflowed.
    """
    pool, capacity = joined(archive, entrants), len(archive)
    keep = best_in_boxes(pool, origin, epsilon)
    pool = pool.replace(mask=keep | _extremes(pool, epsilon) if keep_extremes else keep)
    overflow = jnp.maximum(pool.mask.sum(dtype=jnp.int32) - capacity, 0)
    rows = lax.cond(
        overflow > 0,
        lambda p: best_rows(p.mask, -crowding(p, is_front=True), capacity),
        lambda p: kept_first(p.mask)[:capacity],
        points(pool),
    )
    return take(pool, rows), overflow


def _extremes(pool: Solutions, epsilon: Array) -> Array:
    """The least violating row that is best in each objective; ties go to the least sum."""
    p = points(pool)
    f = jnp.where(p.excess == p.excess.min(), jnp.stack(p.columns), jnp.inf)
    total = jnp.nan_to_num((f / epsilon[:, None]).sum(0))
    rows = jnp.where(f == f.min(1, keepdims=True), total, jnp.inf).argmin(1)
    return p.valid & (jnp.arange(len(total))[None] == rows[:, None]).any(0)
