"""The volume that each point of one set dominates alone, on the device."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.indicators.inputs import columns
from jaxmo.kernels.arrays import joined, take
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import at, materialize, native, put
from jaxmo.kernels.order import argsort, invert
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.pareto.neighbours import nearest_row


def exclusive_volumes(f: Array, ref: Array) -> Array:
    """`(n,)` for points `(n, n_obj)` that are mutually non-dominated, or else equal to `ref`.

    Exact, for up to three objectives.
    """
    if len(ref) == 1:
        return jnp.where((f == f.min()).sum() == 1, ref - f, 0)[:, 0]
    order = argsort(f[:, 0])
    x, y, *z = materialize(take(columns(f), order, distinct=True))
    if not z:
        height = jnp.maximum(joined(ref[1:], y)[:-1] - y, 0)
        return take(materialize(_steps(x, ref[0]) * height), invert(order), distinct=True)
    level = materialize(take(z[0], argsort(z[0]), distinct=True))
    given = _steps(x, ref[0]), ref[1] - y, z[0], level, _steps(level, ref[2])
    return take(by_platform(*given, cpu=_by_sweeps, gpu=_at_once), invert(order), distinct=True)


def _steps(values: Array, end: Array) -> Array:
    return joined(values, end[None])[1:] - values


def estimated_exclusive_volumes(f: Array, ref: Array, u: Array) -> Array:
    """The same for any number, for points between 0 and `ref`, from uniform `u` `(n_obj, k)`.

    Each column of `u` sends a ray from `ref`. The point that dominates most of it owns the part
    of its cone beyond the runner-up.
    """
    depth, stretch = materialize((1 - f.T / ref[:, None], u.max(0)[None] / u))
    shares = (d[:, None] * s[None] for d, s in zip(depth, stretch, strict=True))
    reach = materialize(functools.reduce(lambda a, b: jnp.where(b < a, b, a), shares))
    owner, rows = nearest_row(-reach), jnp.arange(len(f), dtype=jnp.int32)
    second = reduce_pairs("max", lambda r, o: jnp.where(r[1] == o, 0, r[0]), (reach, rows), owner)
    owned = reach[owner, jnp.arange(len(owner))] ** len(ref) - second ** len(ref)
    total = reduce_pairs(
        "sum", lambda ray, row: jnp.where(ray[0] == row, ray[1], 0), (owner, owned), rows
    )
    return total * ref.prod() / len(owner)


def _at_once(width: Array, height: Array, z: Array, level: Array, depth: Array) -> Array:
    heights = jnp.where(z[:, None] <= level[None], height[:, None], 0)
    tallest = lax.cummax(heights)
    before = jnp.pad(tallest[:-1], ((1, 0), (0, 0)))
    areas = width[:, None] * (tallest - lax.cummax(jnp.minimum(heights, before)))
    takes_over = heights > before

    def until_next(later: tuple[Array, Array], own: tuple[Array, Array]) -> tuple[Array, Array]:
        return own[0] + jnp.where(own[1], 0, later[0]), own[1] | later[1]

    # A scan within each owner's stretch: adding to owners by index has no fixed order on a GPU.
    ends = jnp.roll(takes_over, -1, 0)
    owned = lax.associative_scan(until_next, (areas, ends), reverse=True)[0]
    return (jnp.where(takes_over, owned, 0) * depth[None]).sum(1)


@native
def _by_sweeps(width: Array, height: Array, z: Array, level: Array, depth: Array) -> Array:
    """In each slice of z, the tallest point so far owns what rises above the second.

    Only positive parts are summed: a difference of two whole volumes would cancel in float32.
    """
    level, depth = materialize([jnp.pad(a, (0, -len(z) % 8)) for a in (level, depth)])
    zeros = jnp.zeros((len(z) + 1, len(level)), level.dtype)  # rows of whole vector registers

    def higher(a: Array, b: Array) -> Array:
        return jnp.where(a > b, a, b)

    def seen(i: Array) -> Array:
        return jnp.where(at(z, i) <= level, at(height, i), 0)

    def so_far(value: Callable[[Array], Array]) -> Array:
        def step(i: Array, rows: Array) -> Array:
            return put(rows, i + 1, higher(at(rows, i), value(i)))

        return lax.fori_loop(np.int32(0), np.int32(len(z)), step, zeros)

    tallest = so_far(seen)
    second = so_far(lambda i: jnp.where(seen(i) < at(tallest, i), seen(i), at(tallest, i)))

    def add_stretch(turn: Array, rows: Array) -> Array:
        """From the last point back, in place of `second`: its area up to the next takeover."""
        i = len(z) - turn
        goes_on = (at(tallest, i + 1) <= at(tallest, i)) & (turn > 0)
        area = at(width, i - 1) * (at(tallest, i) - at(rows, i))
        return put(rows, i, area + jnp.where(goes_on, at(rows, i + 1), 0))

    areas = lax.fori_loop(np.int32(0), np.int32(len(z)), add_stretch, second)
    owned = materialize(jnp.where(tallest[1:] > tallest[:-1], areas[1:], 0))
    return jnp.dot(owned, depth, precision="highest")
