"""The algorithm behind `refine`: every design descends, and copies spread along the front."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.algorithm import Algorithm, Gradients, Outputs
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.settings import or_default, setting
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.tracing import Computation
from jaxmo.indicators import hypervolume
from jaxmo.kernels.arrays import as_row, concatenate, select, take
from jaxmo.operators.descent import common_gradient, nearest_step, normalised
from jaxmo.pareto.dominance import covers, points
from jaxmo.pareto.scaling import scale_of

MOST_SPREAD = 3  # objectives
_FIXED_REF, _FOLLOWING_REF = 1.1, 1.5  # in the front's ranges


class State(Pytree):
    space: Space
    turn: Array  # 0 until the starting designs have their values
    start: Solutions
    now: Solutions
    gradients: Array  # (n, n_obj + n_con, n_var), on the unit cube
    trust: Array  # (n,): the share of the optimiser's step that each design takes
    optimizer: Any
    best: Solutions  # at the step of the largest hypervolume
    descended: Solutions  # each design's last place that is nowhere worse than the one before
    is_spreading: Array  # (n,), in the step under way


class Refining(Algorithm):
    """It starts from designs without values, and takes every output's gradient at each step."""

    takes_gradients = takes_every_kind = takes_any_number = takes_no_bounds = True

    optimizer_init: Computation
    optimizer_update: Computation
    n_steps: int = setting(100, low=0)
    ref: Any = setting(None, vector=True)
    pop_size: int = static(low=1)
    n_passes: int = static(low=1)  # type: ignore[misc]
    descends: bool = static(True)
    widens: bool = static(True)

    def init(self, key: Array, space: Space, first: Solutions) -> State:
        return State(
            space=space,
            turn=jnp.int32(0),
            start=first,
            now=first,
            gradients=jnp.zeros((len(first), self.n_passes, space.n_var)),
            trust=jnp.ones(len(first)),
            optimizer=jax.tree.map(jnp.asarray, self.optimizer_init(first.x)),
            best=first,
            descended=first,
            is_spreading=jnp.zeros(len(first), bool),
        )

    def ask(self, state: State, progress: Array) -> tuple[Array, State]:
        space, now, turn = state.space, state.now, state.turn - 1
        n_descending = self.n_steps // 4 if self.descends else 0
        worth, cooling = jnp.zeros_like(now.f), jnp.ones(())
        if now.f.shape[1] <= MOST_SPREAD:
            volume = functools.partial(self._volume, state, now)
            worth = jnp.where(turn >= n_descending, -jax.grad(volume)(now.f), 0)
            cooling = jnp.cos(jnp.pi / 2 * turn.astype(float) / jnp.asarray(self.n_steps, float))
        trust = jnp.where(turn == n_descending, 1, state.trust)
        aim = jax.vmap(functools.partial(_direction, space))
        direction, normals, room = aim(now, state.gradients, worth)
        direction = jnp.where(now.valid[:, None], direction, 0)
        unit = (now.x - space.start[None]) / jnp.where(space.span > 0, space.span, 1)[None]
        update, optimizer = self.optimizer_update(direction, state.optimizer, unit)
        # An optimiser bends the direction, so its step is brought back into the allowed cone.
        update = jnp.where(jnp.isfinite(update) & (direction != 0), update, 0)
        update = jax.vmap(_allowed)(update * trust[:, None] * cooling, direction, normals, room)
        x = space.clip(now.x + update * space.span[None])
        moved = state.replace(trust=trust, optimizer=optimizer, is_spreading=worth.any(1))
        return select(turn < 0, (now.x, state), (x, moved))

    def wants_gradients(self, state: State) -> Array:
        return state.start.mask

    def gradient_weights(self, state: State, row: Array, outputs: Outputs) -> Array:
        return jnp.eye(self.n_passes)

    def tell(self, state: State, tried: Solutions, gradients: Gradients) -> State:  # type: ignore[override]
        slopes, is_first = gradients.slopes * state.space.span[None, None], state.turn == 0
        # A variable with a non-finite slope stays where it is; the others still move.
        slopes = jnp.where(jnp.isfinite(slopes).all(1, keepdims=True), slopes, 0)
        is_free = state.is_spreading & tried.valid & (tried.violation == 0)
        is_taken = is_first | is_free | covers(points(tried), points(state.now))
        now, slopes = select(is_taken, (tried, slopes), (state.now, state.gradients))
        trust = jnp.where(is_taken, 2 * state.trust, state.trust / 2)
        start = select(is_first, now, state.start)
        state = state.replace(start=start, now=now, gradients=slopes, turn=state.turn + 1)
        is_record = jnp.array(True)
        if now.f.shape[1] <= MOST_SPREAD:
            volumes = [self._volume(state, rows, rows.f) for rows in (now, state.best)]
            is_record = is_first | (volumes[0] >= volumes[1])
        is_lower = is_first | covers(points(now), points(state.descended))
        return state.replace(
            trust=jnp.clip(trust, 1e-6, 1),
            best=select(is_record, now, state.best),
            descended=select(is_lower, now, state.descended),
        )

    def result(self, state: State) -> tuple[Solutions, Solutions]:
        """The front's rows are those of the population, and then any copies."""
        best, start = state.best, state.start
        if not self.descends or best.f.shape[1] > MOST_SPREAD:
            return best, best
        # With the spread designs go those that descended from a start which none of them covers.
        each = take(points(best), np.arange(len(best))[:, None])
        is_covered = covers(each, as_row(points(start))).any(0)
        needed = state.descended.replace(mask=start.mask & ~is_covered)
        return concatenate(needed, best), state.descended

    def _volume(self, state: State, rows: Solutions, f: Array) -> Array:
        """A reference that follows the front draws its ends ever further out."""
        frame = concatenate(state.now, state.best) if self.widens else state.start
        low, span = scale_of(points(frame))
        ref = or_default(self.ref, low + span * (_FOLLOWING_REF if self.widens else _FIXED_REF))
        counts = rows.valid & (rows.violation == 0)
        return hypervolume((f - low[None]) / span[None], ref=(ref - low) / span, mask=counts)


