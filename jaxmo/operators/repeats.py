"""Keeping children new, in a space where every variable is discrete."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import joined, replace_entries, row_hashes, select, take
from jaxmo.kernels.native import materialize
from jaxmo.kernels.order import row_numbers
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.kernels.random import Random
from jaxmo.operators.permutations import reversed_between

_FEW_VARIABLES = 20  # with more, a first change nearly always gives a new design


def without_repeats(rng: Random, children: Array, known: Solutions, space: Space) -> Array:
    """Children `(n, n_var)`, with a further change in those that equal a member or a sibling."""
    if not space.is_discrete:
        return children
    children, old = space.settled(space.rounded(rng, children), rng), row_hashes(known.x)
    numbers = joined(
        jnp.where(known.mask, -1, len(children)).astype(jnp.int32), row_numbers(children)
    )

    def is_earlier_copy(other: tuple[Array, Array], own: tuple[Array, Array]) -> Array:
        return ((other[0] == own[0]) & (other[1] < own[1])).astype(jnp.int32)

    last = _to_neighbours if space.columns("permutations") else _to_anywhere
    further = [_to_neighbours, last, last] if space.n_var <= _FEW_VARIABLES else []
    for change in (_to_neighbours, *further):
        new = row_hashes(children)
        n_copies = reduce_pairs(
            "sum", is_earlier_copy, (joined(old, new), numbers), (new, row_numbers(new))
        )
        children = space.settled(change(rng, children, n_copies > 0, space), rng)
    return children


def _to_anywhere(rng: Random, x: Array, moves: Array, space: Space) -> Array:
    return select(moves, space.sample(rng.next_key(), len(x)), x)


def _to_neighbours(rng: Random, x: Array, moves: Array, space: Space) -> Array:
    """One variable takes the next value, or any other choice; or a stretch is reversed."""
    column, u = rng.below((len(x),), space.n_var), rng.uniform((len(x),))
    starts, sizes = np.arange(space.n_var, dtype=np.int32), np.ones(space.n_var, np.int32)
    for order in space.columns("permutations"):
        starts[order], sizes[order] = order[0], len(order)
    about = starts, sizes, space.lower, space.upper, np.array(space.n_choices, np.int32)
    start, size, low, high, n_choices = take(tuple(map(jnp.asarray, about)), column)
    if space.columns("permutations"):
        other = start + (u * (size - 1).astype(u.dtype)).astype(jnp.int32)
        other = jnp.where(
            moves, jnp.where((other >= column) & (size > 1), other + 1, other), column
        )
        ends = materialize((jnp.minimum(column, other), jnp.maximum(column, other)))
        x = reversed_between(x, *(end[:, None] for end in ends))
    if sizes.min() > 1:
        return x
    flat, place = materialize((x.ravel(), row_numbers(x) * space.n_var + column))
    value, another = take(flat, place), low + jnp.floor(u * (high - low))
    strides = np.concatenate([[part.step or 1] * part.size for part, _ in space.parts()])
    stride = take(jnp.asarray(strides, float), column) if (strides != 1).any() else 1
    beside = value + jnp.where((value == low) | ((u < 0.5) & (value < high)), stride, -stride)
    new = jnp.where(n_choices > 0, jnp.where(another >= value, another + 1, another), beside)
    new = jnp.where(moves & (size == 1), jnp.clip(new, low, high), value)
    return replace_entries(flat, place, new).reshape(x.shape)
