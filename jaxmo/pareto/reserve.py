"""A ring of recent designs, which mends what a bounded front forgets.

A front that lets undominated rows go may later admit one that they dominate.
"""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import concatenate, select, take
from jaxmo.pareto.archive import empty, kept_first
from jaxmo.pareto.dominance import dominates, points
from jaxmo.pareto.neighbours import least_of_columns
from jaxmo.pareto.scaling import rescale, scale_of


class Reserve(NamedTuple):
    rows: Solutions
    cursor: Array

    @classmethod
    def of(cls, first: Solutions, size: int, batch_size: int) -> Self:
        first = jax.tree.map(lambda leaf: leaf[:size], first)
        return cls(
            concatenate(first, empty(first, size + batch_size - len(first))), jnp.int32(len(first))
        )

    def with_rows(self, batch: Solutions) -> Self:
        """Its unmasked rows overwrite the oldest."""
        packed, end = (
            take(batch, kept_first(batch.mask)),
            self.cursor + batch.mask.sum(dtype=jnp.int32),
        )
        start = self.cursor.astype(jnp.uint32)
        rows = jax.tree.map(
            lambda a, b: lax.dynamic_update_slice_in_dim(a, b, start, 0), self.rows, packed
        )
        return type(self)(rows, jnp.where(end + len(batch) > len(rows), 0, end))

    def improved(self, members: Solutions) -> Solutions:
        """Each member, or in its place the row of least summed objectives that dominates it."""
        kept, own = points(self.rows), points(members)
        total = functools.reduce(jnp.add, rescale(kept, *scale_of(own)))
        beats = dominates(
            jax.tree.map(lambda a: a[:, None], kept), jax.tree.map(lambda a: a[None], own)
        )
        least, row = least_of_columns(jnp.where(beats, total[:, None], jnp.inf))
        return select(least < jnp.inf, take(self.rows, row), members)
