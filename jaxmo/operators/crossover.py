"""Recombination of real-coded parents."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmo.kernels.arrays import power, reshaped
from jaxmo.kernels.native import materialize
from jaxmo.kernels.random import Random, to_unit


def simulated_binary(rng: Random, parents: Array, rate: Any, eta: Any) -> Array:
    """SBX (Deb and Agrawal, 1995): `n` pairs of parents `(2, n, n_var)` to as many children.

    A pair is crossed with probability `rate`, and then each variable with probability 1/2.
    Children may leave the bounds.
    """
    _, n, n_var = parents.shape
    # Sixteen bits decide a variable: whether to cross it, whether to swap the two children,
    # whether they lie between their parents, and 13 for how far. A flat array vectorises best.
    bits = rng.halves((n * n_var,))
    is_crossed = reshaped(jnp.broadcast_to(materialize(rng.uniform((n, 1)) < rate), (n, n_var)), -1)
    spread = power(to_unit(bits, 13), jnp.where(bits & 0x2000, 1.0, -1.0) / (eta + 1))
    spread = jnp.where(bits & 0x4000, spread, -spread)
    pull = materialize(jnp.where(is_crossed & (bits >= 0x8000), (1 - spread) / 2, 0))
    pairs = reshaped(parents, 2, -1)
    return reshaped(pairs + pull * (pairs[::-1] - pairs), *parents.shape)
