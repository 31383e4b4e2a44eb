"""Self-adaptive variation of an evolution strategy: step sizes and rotation angles."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.arrays import sin_turns, take
from jaxmo.kernels.native import materialize
from jaxmo.kernels.random import Random, to_unit

# Without limits, one Cauchy draw in 500 would overflow a step size.
MAX_EXPONENT = 3.0
MIN_STEP, MAX_STEP = 1e-8, 0.5


class Genes(NamedTuple):
    """Designs `(n, n_var)`, step sizes as shares of each range, and angles `(n, n_angles)`."""

    x: Array
    steps: Array
    angles: Array


def n_angles(n_var: int) -> int:
    """One for each pair of variables; an odd count is paired as the next even one."""
    even = n_var + n_var % 2
    return even * (even - 1) // 2


def gaussian(u: Array) -> Array:
    return 2**0.5 * lax.erf_inv(2 * u - 1)


def cauchy(u: Array) -> Array:
    return sin_turns(2 * u - 1) / sin_turns(1 - abs(2 * u - 1))


def offspring(rng: Random, a: Genes, b: Genes, span: Array, rates: tuple[Any, Any, Any]) -> Genes:
    """Two children for each pair of parents: the Gaussian ones, then the Cauchy ones.

    Each gene comes from either parent; then step sizes, angles and the design are mutated.
    `rates` are the shared and the own learning rate of the step sizes, and that of the angles.
    """
    shared_rate, own_rate, angle_rate = rates
    n, n_var = a.x.shape

    def deviates(u: Array) -> Array:
        return materialize(jnp.stack(materialize([gaussian(u[0]), cauchy(u[1])])))

    def recombine(p: Array, q: Array, bits: Array, n_bits: int) -> tuple[Array, Array]:
        """Mixed genes `(2, n, k)` and a deviate for each, from one draw."""
        noise = deviates(to_unit(bits.reshape(2, -1), n_bits)).reshape(bits.shape)
        return jnp.where(bits >> n_bits & 1, p, q), noise

    bits = rng.bits((2, n, 2 * n_var + 1))
    mother, father = (jnp.hstack([parent.x, parent.steps, jnp.zeros((n, 1))]) for parent in (a, b))
    genes, noise = recombine(mother, father, bits, 23)
    x, steps, _ = jnp.split(genes, [n_var, 2 * n_var], axis=-1)
    z, own, shared = jnp.split(noise, [n_var, 2 * n_var], axis=-1)
    exponent = jnp.clip(shared_rate * shared + own_rate * own, -MAX_EXPONENT, MAX_EXPONENT)
    steps = jnp.clip(steps * jnp.exp(exponent), MIN_STEP, MAX_STEP).reshape(2 * n, n_var)
    move, angles = steps * z.reshape(steps.shape), jnp.zeros((2 * n, 0))
    if a.angles.shape[1]:
        angles, noise = recombine(a.angles, b.angles, rng.halves((2, *a.angles.shape)), 15)
        angles = (angles + angle_rate * noise).reshape(2 * n, -1)
        angles = materialize(angles - 2 * jnp.pi * jnp.round(angles / (2 * jnp.pi)))
        move = rotate(move, angles)
    return Genes(x.reshape(move.shape) + move * span[None], steps, angles)


def rotate(vectors: Array, angles: Array) -> Array:
    """Turn each vector `(n, n_var)` in every coordinate plane, by its angles in [-pi, pi].

    The planes are ordered as the matches of a round-robin tournament, so that each of the
    `n_var - 1` sequential rounds turns half as many disjoint planes at once.
    """
    n, n_var = vectors.shape
    even = n_var + n_var % 2
    seats = np.array([np.r_[0, np.roll(np.arange(1, even), turn)] for turn in range(even - 1)])
    first, second = seats[:, : even // 2], seats[:, ::-1][:, : even // 2]
    is_real = np.maximum(first, second) < n_var
    turns = materialize((angles * (2 / jnp.pi)).T).reshape(even - 1, even // 2, n)
    turns = jnp.where(is_real[..., None], turns, 0)

    cos = sin_turns(1 - abs(turns))
    sin = sin_turns(jnp.where(abs(turns) > 1, jnp.sign(turns) * 2 - turns, turns))

    def play_round(vectors: Array, match: tuple[Any, ...]) -> tuple[Array, None]:
        cos, sin, first, second, seat = match
        p, q = materialize((take(vectors, first), take(vectors, second)))
        turned = cos[None] * jnp.stack([p, q]) + sin[None] * jnp.stack([-q, p])
        return take(materialize(turned).reshape(even, n), seat), None

    seat = np.argsort(np.hstack([first, second]), axis=1)
    padded = jnp.pad(vectors.T, ((0, even - n_var), (0, 0)))
    return lax.scan(play_round, padded, (cos, sin, first, second, seat))[0][:n_var].T
