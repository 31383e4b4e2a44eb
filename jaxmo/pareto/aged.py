"""The dynamic archive of Yang, Shao and Luo (2005), in which dominated members live a while."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmo.kernels.forms import only_if
from jaxmo.kernels.order import position
from jaxmo.pareto.dominance import Points, nondominated
from jaxmo.pareto.neighbours import distances_within
from jaxmo.pareto.scaling import coordinates
from jaxmo.pareto.truncation import truncate


def thin_aged(
    p: Points,
    age: Array,
    *,
    min_age: Any,
    min_size: Any,
    max_removals: int,
    capacity: int,
    normalize: bool,
) -> tuple[Array, Array]:
    """Which members `(n,)` stay, and their new ages.

    While there are more than `min_size`, all grow older, and up to `max_removals` dominated ones
    older than `min_age` leave, oldest first. On overflow the other dominated ones follow, and
    then the most crowded, sparing the best of each objective.
    """
    size = p.valid.sum(dtype=jnp.int32)
    age = jnp.where(size > min_size, age + 1, age)
    is_best = nondominated(p)
    dominated = p.valid & ~is_best
    expired = (dominated & (age > min_age)).sum(dtype=jnp.int32)
    removals = jnp.minimum(jnp.minimum(expired, max_removals), size - min_size)
    seniority = position(jnp.where(dominated, -age.astype(float), 1))
    keep = p.valid & ~(dominated & (seniority < jnp.maximum(removals, size - capacity)))

    def truncated() -> Array:
        place = coordinates(p, is_best, normalize=normalize)
        leaders = jnp.where(is_best, place, jnp.inf).argmin(1)
        spare = (jnp.arange(len(age))[None] == leaders[:, None]).any(0)
        return truncate(distances_within(place, keep), keep, capacity, spare)

    return only_if(keep.sum() > capacity, truncated, keep), age
