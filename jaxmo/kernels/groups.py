"""Rows in numbered groups: each group's least values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.kernels.arrays import take
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import at, materialize, native, put, repeat
from jaxmo.kernels.order import (
    GPU_COUNTING_LIMIT,
    argsort,
    differs_from_previous,
    invert,
    row_numbers,
)
from jaxmo.kernels.pairs import FEW_ROWS
from jaxmo.kernels.radix import bucket_starts, order_by_level


class Runs(NamedTuple):
    """For rows sorted by group: each row's group, and that group's first and last row."""

    group: Array
    first: Array
    last: Array


def sorted_into_runs(group: Array) -> tuple[Array, Array, Runs]:
    """For group numbers `(n,)` up to n: their `levels`, their `argsort` and the runs in it."""
    n, rows = len(group), row_numbers(group)

    def by_counting(group: Array) -> tuple[Array, Array, Runs]:
        starts = bucket_starts(group, n + 2)
        level = take(starts, group)
        group = materialize(take(group, order := order_by_level(level, None)))
        return level, order, Runs(group, take(starts, group), take(starts, group + 1) - 1)

    def by_sorting(group: Array) -> tuple[Array, Array, Runs]:
        group = take(group, order := argsort(group))
        opens = differs_from_previous(group)
        first = lax.cummax(jnp.where(opens, rows, 0))
        last = lax.cummin(jnp.where(jnp.roll(opens, -1), rows, n), reverse=True)
        return take(first, invert(order)), order, Runs(group, first, last)

    return by_platform(group, cpu=by_counting, gpu=by_sorting)


def finite_range_of_runs(values: Array, runs: Runs) -> Array:
    """For each row, the range of its run's finite `values` `(n,)`, which are monotonic in each."""

    def between_ends(values: Array, runs: Runs) -> Array:
        return abs(take(values, runs.last) - take(values, runs.first))

    def searched(values: Array, runs: Runs) -> Array:
        signed = jnp.where(jnp.isfinite(values)[:, None], jnp.stack([values, -values], 1), jnp.inf)
        least = least_in_group(signed, runs.group)
        return -least[:, 1] - least[:, 0]

    def on_cpu(values: Array, runs: Runs) -> Array:
        return lax.cond(jnp.isfinite(values).all(), between_ends, searched, values, runs)

    return by_platform(values, runs, cpu=on_cpu, gpu=searched)


def least_in_group(values: Array, group: Array) -> Array:
    """For each row, the least of `values` `(n, ...)` in its `group` `(n,)`, a number up to n."""

    def in_pairs(values: Array, group: Array) -> Array:
        same = jnp.expand_dims(group[:, None] == group[None], range(2, values.ndim + 1))
        return jnp.where(same, values[:, None], values).min(0)

    def by_scatter(values: Array, group: Array) -> Array:
        return take(jax.ops.segment_min(values, group, len(group) + 1), group)

    n = len(group)
    return by_platform(
        values,
        group,
        cpu=in_pairs if n <= FEW_ROWS else _least_in_turn,
        gpu=in_pairs if n <= GPU_COUNTING_LIMIT else by_scatter,
    )


@native
def _least_in_turn(values: Array, group: Array) -> Array:
    def lower(i: Array, least: Array) -> Array:
        old, new = at(least, at(group, i)), at(values, i)
        return put(least, at(group, i), jnp.where(new < old, new, old))

    largest = jnp.inf if values.dtype.kind == "f" else jnp.iinfo(values.dtype).max
    least = jnp.full((len(group) + 1, *values.shape[1:]), largest, values.dtype)
    return take(repeat(len(group), lower, least), group)
