"""The steps of every run, in their order: first designs, begin, propose, absorb, conclude.

The compiled loop, the host loop and ask/tell differ only in who evaluates the designs.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import signs
from jaxmo.core.labels import Labels
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.core.space import Space
from jaxmo.core.values import Values
from jaxmo.kernels.arrays import concatenate, select
from jaxmo.kernels.compiling import Staged
from jaxmo.kernels.random import Random
from jaxmo.operators import equality
from jaxmo.pareto.archive import empty, keep_best, update_crowding_archive
from jaxmo.pareto.dominance import front_of
from jaxmo.run.job import Job, Run, view_of

KEY_SHAPE = jax.ShapeDtypeStruct((2,), jnp.uint32)
# In numbers that a step handles, as measured for the built-in algorithms.
_CHEAP_WORK, _STEP_WORK, _FEWEST_CHEAP_STEPS = 40_000_000, 2_000, 200


@Staged
def first_designs(job: Job, key: Array) -> tuple[Array, Array]:
    """Those that need evaluating, led by the rows of `x0`; and the keys for `begin`."""
    x, keys = sample(job.space, job.algorithm, key)
    n_given, n_known = (0 if rows is None else len(rows) for rows in (job.plan.x0, job.plan.known))
    if n_given > len(x) and job.algorithm.takes_any_number:
        x = jnp.zeros((n_given, job.space.n_var))
    if n_given > len(x):
        raise ValueError(
            f"there are {n_given} starting designs but {type(job.algorithm).__name__} starts from "
            f"{len(x)}; pass fewer in x0, or raise pop_size"
        )
    if n_given:
        x = x.at[:n_given].set(job.space.snap(Random(keys[1]), job.space.clip(job.plan.x0)))
    return x[: max(len(x) - n_known, n_given)], keys[2:]


@Staged
def begin(job: Job, keys: Array, values: Values, is_paid: Array | None) -> Run:
    """The run once the first designs have their values. Known designs fill the rest.

    `is_paid` marks the rows that were evaluated, if not all were.
    """
    plan, view, zero = job.plan, view_of(job.space, job.algorithm), jnp.int32(0)
    everything = new = _solutions(job, values, is_paid)
    if plan.known is not None:
        aux = _blank(empty(new.aux, len(plan.known)))
        everything = concatenate(new, relabel(plan.known).replace(aux=aux))
    size = None if job.algorithm.takes_any_number else first_size(job.space, job.algorithm)
    first = jax.tree.map(lambda leaf: leaf[:size], everything)
    minimising = job.algorithm.in_units(signs(job.labels.maximize, first.f.shape[1]))
    run = Run(
        state=minimising.init(keys[0], view.space, first.replace(x=view.encode(first.x))),
        key=keys[1],
        n_evals=zero,
        n_failed=zero,
        stop_code=zero,
    )
    if plan.keep_best:
        run = run.replace(best=update_crowding_archive(empty(first, plan.keep_best), everything))
    if equality.is_needed(job.space, job.constraints):
        miss, n = equality.misses(job.constraints, values.g), batch_size(job, run)
        run = run.replace(projection=equality.Projection.of(job.space, new, miss, n))
    run = _counted(run, new, is_paid)
    if plan.recorder:
        run = run.replace(history=plan.recorder.blank(conclude(job, run)), n_recorded=zero)
    return with_new_watch(job, run)


@Staged
def propose(job: Job, run: Run, max_evals: Array) -> tuple[Array, Run]:
    """The next designs to evaluate."""

    def from_algorithm(run: Run) -> tuple[Array, Run]:
        x, state = job.algorithm.ask(run.state, run.n_evals.astype(float) / max_evals.astype(float))
        rng = Random(run.key)
        x = _designs(job.space, job.algorithm, "ask", x, rng)
        return x, run.replace(
            state=state, key=rng.next_key() if any(job.space.integer) else run.key
        )

    if (projection := run.projection) is None:
        return from_algorithm(run)

    def aimed() -> tuple[Array, Run]:
        x, asked = from_algorithm(run)
        x, new = projection.aimed(job.space, x)
        return x, asked.replace(projection=new)

    return lax.cond(projection.n_tries == 0, aimed, lambda: (projection.corrected(job.space), run))


@Staged
def absorb(job: Job, run: Run, values: Values, is_paid: Array | None) -> Run:
    """The run once the proposed designs have their values."""
    new = _solutions(job, values, is_paid if run.projection is None else None)

    def told(rows: Solutions) -> Any:
        x = view_of(job.space, job.algorithm).encode(rows.x)
        return job.algorithm.tell(run.state, rows.replace(x=x))

    if run.projection is None:
        run = run.replace(state=told(new))
    else:
        moved = run.projection.after(job.space, new, equality.misses(job.constraints, values.g))
        state = lax.cond(moved.n_tries == 0, told, lambda _: run.state, moved.best)
        run = run.replace(state=state, projection=moved)
    run = _counted(run, new, is_paid)
    if run.best is not None:
        run = run.replace(best=update_crowding_archive(run.best, new))
    if job.plan.stop is None:
        return run
    code, watch = job.plan.stop.check(run.watch, conclude(job, run))
    return run.replace(stop_code=jnp.where(run.stop_code > 0, run.stop_code, code), watch=watch)


@Staged
def conclude(job: Job, run: Run) -> Result:
    """The result so far, in the user's signs."""
    view = view_of(job.space, job.algorithm)
    front, population = (s.replace(x=view.decode(s.x)) for s in job.algorithm.result(run.state))
    if run.projection is not None:  # what the algorithm has yet to be told
        tries = run.projection.best
        tries = tries.replace(mask=tries.mask & (run.projection.n_tries > 0))
        front = update_crowding_archive(empty(front, len(front)), concatenate(front, tries))
    return Result(
        front=finished_front(front if run.best is None else run.best, job.labels),
        population=blank_masked(relabel(population, job.labels)),
        n_evals=run.n_evals,
        n_failed=run.n_failed,
        stop_code=run.stop_code,
        history=run.history,
        state=run.state,
    )


