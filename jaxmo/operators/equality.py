"""Moving an algorithm's designs onto the equality constraints before it is told their values.

With feasibility first, the first design to hit so thin a band would take over. So each child is
corrected by Broyden's method: shortest steps, which keep its place along the constraint, on slopes
that it inherits from its nearest predecessor and improves with every evaluation. That needs no
gradient, so it serves every kind of function, and each try is one ordinary evaluation.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.encoding import to_cube
from jaxmo.core.pytree import Pytree
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints
from jaxmo.kernels.arrays import concatenate, select, take
from jaxmo.kernels.linear import least_squares, shortest_solution
from jaxmo.pareto.archive import empty, kept_first

_MAX_TRIES, _MEMORY = 8, 200
_STRAGGLERS = 0.2  # the share of a generation that is not worth another try
_LONGEST_STEP = 0.5  # of a variable's range


class Anchors(NamedTuple):
    """Designs in the unit cube, equalities `(n, k)` in tolerances, and slopes `(n, k, n_var)`."""

    place: Array
    miss: Array
    slopes: Array
    mask: Array


def misses(constraints: Constraints, g: Array) -> Array:
    """The equalities among a function's own constraint values `(n, n_con)`, in tolerances."""
    columns = np.flatnonzero(np.broadcast_to(constraints.equality, g.shape[1]))
    return (g / jnp.broadcast_to(constraints.tolerance, g.shape))[:, columns]


class Projection(Pytree):
    known: Anchors  # the latest designs
    current: Anchors  # from where each child's next step is taken
    best: Solutions  # each child's best try
    is_open: Array  # which children are to be tried again
    n_tries: Array  # 0 between generations

    @classmethod
    def of(cls, space: Space, first: Solutions, miss: Array, n: int) -> Self:
        """For generations of `n`. The first slopes are a plane's through the first designs."""
        place, mask = to_cube(space, first.x), jnp.isfinite(miss).all(1)

        def centred(rows: Array) -> Array:
            rows = jnp.where(mask[:, None], rows, 0)
            mean = rows.sum(0, keepdims=True) / jnp.maximum(mask.sum(), 1).astype(float)
            return jnp.where(mask[:, None], rows - mean, 0)

        plane = jnp.zeros((miss.shape[1], space.n_var))
        if len(first) > 1:
            plane = jnp.nan_to_num(least_squares(centred(place), centred(miss)).T)
        anchors = Anchors(place, miss, jnp.broadcast_to(plane, (len(first), *plane.shape)), mask)
        return cls(
            known=_with_latest(empty(anchors, max(_MEMORY, 2 * n)), anchors),
            current=empty(anchors, n),
            best=empty(first, n),
            is_open=jnp.ones(n, bool),
            n_tries=jnp.int32(0),
        )

    def aimed(self, space: Space, x: Array) -> tuple[Array, Self]:
        """New children, moved to where their nearest predecessors expect the constraints."""
        place = to_cube(space, x)
        gaps = ((place[:, None] - self.known.place[None]) ** 2).sum(-1)
        near = take(self.known, jnp.where(self.known.mask[None], gaps, jnp.inf).argmin(1))
        expected = near.miss + (near.slopes * (place - near.place)[:, None]).sum(-1)
        x = select(near.mask, _stepped(space, x, near._replace(place=place, miss=expected)), x)
        return x, self.replace(current=near, is_open=jnp.ones(len(x), bool))

    def corrected(self, space: Space) -> Array:
        return select(self.is_open, _stepped(space, self.best.x, self.current), self.best.x)

    def after(self, space: Space, tried: Solutions, miss: Array) -> Self:
        """With the values of one try. `n_tries` is 0 once the generation is ready in `best`."""
        old, place, is_first = self.current, to_cube(space, tried.x), self.n_tries == 0
        is_sound = (self.is_open | is_first) & jnp.isfinite(miss).all(1) & tried.valid
        step = (place - old.place)[:, None]
        surprise = miss - old.miss - (old.slopes * step).sum(-1)
        square = (step**2).sum(-1, keepdims=True)
        learnt = old.slopes + surprise[..., None] * step / square
        has_moved = (square[:, 0, 0] > 1e-12) & jnp.isfinite(learnt).all((1, 2))
        slopes = select(is_sound & old.mask & has_moved, learnt, old.slopes)

        is_better = is_first | (is_sound & ((miss**2).sum(1) < (old.miss**2).sum(1)))
        current = select(
            is_better, Anchors(place, miss, slopes, is_sound), old._replace(slopes=slopes)
        )
        is_open = is_sound & (abs(current.miss) > 1).any(1) & (has_moved | is_first)
        is_ready = (is_open.sum() <= int(_STRAGGLERS * len(tried))) | (
            self.n_tries + 1 >= _MAX_TRIES
        )
        return self.replace(
            known=select(is_ready, _with_latest(self.known, current), self.known),
            current=current,
            best=select(is_better, tried, self.best),
            is_open=is_open | is_ready,
            n_tries=jnp.where(is_ready, 0, self.n_tries + 1),
        )


def _with_latest(known: Anchors, new: Anchors) -> Anchors:
    both = concatenate(new, known)
    return take(both, kept_first(both.mask)[: len(known.mask)])


def _stepped(space: Space, x: Array, at: Anchors) -> Array:
    """Designs `x` with their real variables moved by the shortest step that leaves no miss."""
    columns = np.arange(space.n_var)
    cube = space.subspace(columns)
    is_real = space.is_real & (cube.span > 0)

    def step(place: Array, miss: Array, slopes: Array) -> Array:
        free = shortest_solution(jnp.where(is_real[None], slopes, 0), -miss)
        # Variables that meet a bound stop there, and the others make up for them.
        is_stopped = ((place + free < 0) | (place + free > 1)) & (space.centre is None)
        stopped = jnp.where(is_stopped, jnp.clip(free, -place, 1 - place), 0)
        rest = -miss - (slopes * stopped[None]).sum(1)
        move = stopped + shortest_solution(
            jnp.where((is_real & ~is_stopped)[None], slopes, 0), rest
        )
        return move * jnp.minimum(_LONGEST_STEP / abs(move).max(), 1)

    move = jax.vmap(step)(at.place, at.miss, at.slopes)
    moved = space.unscaled(space.scaled(x, columns) + move * cube.span[None], columns)
    return jnp.where(jnp.isfinite(move) & (move != 0), space.clip(moved), x)
