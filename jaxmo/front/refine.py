"""Moving a whole front onto the true one by gradient steps."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core import precision
from jaxmo.core.checks import is_traced, key_words, one_of, whole_number
from jaxmo.core.problem import Problem, check_problem
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.core.space import Space
from jaxmo.core.tracing import Computation, trace
from jaxmo.front.descent import common_gradient, nearest_step, normalised
from jaxmo.front.reevaluate import averaged, best_of, designs_of, drawn
from jaxmo.indicators import hypervolume
from jaxmo.indicators.inputs import as_point
from jaxmo.kernels.arrays import as_row, concatenate, select, take
from jaxmo.kernels.compiling import Staged, for_this_machine
from jaxmo.pareto.dominance import covers, points
from jaxmo.pareto.scaling import scale_of
from jaxmo.run.options import MAX_EVALS
from jaxmo.run.steps import blank_masked, finished_front

EVALS_PER_GRADIENT = 3


class _Slopes(NamedTuple):
    """Minimised solutions, and the gradients `(n, n_obj + n_con, n_var)` on the unit cube."""

    at: Solutions
    gradients: Array


class _Code(NamedTuple):
    """The user's function with its gradients, and their optimiser, as they are at this call."""

    slopes: Computation
    init: Computation
    update: Computation


class _Walk(NamedTuple):
    now: _Slopes
    trust: Array  # (n,): the share of the optimiser's step that each design takes
    optimizer: Any
    best: Solutions  # at the step of the largest hypervolume
    descended: Solutions  # each design's last place that is nowhere worse than the one before
    n_failed: Array


def refine(
    problem: Problem,
    front: Any,
    *,
    optimizer: Any = None,
    n_steps: int | None = None,
    max_evals: int | None = None,
    method: str = "descent",
    ref: Any = None,
    n_repeats: int = 16,
    key: Any = 0,
) -> Result:
    """Improve every design of a front with the problem's gradients.

    Bounds and constraints are kept, and discrete variables stay as they are. Each design costs, at
    the start and at each step, 1 evaluation and 3 more for every objective and constraint;
    `n_evals` of the result is their sum.

    Args:
        problem: a JAX problem.
        front: a `Result`, or designs in any form that `x0` takes.
        optimizer: an optax optimiser, which sees every variable scaled to [0, 1]. The default is
            `optax.adam(0.02)`.
        n_steps: the budget in steps; by default 100.
        max_evals: or else in evaluations.
        method: with "descent" each row of the `population` is as good as it was in every objective,
            and the front covers the old one, so the hypervolume cannot fall at any reference. Up to
            three objectives, copies of the designs then spread along the front, which so has up to
            twice as many. "hypervolume" only spreads, and returns the best front seen at `ref`.
        ref: `(n_obj,)`; by default a tenth of each range beyond the front's worst values.
        n_repeats: a noisy function is the mean of so many fixed draws, each counted. The result
            holds the means of as many new ones, as from `reevaluate`.
        key: an int or a JAX key, for those draws.

    Examples:
        >>> better = mo.refine(mo.problems.get("schaffer"), [[-3.0], [5.0]])
        >>> bool((better.front.trim().f.min(0) < 9).all())
        True
    """
    problem = check_problem(problem)
    front = best_of(front)
    if problem.is_host:
        raise TypeError("refine needs exact gradients, which a host problem does not have")
    if isinstance(front, Solutions) and front.x.shape[1:] != (problem.n_var,):
        raise TypeError("refine takes the Result or the front of one run on this problem")
    n_obj, n_con = problem.n_obj, problem.n_con
    if one_of("method", method, ["descent", "hypervolume"]) == "hypervolume" and n_obj > 3:
        raise ValueError('hypervolume ascent takes up to three objectives; use method="descent"')
    is_masked = isinstance(front, Solutions) and is_traced(front)
    x = front.x if is_masked else designs_of(problem, front)
    mask = front.mask if is_masked else np.ones(len(x), bool)
    n_repeats = whole_number("n_repeats", n_repeats, 2, 10_000) if problem.noisy else 1
    per_step = n_repeats * len(x) * (1 + EVALS_PER_GRADIENT * (n_obj + n_con))
    at_the_end = 2 * len(x) * n_repeats * problem.noisy
    if max_evals is not None:
        if n_steps is not None:
            raise TypeError("give n_steps or max_evals, not both")
        budget = whole_number("max_evals", max_evals, per_step + at_the_end, MAX_EVALS)
        n_steps = (budget - at_the_end) // per_step - 1
    most = (MAX_EVALS - at_the_end) // per_step - 1
    n_steps = whole_number("n_steps", 100 if n_steps is None else n_steps, 0, most)
    ref = None if ref is None else as_point("ref", ref, n_obj, problem.maximize)
    keys = jax.random.split(jax.random.wrap_key_data(key_words(key)), n_repeats)
    code = _traced(problem, optimizer or _default_optimizer(), keys, x, mask)
    given = problem.space, (jax.tree.leaves(problem), keys), x, mask, n_steps, ref
    rows, pool, n_failed = _walk(code, *given, method)
    result = Result(
        front=finished_front(pool, problem.labels),
        population=blank_masked(relabel(rows, problem.labels)),
        n_evals=jnp.int32((n_steps + 1) * per_step),
        n_failed=n_failed,
        stop_code=jnp.int32(0),
    )
    if not is_traced(result):
        precision.require_resolved(problem, result.front)
    if not problem.noisy:
        return result
    means = averaged(
        drawn(problem, pool.x, jnp.resize(mask, pool.mask.shape), key, n_repeats),
        problem.constraints.scale,
    )
    return result.replace(
        front=finished_front(relabel(means.population).replace(mask=pool.mask), problem.labels),
        population=jax.tree.map(lambda leaf: leaf[: len(x)], means.population),
        n_evals=result.n_evals + len(pool) * n_repeats,
        n_failed=n_failed + means.n_failed,
    )


