"""The hypervolume that designs are expected to add, for independent objectives of any skew.

Each objective's distribution is given by its values at the normal scores `NODES`.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.kernels.native import at, native, put, repeat
from jaxmo.kernels.random import Random
from jaxmo.surrogates.boxes import MAX_OBJECTIVES, Boxes, undominated

# They reach far on the good side, so that a small chance of improving still guides the search.
NODES = np.r_[-8, -6.5, -5.25, -4.25, np.linspace(-3.5, 2.5, 13)]
_DENSITIES = np.exp(-(NODES**2) / 2) * np.gradient(NODES)
WEIGHTS = _DENSITIES / _DENSITIES.sum()
_N_RAYS, _N_DRAWS = 64, 16


def improvement(rng: Random, f: Array, on_front: Array, ref: Array) -> Callable[[Array], Array]:
    """A function from outcomes `(n_obj, nodes, k)` to the gain `(k,)` over a front `(n, n_obj)`."""
    if len(ref) <= MAX_OBJECTIVES:
        return functools.partial(_over_boxes, undominated(f, on_front, ref))
    rays = -jnp.log(rng.uniform((len(ref), _N_RAYS)))
    stretch = jnp.linalg.norm(rays, axis=0, keepdims=True) / rays
    reached = _reach(jnp.where(on_front[None], ref[:, None] - f.T, 0), stretch).max(1)
    shares = (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS
    nodes = jnp.asarray(np.searchsorted(WEIGHTS.cumsum(), shares))
    draws = nodes[jnp.argsort(rng.uniform((len(ref), _N_DRAWS)))]
    return functools.partial(_along_rays, ref, stretch, reached, draws)


@native
def _over_boxes(boxes: Boxes, outcomes: Array) -> Array:
    """A box's share is a product over the objectives of E(upper - y)+ - E(lower - y)+."""
    n_obj, _, k = outcomes.shape

    def shortfall(i: Array, table: Array) -> Array:
        edge = at(boxes.grid.T, i + 1)[:, None]
        terms = (float(w) * jnp.maximum(edge - outcomes[:, j], 0) for j, w in enumerate(WEIGHTS))
        return put(table, i + 1, functools.reduce(jnp.add, terms))

    table = repeat(boxes.n_points + 1, shortfall, jnp.zeros((boxes.grid.shape[1], n_obj, k)))

    def add(i: Array, total: Array) -> Array:
        lower, upper = at(boxes.lower, i), at(boxes.upper, i)
        sides = (at(table, upper[j])[j] - at(table, lower[j])[j] for j in range(n_obj))
        return total + functools.reduce(jnp.multiply, sides)

    return repeat(boxes.n_boxes, add, jnp.zeros(k))


def _along_rays(ref: Array, stretch: Array, reached: Array, draws: Array, outcomes: Array) -> Array:
    """Random Chebyshev scalarisations, whose mean follows the hypervolume (Zhang, Golovin 2020)."""
    depth = ref[:, None, None] - jnp.take_along_axis(outcomes, draws[..., None], 1)
    gains = jnp.maximum(_reach(depth.reshape(len(ref), -1), stretch) - reached[:, None], 0)
    return gains.reshape(-1, outcomes.shape[-1]).mean(0)


def _reach(depth: Array, stretch: Array) -> Array:
    """`(rays, n)`: a power of how far points reach from the reference along each ray."""
    reach = (depth[:, None] * stretch[..., None]).min(0)
    return jnp.maximum(reach, 0) ** (MAX_OBJECTIVES + 1)
