"""Moving a whole front onto the true one by gradient steps."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.checks import is_traced, one_of, whole_number
from jaxmo.core.designs import as_rows
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.front.descent import common_gradient, nearest_step, normalised
from jaxmo.indicators import hypervolume
from jaxmo.indicators.inputs import as_point
from jaxmo.kernels.arrays import select
from jaxmo.kernels.compiling import Staged
from jaxmo.pareto.dominance import covers, points
from jaxmo.pareto.scaling import scale_of
from jaxmo.run import arguments
from jaxmo.run.steps import blank_masked, finished_front

EVALS_PER_GRADIENT = 3


class _Slopes(NamedTuple):
    """Minimised solutions, and the gradients `(n, n_obj + n_con, n_var)` on the unit cube."""

    at: Solutions
    gradients: Array


class _Walk(NamedTuple):
    now: _Slopes
    trust: Array  # (n,): the share of the optimiser's step that each design takes
    optimizer: Any
    best: Solutions
    n_failed: Array


def refine(
    problem: Problem,
    front: Solutions | Result,
    *,
    optimizer: Any = None,
    n_steps: int | None = None,
    max_evals: int | None = None,
    method: str = "descent",
    ref: Any = None,
) -> Result:
    """Improve every design of a front with the problem's gradients.

    Bounds and constraints are kept, and integer and categorical variables stay as they are.
    Each design costs, at the start and at each step, 1 evaluation and 3 more for every objective
    and constraint; `n_evals` of the result is their sum.

    Args:
        problem: a JAX problem.
        front: `Solutions` with `x` `(n, n_var)`, or a `Result`.
        optimizer: an optax optimiser, which sees every variable scaled to [0, 1]. The default is
            `optax.adam(0.02)`.
        n_steps: the budget in steps; by default 100.
        max_evals: or else in evaluations.
        method: with "descent" a design moves only where no objective gets worse, so the hypervolume
            cannot fall at any reference. "hypervolume" (up to three objectives) also spreads the
            designs, and returns the best front seen at `ref`.
        ref: `(n_obj,)`; by default a tenth of each range beyond the front's worst values.

    Examples:
        >>> schaffer = mo.problems.get("schaffer")
        >>> better = mo.refine(schaffer, schaffer.evaluate([[-3.0], [5.0]]))
        >>> bool((better.front.trim().f.min(0) < 9).all())
        True
    """
    problem = arguments.check_problem(problem)
    front = front.front if isinstance(front, Result) else front
    if problem.is_host or problem.noisy:
        raise TypeError("refine needs exact gradients, which a host or noisy problem does not have")
    if not isinstance(front, Solutions) or front.x.shape[1:] != (problem.n_var,):
        raise TypeError("refine takes the Result or the front of one run on this problem")
    if one_of("method", method, ["descent", "hypervolume"]) == "hypervolume" and problem.n_obj > 3:
        raise ValueError('hypervolume ascent takes up to three objectives; use method="descent"')
    if not is_traced(front):
        front = front.trim()
        as_rows(front.x, problem.space, problem.labels, "the front")
    if len(front) == 0:
        raise ValueError("the front is empty, so there is nothing to refine")
    per_step = len(front) * (1 + EVALS_PER_GRADIENT * (problem.n_obj + problem.n_con))
    if max_evals is not None:
        if n_steps is not None:
            raise TypeError("give n_steps or max_evals, not both")
        n_steps = (
            whole_number("max_evals", max_evals, per_step, arguments.MAX_EVALS) // per_step - 1
        )
    most = arguments.MAX_EVALS // per_step - 1
    n_steps = whole_number("n_steps", 100 if n_steps is None else n_steps, 0, most)
    ref = None if ref is None else as_point("ref", ref, problem.n_obj, problem.maximize)
    optimizer = optimizer or _default_optimizer()
    best, n_failed = _walk(problem, front.x, front.mask, n_steps, ref, optimizer, method)
    return Result(
        front=finished_front(best, problem.labels),
        population=blank_masked(relabel(best, problem.labels)),
        n_evals=jnp.int32((n_steps + 1) * per_step),
        n_failed=n_failed,
        stop_code=jnp.int32(0),
    )


@functools.cache
def _default_optimizer() -> Any:
    import optax

    return optax.adam(0.02)


@functools.partial(Staged, static=(5, 6), native=False)
def _walk(
    problem: Problem,
    x: Array,
    mask: Array,
    n_steps: Array,
    ref: Array | None,
    optimizer: Any,
    method: str,
) -> tuple[Solutions, Array]:
    space, spreads = problem.space, method == "hypervolume"
    start = _slopes(problem, jnp.where(mask[:, None], x, space.lower), mask)
    low, span = scale_of(points(start.at))
    ref = low + 1.1 * span if ref is None else ref

    def volume(f: Array, at: Solutions) -> Array:
        counts = at.valid & (at.violation == 0)
        return hypervolume((f - low[None]) / span[None], ref=(ref - low) / span, mask=counts)

    def step(turn: Array, walk: _Walk) -> _Walk:
        at, gradients = walk.now
        worth = -jax.grad(volume)(at.f, at) if spreads else jnp.zeros_like(at.f)
        direction, normals, room = jax.vmap(functools.partial(_direction, problem))(
            at, gradients, worth
        )
        unit = (at.x - space.lower[None]) / jnp.where(space.span > 0, space.span, 1)[None]
        with jax.numpy_dtype_promotion("standard"):  # which optax needs
            update, state = optimizer.update(direction, walk.optimizer, unit)
        # An optimiser bends the direction, so its step is brought back into the allowed cone.
        update = jnp.where(jnp.isfinite(update) & (direction != 0), update, 0) * walk.trust[:, None]
        update *= jnp.cos(jnp.pi / 2 * turn / n_steps) if spreads else 1
        update = jax.vmap(_allowed)(update, direction, normals, room)
        tried = _slopes(problem, space.clip(at.x + update * space.span[None]), mask)
        is_free = worth.any(1) & tried.at.valid & (tried.at.violation == 0)
        accepted = covers(points(tried.at), points(at)) | is_free
        now = select(accepted, tried, walk.now)
        is_record = volume(now.at.f, now.at) >= volume(walk.best.f, walk.best) if spreads else True
        return _Walk(
            now,
            jnp.where(accepted, jnp.minimum(2 * walk.trust, 1), jnp.maximum(walk.trust / 2, 1e-6)),
            state,
            select(jnp.asarray(is_record), now.at, walk.best),
            walk.n_failed + tried.at.failed.sum(dtype=jnp.int32),
        )

    n_failed = start.at.failed.sum(dtype=jnp.int32)
    walk = _Walk(start, jnp.ones(len(x)), optimizer.init(start.at.x), start.at, n_failed)
    walk = lax.fori_loop(0, n_steps, step, walk)
    return walk.best, walk.n_failed


def _slopes(problem: Problem, x: Array, mask: Array) -> _Slopes:
    def values(x: Array) -> tuple[Array, Solutions]:
        at = relabel(problem.evaluate(x))
        return jnp.concatenate([at.f, at.g]), at

    gradients, at = jax.vmap(jax.jacrev(values, has_aux=True))(x)
    gradients *= jnp.where(np.array(problem.space.integer), 0, problem.space.span)[None, None]
    # A variable with a non-finite slope stays where it is; the others still move.
    return _Slopes(
        at.replace(mask=mask),
        jnp.where(jnp.isfinite(gradients).all(1, keepdims=True), gradients, 0),
    )


def _direction(
    problem: Problem, at: Solutions, gradients: Array, worth: Array
) -> tuple[Array, Array, Array]:
    """For one design: what to descend, and the unit normals and distances of what limits it.

    `worth` `(n_obj,)` is the hypervolume gained by lowering each objective, or zero.
    """
    n_obj, space = len(at.f), problem.space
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