def recorded(
    job: Job, run: Run, until: Array, max_evals: Array, step_to: Callable[[Run, Array], Run]
) -> Run:
    """`step_to(run, until)`, with a pause for each record that is due by then."""
    if (recorder := job.plan.recorder) is None:
        return step_to(run, until)

    def next_record(carry: tuple[Any, Array]) -> tuple[Run, Array]:
        run, _ = carry
        slot, due = run.n_recorded, recorder.due(run.n_recorded, max_evals)
        # The records stay outside the steps, since under vmap a loop copies all that it carries.
        slots, run = run.history, step_to(run.replace(history=None), jnp.minimum(due, until))
        # A record that is not yet due is written again later.
        history = recorder.written(slots, slot, conclude(job, run))
        return run.replace(
            history=history, n_recorded=jnp.where(due <= until, slot + 1, slot)
        ), due <= until

    def goes_on(carry: tuple[Any, Array]) -> Array:
        return carry[1] & (carry[0].n_recorded < recorder.n_records)

    return lax.while_loop(goes_on, next_record, (run, jnp.array(True)))[0]


@Staged
def record_due(job: Job, run: Run, until: Array, max_evals: Array) -> Run:
    return recorded(job, run, until, max_evals, lambda run, _: run)


def with_new_watch(job: Job, run: Run) -> Run:
    """The run with its stopping rules counting from now."""
    if job.plan.stop is None:
        return run
    code, watch = job.plan.stop.begin(conclude(job, run))
    return run.replace(stop_code=code, watch=watch)


def shapes(job: Job, n_obj: int, n_con: int) -> Run:
    """A run's shapes and dtypes, without running anything."""
    x, keys = first_designs.eval_shape(job, KEY_SHAPE)
    f, g = (jax.ShapeDtypeStruct((len(x), n), x.dtype) for n in (n_obj, n_con))
    tickets = jax.ShapeDtypeStruct((len(x),), jnp.int32) if job.has_tickets else None
    return begin.eval_shape(job, keys, Values(x, f, g, tickets), None)


def first_size(space: Space, algorithm: Algorithm) -> int:
    """How many designs the algorithm starts from."""
    return len(sample.eval_shape(space, algorithm, KEY_SHAPE)[0])


def batch_size(job: Job, run: Run) -> int:
    """How many designs each step evaluates."""
    return len(propose.eval_shape(job, run, jax.ShapeDtypeStruct((), jnp.int32))[0])


def n_cheap_steps(space: Space, algorithm: Algorithm) -> int:
    """How many steps on unoptimised code lose about the time that optimising it would take."""
    n = first_size(space, algorithm)
    n_steps = _CHEAP_WORK // (
        n * n // 2 + n * space.n_var + algorithm.scratch_values() + _STEP_WORK
    )
    return n_steps if n_steps >= _FEWEST_CHEAP_STEPS else 0


@functools.partial(Staged, static=(1,), native=False)
def finished_front(rows: Solutions, labels: Labels) -> Solutions:
    """Filtered here too, so that a user's own algorithm cannot return a wrong front."""
    front = front_of(rows)
    return blank_masked(relabel(keep_best(front, front.f[:, 0], len(front)), labels))


def blank_masked(solutions: Solutions) -> Solutions:
    return select(solutions.mask, solutions, _blank(solutions))


def _blank(tree: Any) -> Any:
    return jax.tree.map(lambda a: jnp.full_like(a, jnp.nan if a.dtype.kind == "f" else 0), tree)


@Staged
def sample(space: Space, algorithm: Algorithm, key: Array) -> tuple[Array, Array]:
    keys = Random(key).keys(4)
    x = algorithm.sample(keys[0], view_of(space, algorithm).space)
    return _designs(space, algorithm, "sample", x, Random(keys[1])), keys


def _designs(space: Space, algorithm: Algorithm, method: str, x: Array, rng: Random) -> Array:
    view = view_of(space, algorithm)
    if jnp.ndim(x) != 2 or x.shape[1] != view.space.n_var or len(x) == 0:
        raise ValueError(
            f"{type(algorithm).__name__}.{method} must give designs of shape "
            f"(n, {view.space.n_var}) with n > 0, not {jnp.shape(x)}"
        )
    return view.designs(rng, jnp.asarray(x, float))


def _solutions(job: Job, values: Values, is_paid: Array | None) -> Solutions:
    """To an algorithm that expects no masked rows, those without values look failed."""
    new = relabel(job.constraints.solutions(values, job.labels))
    return (
        new.replace(mask=is_paid) if is_paid is not None and job.algorithm.takes_any_order else new
    )


def _counted(run: Run, new: Solutions, is_paid: Array | None) -> Run:
    n_paid = len(new) if is_paid is None else is_paid.sum(dtype=jnp.int32)
    failed = new.failed if is_paid is None else new.failed & is_paid
    return run.replace(
        n_evals=run.n_evals + n_paid, n_failed=run.n_failed + failed.sum(dtype=jnp.int32)
    )
