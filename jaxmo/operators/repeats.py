"""Keeping children new, in a space where every variable is discrete."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, row_hashes, select
from jaxmo.kernels.order import row_numbers
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.kernels.random import Random
from jaxmo.operators.permutations import reversed_between

_FEW_VARIABLES = 20  # with more, a first change nearly always gives a new design


def without_repeats(rng: Random, children: Array, known: Solutions, space: Space) -> Array:
    """Children `(n, n_var)`, with one more change in those that equal a member or a sibling."""
    if not all(space.integer):
        return children
    children, old = space.snap(rng, children), row_hashes(known.x)
    numbers = joined(
        jnp.where(known.mask, -1, len(children)).astype(jnp.int32), row_numbers(children)
    )

    def is_earlier_copy(other: tuple[Array, Array], own: tuple[Array, Array]) -> Array:
        return ((other[0] == own[0]) & (other[1] < own[1])).astype(jnp.int32)

    def anywhere(rng: Random, x: Array, space: Space) -> Array:
        return space.sample(rng.next_key(), len(x))

    last = _neighbours if space.columns("permutations") else anywhere
    for change in (_neighbours, _neighbours, last, last)[
        : 4 if space.n_var <= _FEW_VARIABLES else 1
    ]:
        new = row_hashes(children)
        n_copies = reduce_pairs(
            "sum", is_earlier_copy, (joined(old, new), numbers), (new, row_numbers(new))
        )
        children = select(n_copies > 0, change(rng, children, space), children)
    return children


def _neighbours(rng: Random, x: Array, space: Space) -> Array:
    """One variable takes the next value, or any other choice; or a stretch is reversed."""
    column, u = rng.below((len(x), 1), space.n_var), rng.uniform((len(x), 1))
    starts, sizes = np.arange(space.n_var, dtype=np.int32), np.ones(space.n_var, np.int32)
    for order in space.columns("permutations"):
        starts[order], sizes[order] = order[0], len(order)
    start, size = jnp.asarray(starts)[column], jnp.asarray(sizes)[column]
    if space.columns("permutations"):
        other = start + (u * (size - 1).astype(u.dtype)).astype(jnp.int32)
        other = jnp.where((other >= column) & (size > 1), other + 1, other)
        x = reversed_between(x, jnp.minimum(column, other), jnp.maximum(column, other))
    if sizes.min() > 1:
        return x
    value = jnp.take_along_axis(x, column, 1, mode="clip")
    low, high = jnp.asarray(space.lower)[column], jnp.asarray(space.upper)[column]
    is_up = (value == low) | ((u < 0.5) & (value < high))
    another = low + jnp.floor(u * (high - low))
    another = jnp.where(another >= value, another + 1, another)
    is_choice = jnp.asarray(np.array(space.n_choices) > 0)[column]
    new = jnp.clip(jnp.where(is_choice, another, jnp.where(is_up, value + 1, value - 1)), low, high)
    return jnp.where((row_numbers(x.T)[None] == column) & (size == 1), new, x)