def _direction(
    space: Space, at: Solutions, gradients: Array, worth: Array
) -> tuple[Array, Array, Array]:
    """For one design: what to descend, and the unit normals and distances of what limits it.

    `worth` `(n_obj,)` is the hypervolume gained by lowering each objective, or zero.
    """
    n_obj = len(at.f)
    is_feasible, is_objective = at.violation == 0, jnp.arange(len(gradients)) < len(at.f)
    # An infeasible design lowers its violated constraints in place of its objectives.
    lowered = jnp.where(is_feasible, is_objective, jnp.append(jnp.zeros(n_obj, bool), at.g > 0))
    ascent = (worth[:, None] * gradients[:n_obj]).sum(0)
    pushes = jnp.where(worth.any(), ascent, jnp.where(lowered[:, None], gradients, 0))
    is_blocked = (
        ((at.x <= space.lower)[None] & (pushes > 0)) | ((at.x >= space.upper)[None] & (pushes < 0))
    ).any(0)
    normals, length = normalised(jnp.where(is_blocked, 0, gradients))
    common = common_gradient(jnp.where(lowered[:, None], normals, 0))
    direction = jnp.where(
        worth.any(), normalised(jnp.where(is_blocked, 0, ascent)[None])[0][0], common
    )
    room = jnp.append(jnp.zeros(n_obj), jnp.maximum(-at.g, 0)) / jnp.where(length > 0, length, 1)
    limits = ~is_objective | (is_feasible & ~worth.any())
    return direction, jnp.where(limits[:, None], normals, 0), room


def _allowed(update: Array, direction: Array, normals: Array, room: Array) -> Array:
    """The nearest step that keeps a margin, for curvature, on every objective and constraint."""
    gain = jnp.minimum((update * direction).sum(), 0)
    return nearest_step(update, normals, room / 2 + 0.1 * gain)
