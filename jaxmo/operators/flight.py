"""The flight of a particle swarm, and its one treatment of bounds."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmo.core.space import Space
from jaxmo.kernels.native import materialize
from jaxmo.kernels.random import Random, to_unit

# What a velocity component is multiplied by when its particle is stopped at a bound.
AT_BOUND = {"reverse": -1.0, "stop": 0.0}


class Coefficients(NamedTuple):
    """The weights of a velocity update: numbers, or `(n, 1)` for one a particle."""

    inertia: Any
    cognitive: Any
    social: Any


def fly(
    rng: Random,
    space: Space,
    x: Array,
    velocity: Array,
    best: Array,
    leader: Array,
    weights: Coefficients,
    *,
    per_variable: bool,
    at_bound: str,
    max_speed: Any = None,
) -> tuple[Array, Array]:
    """New positions and velocities, each `(n, n_var)`.

    v = inertia v + cognitive r1 (best - x) + social r2 (leader - x), with r1 and r2 uniform and
    drawn for each variable or each particle. `max_speed` limits v, as a share of the range.
    """
    bits = rng.bits(x.shape if per_variable else (len(x), 1))
    r1, r2 = to_unit(bits, 16), to_unit(bits >> 16, 16)
    own, social, leader = materialize((weights.cognitive * r1, weights.social * r2, leader))
    velocity = weights.inertia * velocity + own * (best - x) + social * (leader - x)
    if max_speed is not None:
        velocity = jnp.clip(velocity, -max_speed * space.span[None], max_speed * space.span[None])
    moved = space.clip(x + velocity)
    is_outside = (x + velocity < space.lower[None]) | (x + velocity > space.upper[None])
    return moved, jnp.where(is_outside, AT_BOUND[at_bound] * velocity, velocity)
