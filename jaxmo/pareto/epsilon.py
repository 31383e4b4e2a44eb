"""The epsilon-box archive (Laumanns, Thiele, Deb and Zitzler, 2002)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.arrays import concatenate, materialize, take
from jaxmo.core.solutions import Solutions
from jaxmo.pareto.archive import best_rows, kept_first
from jaxmo.pareto.crowding import crowding
from jaxmo.pareto.dominance import points, unbeaten
from jaxmo.pareto.order import position


def best_in_boxes(pool: Solutions, origin: Array, epsilon: Array) -> Array:
    """`(n,)`: one row of each non-dominated box, the one nearest the box's best corner.

    Boxes have sides `epsilon` and a corner at `origin`, both `(n_obj,)`.
    """
    p = points(pool)
    scaled = [(column - origin[k]) / epsilon[k] for k, column in enumerate(p.columns)]
    boxes = p._replace(columns=tuple(jnp.floor(value) for value in scaled))
    offsets = (jnp.where(jnp.isfinite(value), value - jnp.floor(value), 0) for value in scaled)
    preference = position(sum((offset**2 for offset in offsets), jnp.zeros(())))
    return unbeaten(boxes, boxes, (preference, preference))


def update_epsilon_archive(
    archive: Solutions, entrants: Solutions, origin: Array, epsilon: Array
) -> tuple[Solutions, Array]:
    """Keep one row a non-dominated box. On overflow the most crowded leave, in one cut.

    Returns the archive and how many rows overflowed.
    """
    pool, capacity = materialize(concatenate(archive, entrants)), len(archive)
    pool = pool.replace(mask=best_in_boxes(pool, origin, epsilon))
    overflow = jnp.maximum(pool.mask.sum(dtype=jnp.int32) - capacity, 0)
    rows = lax.cond(
        overflow > 0,
        lambda p: best_rows(p.mask, -crowding(p, is_front=True), capacity),
        lambda p: kept_first(p.mask)[:capacity],
        points(pool),
    )
    return take(pool, rows), overflow
