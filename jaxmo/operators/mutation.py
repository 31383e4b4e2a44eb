"""Mutation of real-coded designs."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.arrays import power, take
from jaxmo.core.random import Random, to_unit
from jaxmo.core.space import Space
from jaxmo.pareto.order import running_sum

# (row, value, lower bound, upper bound, random word) of the chosen entries -> their new values
Change = Callable[[Array, Array, Array, Array, Array], Array]


def mutate(rng: Random, x: Array, space: Space, rate: Any, change: Change) -> Array:
    """Apply `change` to each entry of `x` `(n, n_var)` with probability `rate`, within bounds.

    At the usual rate of 1/n_var few entries change, so this draws the geometric gaps between
    them instead of a number for each. One round nearly always covers the array at that rate;
    higher rates take more rounds.
    """
    n, n_var = x.shape
    per_round = -(-min(x.size + 1, n + 3 * math.isqrt(n) + 2) // 8) * 8
    log_miss = jnp.log1p(-jnp.clip(rate, 1e-30, 1))

    def one_round(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        flat, start, key = carry
        words = Random(key).bits((2 * per_round + 2,))
        gap = jnp.log(to_unit(words[:per_round])) / log_miss
        at = start - 1 + running_sum(jnp.minimum(gap, x.size).astype(jnp.int32) + 1, x.size + 1)
        inside = jnp.minimum(at, x.size - 1)
        row, variable = lax.div(inside, jnp.int32(n_var)), lax.rem(inside, jnp.int32(n_var))
        lower, upper = take((space.lower, space.upper), variable)
        new = change(row, take(flat, inside), lower, upper, words[per_round:-2])
        new = jnp.clip(new, lower, upper)
        return (
            flat.at[at].set(new, mode="drop", wrap_negative_indices=False),
            at[-1] + 1,
            words[-2:],
        )

    start = x.ravel(), jnp.int32(0), rng.bits((2,))
    return lax.while_loop(lambda carry: carry[1] < x.size, one_round, start)[0].reshape(x.shape)


def polynomial(rng: Random, x: Array, space: Space, rate: Any, eta: Any) -> Array:
    """Polynomial mutation (Deb and Goyal, 1996) of designs `(n, n_var)`."""

    def change(row: Array, value: Array, lower: Array, upper: Array, bits: Array) -> Array:
        step = (1 - power(to_unit(bits), 1 / (eta + 1))) * (upper - lower)
        return value + jnp.where(bits >> 31, step, -step)

    return mutate(rng, x, space, rate, change)
