"""Reference directions: points on the unit simplex."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.checks import whole_number

MAX_LATTICE_ENTRIES = 50_000_000


def lattice_size(n_obj: int, divisions: int) -> int:
    return math.comb(divisions + n_obj - 1, n_obj - 1)


def most_divisions(n_obj: int, n_points: int) -> int:
    """The finest lattice of at most `n_points` points; 0 if even the corners are too many."""
    divisions = 0
    while n_obj > 1 and lattice_size(n_obj, divisions + 1) <= n_points:
        divisions += 1
    return divisions


def simplex_lattice(n_obj: int, divisions: int, inner_divisions: int = 0) -> np.ndarray:
    """Das and Dennis's directions `(n, n_obj)`: all multiples of `1 / divisions` that sum to 1.

    Args:
        divisions: the steps from 0 to 1. With fewer than objectives, all lie on the boundary.
        inner_divisions: adds a second lattice, shrunk halfway to the centre, as in NSGA-III.

    Examples:
        >>> sorted(mo.pareto.simplex_lattice(2, 2).tolist())
        [[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]]
    """
    n_obj = whole_number("n_obj", n_obj, 1)
    divisions = whole_number("divisions", divisions, 1)
    inner_divisions = whole_number("inner_divisions", inner_divisions, 0)
    size = lattice_size(n_obj, divisions)
    if size * n_obj > MAX_LATTICE_ENTRIES:
        raise ValueError(
            f"{divisions} divisions at {n_obj} objectives give {size:,} directions; "
            "use fewer, with inner_divisions for the interior"
        )
    bars = itertools.combinations(range(divisions + n_obj - 1), n_obj - 1)
    cuts = np.array(list(bars), int).reshape(size, n_obj - 1)
    outer = (np.diff(cuts, prepend=-1, append=divisions + n_obj - 1) - 1) / divisions
    if inner_divisions == 0:
        return outer
    inner = (simplex_lattice(n_obj, inner_divisions) + 1 / n_obj) / 2
    steps = inner * divisions
    is_new = ~np.isclose(steps, steps.round()).all(1)
    return np.concatenate([outer, inner[is_new]])


@functools.cache
def filled_lattice(n_obj: int, n_points: int) -> np.ndarray:
    """Exactly `n_points` directions: the finest lattice that fits, and its widest gaps filled."""
    outer = max(most_divisions(n_obj, n_points), 1)
    inner = min(most_divisions(n_obj, n_points - lattice_size(n_obj, outer)), outer)
    lattice = simplex_lattice(n_obj, outer, inner * (outer < n_obj))[:n_points]
    candidates = np.random.default_rng(0).dirichlet(np.ones(n_obj), 8 * n_points + 500)
    points = np.vstack([lattice, candidates])
    return points[farthest_first(points, range(len(lattice)), n_points)]


def farthest_first(points: np.ndarray, chosen: Iterable[int], n: int) -> np.ndarray:
    """Rows `(n,)` of the points: those chosen, and then in turn the one farthest from them."""
    rows, gaps = list(chosen), np.full(len(points), np.inf)
    for i in range(n - 1 if len(rows) < n else 0):
        gaps = np.minimum(gaps, ((points - points[rows[i]]) ** 2).sum(1))
        gaps[rows[i]] = -1
        if i == len(rows) - 1:
            rows.append(int(gaps.argmax()))
    return np.array(rows)


def energy_directions(n_obj: int, n_points: int, *, n_steps: int = 1000) -> np.ndarray:
    """Any number of evenly spread directions `(n_points, n_obj)`, the corners among them.

    Adam minimises their Riesz s-energy (Blank, Deb, Dhebar, Bandaru and Seada, 2021).

    Args:
        n_points: how many directions.
        n_steps: the optimiser's steps.

    Examples:
        >>> mo.pareto.energy_directions(3, 7).shape
        (7, 3)
    """
    import optax

    n_obj = whole_number("n_obj", n_obj, 2)
    most = math.isqrt(MAX_LATTICE_ENTRIES // n_obj)
    n_points = whole_number(f"n_points at {n_obj} objectives", n_points, n_obj, most)
    start, n_steps = filled_lattice(n_obj, n_points), whole_number("n_steps", n_steps, 1)
    is_corner = start.max(1, keepdims=True) == 1
    spacing = 1 / most_divisions(n_obj, n_points)
    optimizer = optax.adam(optax.cosine_decay_schedule(0.2 * spacing, n_steps))

    def log_energy(x: Array) -> Array:
        squared = ((x[:, None] - x[None]) ** 2).sum(-1) + 1e-12
        is_other = ~jnp.eye(n_points, dtype=bool)
        return jax.nn.logsumexp(jnp.where(is_other, -3 * n_obj * jnp.log(squared), -jnp.inf))

    def step(_: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        x, gradient = carry[0], jax.grad(log_energy)(carry[0])
        # Only the part of the force that the simplex allows reaches the optimiser.
        project = jax.vmap(optax.projections.projection_simplex)
        allowed = x - project(x - 0.01 * spacing * gradient / abs(gradient).max())
        update, state = optimizer.update(allowed, carry[1])
        return jnp.where(is_corner, x, project(x + update)), state

    # The first is for a caller under `jit`, and optax needs the second.
    with jax.core.eval_context(), jax.numpy_dtype_promotion("standard"):
        x = jax.jit(lambda x: lax.fori_loop(0, n_steps, step, (x, optimizer.init(x)))[0])(start)
    directions = np.asarray(x, float)
    return directions / directions.sum(1, keepdims=True)
