"""The volume that each point of one set dominates alone, on the device."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.indicators.inputs import columns
from jaxmo.kernels.arrays import take
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import materialize
from jaxmo.kernels.order import invert, position
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.pareto.neighbours import nearest_row


def exclusive_volumes(f: Array, ref: Array) -> Array:
    """`(n,)` for points `(n, n_obj)` that are mutually non-dominated, or else equal to `ref`.

    Exact, for up to three objectives.
    """
    if len(ref) == 1:
        return jnp.where((f == f.min()).sum() == 1, ref - f, 0)[:, 0]
    place = position(lax.stop_gradient(f[:, 0]))
    x, y, *z = materialize(columns(take(f, invert(place))))
    width = jnp.diff(x, append=ref[0])
    if not z:
        return take(width * jnp.maximum(-jnp.diff(y, prepend=ref[1]), 0), place)
    level = take(z[0], invert(position(lax.stop_gradient(z[0]))))
    depth = jnp.diff(level, append=ref[2])
    return take(
        (by_platform(width, ref[1] - y, z[0], level, cpu=_by_sweeps, gpu=_at_once) * depth).sum(1),
        place,
    )


def estimated_exclusive_volumes(f: Array, ref: Array, u: Array) -> Array:
    """The same for any number, for points between 0 and `ref`, from uniform `u` `(n_obj, k)`.

    Each column of `u` sends a ray from `ref`. The point that dominates most of it owns the part
    of its cone beyond the runner-up.
    """
    depth, stretch = materialize((1 - f.T / ref[:, None], u.max(0) / u))
    shares = (d[:, None] * s for d, s in zip(depth, stretch, strict=True))
    reach = materialize(functools.reduce(lambda a, b: jnp.where(b < a, b, a), shares))
    owner, rows = nearest_row(-reach), jnp.arange(len(f), dtype=jnp.int32)
    second = reduce_pairs("max", lambda r, o: jnp.where(r[1] == o, 0, r[0]), (reach, rows), owner)
    owned = reach[owner, jnp.arange(len(owner))] ** len(ref) - second ** len(ref)
    total = reduce_pairs(
        "sum", lambda ray, row: jnp.where(ray[0] == row, ray[1], 0), (owner, owned), rows
    )
    return total * ref.prod() / len(owner)


def _at_once(width: Array, height: Array, z: Array, level: Array) -> Array:
    heights = jnp.where(z[:, None] <= level, height[:, None], 0)
    tallest = lax.cummax(heights)
    before = jnp.pad(tallest[:-1], ((1, 0), (0, 0)))
    second = lax.cummax(jnp.minimum(heights, before))
    owner = lax.cummax(jnp.where(heights > before, jnp.arange(len(z))[:, None], 0))
    slices = jnp.arange(len(level))
    return jnp.zeros_like(heights).at[owner, slices].add(width[:, None] * (tallest - second))


def _by_sweeps(width: Array, height: Array, z: Array, level: Array) -> Array:
    """Areas `(points, slices)`: the tallest point so far owns what rises above the second.

    Only positive parts are summed: a difference of two whole volumes would cancel in float32.
    """

    def forward(carry: tuple[Array, Array], point: tuple[Array, ...]) -> tuple:
        (tallest, second), (width, height, z) = carry, point
        height = jnp.where(z <= level, height, 0)
        takes_over = height > tallest
        second = jnp.where(takes_over, tallest, jnp.where(height > second, height, second))
        tallest = jnp.where(takes_over, height, tallest)
        return (tallest, second), (width * (tallest - second), takes_over)

    def backward(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        area, takes_over = later + step[0], step[1]
        return jnp.where(takes_over, 0, area), jnp.where(takes_over, area, 0)

    zeros = jnp.zeros_like(level)
    steps: tuple[Array, Array] = lax.scan(forward, (zeros, zeros), (width, height, z))[1]
    return lax.scan(backward, zeros, steps, reverse=True)[1]
