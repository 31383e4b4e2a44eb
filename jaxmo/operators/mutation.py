"""Mutation of real-coded designs."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.space import Space
from jaxmo.kernels.arrays import power, replace_entries, take
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import at, materialize, native, put
from jaxmo.kernels.order import row_numbers, running_sum
from jaxmo.kernels.random import Random, threefry, to_unit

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
    log_miss = _log_miss(rate)

    def changed(place: Array, values: Array, words: Array) -> Array:
        row, variable = lax.div(place, np.int32(n_var)), lax.rem(place, np.int32(n_var))
        values, lower, upper = materialize((values, *take((space.lower, space.upper), variable)))
        return jnp.clip(change(row, values, lower, upper, words), lower, upper)

    def draw_round(start: Array, key: Array) -> tuple[Array, Array, Array]:
        """The entries chosen from `start` on, a random word for each, and the next key."""
        words = Random(key).bits((2 * per_round + 2,))
        gaps = _gaps(words[:per_round], log_miss, x.size)
        return start - 1 + running_sum(gaps, x.size + 1), words[per_round:-2], words[-2:]

    def in_rounds(*first: Array) -> Array:
        def one_round(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            flat, (chosen, words, key) = carry[0], draw_round(*carry[1:])
            inside = jnp.minimum(chosen, x.size - 1)
            new = changed(inside, take(flat, inside), words)
            return replace_entries(flat, chosen, new), chosen[-1] + 1, key

        return lax.while_loop(lambda carry: carry[1] < x.size, one_round, first)[0]

    def without_a_loop(flat: Array, start: Array, key: Array) -> Array:
        """A GPU waits for the host at every turn, so beyond one round each entry has a draw."""
        chosen, words, key = draw_round(start, key)
        rng, entries = Random(key), row_numbers(flat)
        numbers = np.arange(1, per_round + 1, dtype=np.min_scalar_type(per_round))
        number = replace_entries(jnp.zeros(x.size, numbers.dtype), chosen, numbers)
        is_late = (entries > chosen[-1]) & (rng.uniform(flat.shape) < rate)
        words = jnp.where(is_late, rng.bits(flat.shape), take(words, jnp.maximum(number, 1) - 1))
        return jnp.where(is_late | (number > 0), changed(entries, flat, words), flat)

    first = x.ravel(), jnp.int32(0), rng.bits((2,))
    return by_platform(*first, cpu=in_rounds, gpu=without_a_loop).reshape(x.shape)


def _log_miss(rate: Any) -> Array:
    return jnp.log1p(-jnp.clip(rate, 1e-30, 1))


def _gaps(words: Array, log_miss: Array, most: int) -> Array:
    """Geometric steps from one chosen entry to the next, of at most `most + 1`."""
    return jnp.minimum(jnp.log(to_unit(words)) / log_miss, most).astype(jnp.int32) + 1


def polynomial(rng: Random, x: Array, space: Space, rate: Any, eta: Any) -> Array:
    """Polynomial mutation (Deb and Goyal, 1996) of designs `(n, n_var)`."""

    def change(row: Array, value: Array, lower: Array, upper: Array, bits: Array) -> Array:
        step = (1 - power(to_unit(bits), 1 / (eta + 1))) * (upper - lower)
        return value + jnp.where(bits >> 31, step, -step)

    return mutate(rng, x, space, rate, change)


def in_thirds(
    rng: Random, x: Array, space: Space, rate: Any, width: Any, decay: Any, progress: Array
) -> Array:
    """OMOPSO's mutation of designs `(n, n_var)`: rows take turns at non-uniform, uniform and none.

    Uniform mutation moves within a window of `width` times the range. Non-uniform mutation moves
    towards a random bound by the fraction `1 - U^((1 - progress)^decay)` of the way.
    """

    def change(row: Array, value: Array, lower: Array, upper: Array, bits: Array) -> Array:
        u, bound = to_unit(bits), jnp.where(bits >> 31, upper, lower)
        non_uniform = (bound - value) * (1 - power(u, (1 - progress) ** decay))
        uniform = (u - 0.5) * width * (upper - lower)
        return value + jnp.where(row % 3 == 0, non_uniform, jnp.where(row % 3 == 1, uniform, 0))

    return mutate(rng, x, space, rate, change)


def redraw_one(rng: Random, x: Array, space: Space, probability: Array, reach: Array) -> Array:
    """With a probability, redraw one variable of each design within `reach` times its range."""
    chance, which, u = rng.uniform((3, len(x), 1))
    columns = jnp.arange(space.n_var, dtype=float)[None]
    chosen = (chance < probability) & (jnp.floor(which * space.n_var) == columns)
    low, high = space.clip(x - reach * space.span[None]), space.clip(x + reach * space.span[None])
    return jnp.where(chosen, space.clip(low + u * (high - low)), x)


def turbulence(rng: Random, x: Array, space: Space, probability: Any) -> Array:
    """With a probability, stretch a design away from the lower bounds by up to its distance."""
    chance, u = rng.uniform((2, len(x), 1))
    return space.clip(x + jnp.where(chance < probability, u, 0) * (x - space.lower[None]))


def rescale(rng: Random, x: Array, space: Space, probability: Any) -> Array:
    """With a probability, multiply each variable of a design by its own number from 0 to 2."""
    chance, u = jnp.split(rng.uniform((len(x), 1 + space.n_var)), [1], axis=1)
    return space.clip(jnp.where(chance < probability, 2 * u * x, x))


def bit_flip(rng: Random, x: Array, space: Space, rate: Any, n_bits: int) -> Array:
    """Flip each bit of the variables, coded as `n_bits`-bit binary fractions of their range."""
    n_flips, key = x.size * n_bits, rng.bits((2,))

    def bit_by_bit(key: Array, rate: Array) -> Array:
        flips = Random(key).uniform((n_bits, x.size)) < rate
        place = (1 << jnp.arange(n_bits, dtype=jnp.int32))[:, None]
        return jnp.where(flips, place, 0).sum(0, dtype=jnp.int32)

    def by_gaps(key: Array, rate: Array) -> Array:
        log_miss = _log_miss(rate)

        def flip(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            pattern, bit, turn = carry
            variable = lax.div(jnp.maximum(bit, 0), np.int32(n_bits))
            flipped = at(pattern, variable) | jnp.where(bit < 0, 0, 1 << (bit - variable * n_bits))
            word = threefry(key, np.uint32(1), turn)
            return put(pattern, variable, flipped), bit + _gaps(word, log_miss, n_flips), turn + 1

        start: Any = jnp.zeros(x.size, jnp.int32), np.int32(-1), np.uint32(0)
        return lax.while_loop(lambda carry: carry[1] < n_flips, flip, start)[0]

    pattern = by_platform(key, rate, cpu=native(by_gaps), gpu=bit_by_bit).reshape(x.shape)
    lower, step = space.lower[None], space.span[None] / (2**n_bits - 1)
    code = jnp.round((x - lower) / jnp.where(step > 0, step, 1)).astype(jnp.int32)
    flipped = jnp.minimum(code, 2**n_bits - 1) ^ pattern
    return jnp.where(pattern > 0, space.clip(lower + flipped.astype(float) * step), x)
