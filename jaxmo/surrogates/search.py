"""Finding the design that a cheap function of many designs scores highest, without gradients."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.encoding import from_cube, to_cube
from jaxmo.core.space import Space
from jaxmo.kernels.random import Random
from jaxmo.operators.selection import roulette
from jaxmo.operators.strategy import gaussian

N_CLIMBERS, N_TRIES = 16, 8
_EXPLORING, _CLIMBING = 5, 9  # rounds


def best_design(
    key: Array, score: Callable[[Array], Array], space: Space, known: Array, promise: Array
) -> Array:
    """`(n_var,)`. It looks all over, and near `known` designs by their `promise`; then climbs."""
    n = N_CLIMBERS * N_TRIES

    def one_round(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        climbers, heights, rng = *carry[:2], Random(carry[2])
        explores = i < _EXPLORING
        # As the rounds go by, the tries go to ever fewer of the climbers, which are best first.
        n_active = N_CLIMBERS >> jnp.maximum((i - _EXPLORING) * 4 // _CLIMBING, 0)
        whose = jnp.arange(n, dtype=jnp.int32) % n_active
        near, others = jnp.split(known[roulette(rng, 2 * n, promise)], 2)
        anywhere = space.at(rng.uniform(near.shape))
        parents = jnp.where(explores, near, climbers[whose])
        tries = _varied(rng, space, parents, others, anywhere, explores)
        tries = space.settled(space.clip(tries), rng)
        is_anywhere = explores & ((jnp.arange(n) % 4 == 0) | ~promise.any())
        tries = jnp.where(is_anywhere[:, None], anywhere, tries)
        pool, scores = jnp.vstack([climbers, tries]), jnp.append(heights, score(tries))
        # A climber gives way only to its own best try.
        group = jnp.append(jnp.arange(N_CLIMBERS, dtype=jnp.int32), whose)
        is_own = group[None] == jnp.arange(N_CLIMBERS, dtype=jnp.int32)[:, None]
        rows = jnp.where(is_own, scores[None], -jnp.inf).argmax(1)
        rows = rows[jnp.argsort(-scores[rows])]
        return pool[rows], scores[rows], rng.next_key()

    start = (
        jnp.tile(space.clip(known[:1]), (N_CLIMBERS, 1)),
        jnp.full(N_CLIMBERS, -1e30, float),
        key,
    )
    return lax.fori_loop(jnp.int32(0), jnp.int32(_EXPLORING + _CLIMBING), one_round, start)[0][0]


def _varied(
    rng: Random, space: Space, x: Array, others: Array, anywhere: Array, explores: Array
) -> Array:
    """Steps of every length in few or many variables, or some way towards another known design."""
    (n, d), u = x.shape, to_cube(space, x)
    size, share, way, along = rng.uniform((4, n, 1))
    changes = rng.uniform(x.shape) < jnp.maximum(share**2, 1 / d)
    changes |= rng.below((n, 1), d) == jnp.arange(d, dtype=jnp.int32)[None]
    size = 0.5 * jnp.exp(size * jnp.where(explores, -3.0, -6.0))
    is_whole, is_choice = space.integer[None], space.n_choices[None] > 0
    size = jnp.where(is_whole, jnp.maximum(size, 0.3 / jnp.maximum(space.span, 1)[None]), size)
    step = jnp.where(changes, size * gaussian(rng.uniform(x.shape)), 0)
    towards = (to_cube(space, others) - u) * jnp.where(explores, 1.5 * along - 0.5, size)
    step = jnp.where(way < 0.25, towards, step)
    moved = jnp.where(step == 0, x, space.snap(rng, from_cube(space, u + step)))
    redrawn = jnp.where(rng.uniform(x.shape) < 0.5 / d + 0.05, anywhere, x)
    return jnp.where(is_choice, redrawn, moved)