@functools.cache
def _default_optimizer() -> Any:
    import optax

    return optax.adam(0.02)


def _traced(problem: Problem, optimizer: Any, keys: Array, x: Array, mask: Any) -> _Code:
    leaves, structure = jax.tree.flatten(problem)

    def slopes(inputs: tuple[list[Any], Array], x: Array, mask: Array) -> _Slopes:
        own = jax.tree.unflatten(structure, inputs[0])
        return _slopes(own, inputs[1] if problem.noisy else None, x, mask)

    with for_this_machine():
        traced = trace(slopes, (leaves, keys), x, mask)
        with jax.numpy_dtype_promotion("standard"):  # which optax needs
            init = trace(optimizer.init, x)
            return _Code(traced, init, trace(optimizer.update, x, init.shapes, x))


@functools.partial(Staged, static=(7,), native=False)
def _walk(
    code: _Code,
    space: Space,
    inputs: Any,
    x: Array,
    mask: Array,
    n_steps: Array,
    ref: Array | None,
    method: str,
) -> tuple[Solutions, Solutions, Array]:
    """The designs as they end, those from which to take the front, and how many tries failed."""
    n_descending = n_steps // 4 if method == "descent" else 0
    start = code.slopes(inputs, jnp.where(mask[:, None], x, space.lower[None]), mask)
    spreads = start.at.f.shape[1] <= 3
    low, span = scale_of(points(start.at))
    ref = low + 1.1 * span if ref is None else ref

    def volume(f: Array, at: Solutions) -> Array:
        counts = at.valid & (at.violation == 0)
        return hypervolume((f - low[None]) / span[None], ref=(ref - low) / span, mask=counts)

    def step(turn: Array, walk: _Walk) -> _Walk:
        at, gradients = walk.now
        worth = -jax.grad(volume)(at.f, at) if spreads else jnp.zeros_like(at.f)
        worth = jnp.where(turn >= n_descending, worth, 0)
        trust = jnp.where(turn == n_descending, 1, walk.trust)
        direction, normals, room = jax.vmap(functools.partial(_direction, space))(
            at, gradients, worth
        )
        unit = (at.x - space.lower[None]) / jnp.where(space.span > 0, space.span, 1)[None]
        update, state = code.update(direction, walk.optimizer, unit)
        # An optimiser bends the direction, so its step is brought back into the allowed cone.
        update = jnp.where(jnp.isfinite(update) & (direction != 0), update, 0) * trust[:, None]
        update *= (
            jnp.cos(jnp.pi / 2 * jnp.asarray(turn, float) / jnp.asarray(n_steps, float))
            if spreads
            else 1
        )
        update = jax.vmap(_allowed)(update, direction, normals, room)
        tried = code.slopes(inputs, space.clip(at.x + update * space.span[None]), mask)
        is_free = worth.any(1) & tried.at.valid & (tried.at.violation == 0)
        accepted = covers(points(tried.at), points(at)) | is_free
        now = select(accepted, tried, walk.now)
        is_record = volume(now.at.f, now.at) >= volume(walk.best.f, walk.best) if spreads else True
        return _Walk(
            now,
            jnp.where(accepted, jnp.minimum(2 * trust, 1), jnp.maximum(trust / 2, 1e-6)),
            state,
            select(jnp.asarray(is_record), now.at, walk.best),
            select(covers(points(now.at), points(walk.descended)), now.at, walk.descended),
            walk.n_failed + tried.at.failed.sum(dtype=jnp.int32),
        )

    n_failed = start.at.failed.sum(dtype=jnp.int32)
    walk = _Walk(start, jnp.ones(len(x)), code.init(start.at.x), start.at, start.at, n_failed)
    walk = lax.fori_loop(0, n_steps, step, walk)
    if method == "hypervolume" or not spreads:
        return walk.best, walk.best, walk.n_failed
    # With the spread designs go those that descended from a start which none of them covers.
    is_covered = covers(
        take(points(walk.best), np.arange(len(x))[:, None]), as_row(points(start.at))
    )
    needed = walk.descended.replace(mask=mask & ~is_covered.any(0))
    return walk.descended, concatenate(needed, walk.best), walk.n_failed


def _slopes(problem: Problem, keys: Array | None, x: Array, mask: Array) -> _Slopes:
    def values(x: Array) -> tuple[Array, Solutions]:
        if keys is None:
            at = problem.evaluate(x)
        else:
            draws = jax.vmap(lambda key: problem.evaluate(x, key))(keys)
            at = Solutions.of(
                draws.x[0],
                draws.f.mean(0),
                draws.g.mean(0),
                constraint_scale=problem.constraints.scale,
            )
        at = relabel(at.replace(labels=problem.labels))
        return jnp.concatenate([at.f, at.g]), at

    gradients, at = jax.vmap(jax.jacrev(values, has_aux=True))(x)
    gradients *= jnp.where(problem.space.integer, 0, problem.space.span)[None, None]
    # A variable with a non-finite slope stays where it is; the others still move.
    return _Slopes(
        at.replace(mask=mask),
        jnp.where(jnp.isfinite(gradients).all(1, keepdims=True), gradients, 0),
    )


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
