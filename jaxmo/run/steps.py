"""The steps of every run, in their order: first designs, begin, propose, absorb, conclude.

They never see the function. The compiled loop and `AskTell` differ only in who evaluates designs.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import signs
from jaxmo.core.encoding import AsReals
from jaxmo.core.labels import Labels
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints, Values
from jaxmo.kernels.arrays import concatenate, select, take
from jaxmo.kernels.compiling import Staged
from jaxmo.kernels.order import row_numbers
from jaxmo.kernels.random import Random
from jaxmo.operators import equality
from jaxmo.pareto.archive import empty, keep_best, update_crowding_archive
from jaxmo.pareto.dominance import front_of

KEY_SHAPE = jax.ShapeDtypeStruct((2,), jnp.uint32)


class Job(Pytree):
    """All that the steps need."""

    space: Space
    algorithm: Algorithm
    constraints: Constraints = Constraints()
    x0: Any = None
    known: Solutions | None = None  # designs that come with their values, best first
    repair: Any = None  # a pytree that repairs designs `(n, n_var)`, if the algorithm takes one
    labels: Labels = static()
    keep_best: int | None = static(None)
    gradient_cost: int = static(0)  # the further evaluations that a design's gradients count as

    @property
    def n_known(self) -> int:
        return 0 if self.known is None else len(self.known)

    def n_to_evaluate(self, n_sampled: int) -> int:
        """Of the first designs: known ones take the place of sampled ones, but not of `x0`."""
        return max(n_sampled - self.n_known, 0 if self.x0 is None else len(self.x0))


class Run(Pytree):
    """Where a job stands: its algorithm's state, and what the steps keep beside it."""

    state: Any
    key: Array
    n_evals: Array
    n_failed: Array
    best: Solutions | None = None  # the archive of `keep_best`
    projection: equality.Projection | None = None


@Staged
def first_designs(job: Job, key: Array) -> tuple[Array, Array]:
    """Those that need evaluating, led by the rows of `x0`; and the keys for `begin`."""
    x, keys = sample(job, key)
    n = job.n_to_evaluate(len(x))
    if job.x0 is not None and len(job.x0):
        given = job.space.snap(Random(keys[1]), job.space.clip(job.x0))
        x = jnp.concatenate([job.space.settled(given), x[len(given) :]])
    return x[:n], keys[2:]


@Staged
def sample(job: Job, key: Array) -> tuple[Array, Array]:
    keys = Random(key).keys(4)
    x = job.algorithm.sample(keys[0], _space_seen(job))
    return _designs(job, x, Random(keys[1])), keys


@Staged
def begin(job: Job, keys: Array, values: Values, is_paid: Array | None) -> Run:
    """The run once the first designs have their values. Known designs fill the rest.

    `is_paid` marks the rows that were evaluated, if not all were.
    """
    everything = new = _solutions(job, values, is_paid)
    if job.known is not None:
        aux = blank(empty(new.aux, len(job.known)))
        everything = concatenate(new, relabel(job.known).replace(aux=aux))
    size = None if job.algorithm.takes_any_number else n_sampled(job)
    first = jax.tree.map(lambda leaf: leaf[:size], everything)
    minimising = job.algorithm.in_units(signs(job.labels.maximize, first.f.shape[1]))
    state = minimising.init(keys[0], _space_seen(job), _encoded(job, first))
    run = Run(state=state, key=keys[1], n_evals=jnp.int32(0), n_failed=jnp.int32(0))
    if job.keep_best:
        run = run.replace(best=update_crowding_archive(empty(first, job.keep_best), everything))
    if job.constraints.needs_projection(job.space):
        miss, n = equality.misses(job.constraints, values.g), step_size(job, run)
        run = run.replace(projection=equality.Projection.of(job.space, new, miss, n))
    return _counted(run, new, is_paid)


@Staged
def propose(job: Job, run: Run, max_evals: Array) -> tuple[Array, Run]:
    """The next designs to evaluate."""

    def from_algorithm(run: Run) -> tuple[Array, Run]:
        progress = run.n_evals.astype(float) / max_evals.astype(float)
        x, state = job.algorithm.ask(run.state, progress, *filter(None, [job.repair]))
        rng = Random(run.key)
        x = _designs(job, x, rng)
        if job.known is not None:  # they may lie outside the bounds, and so may their children
            x = job.space.settled(job.space.clip(x))
        key = run.key if job.space.is_real.all() else rng.next_key()
        return x, run.replace(state=state, key=key)

    if (projection := run.projection) is None:
        return from_algorithm(run)

    def aimed() -> tuple[Array, Run]:
        x, asked = from_algorithm(run)
        moved, new = projection.aimed(job.space, x)
        if job.gradient_cost:  # with gradients it meets the equalities itself
            moved = jnp.where(with_gradients(job, asked, max_evals).any(), x, moved)
        return job.space.settled(moved), asked.replace(projection=new)

    return lax.cond(
        projection.n_tries == 0,
        aimed,
        lambda: (job.space.settled(projection.corrected(job.space)), run),
    )


@Staged
def absorb(job: Job, run: Run, values: Values, is_paid: Array | None) -> Run:
    """The run once the proposed designs have their values."""
    gradients = values.gradients
    if gradients is not None:
        is_marked = jnp.pad(gradients.mask, (0, len(values.x) - len(gradients.mask)))
        is_paid = jnp.where(is_marked.any(), is_marked, True if is_paid is None else is_paid)
        run = run.replace(n_evals=run.n_evals + job.gradient_cost * is_marked.sum(dtype=jnp.int32))
    new = _solutions(job, values, is_paid if run.projection is None else None)

    def told(rows: Solutions) -> Any:
        return job.algorithm.tell(run.state, _encoded(job, rows), *filter(None, [gradients]))

    if (projection := run.projection) is None:
        run = run.replace(state=told(new))
    else:
        moved = projection.after(job.space, new, equality.misses(job.constraints, values.g))
        rows = moved.best
        if gradients is not None:
            direct = new.replace(mask=is_marked), projection
            rows, moved = select(is_marked.any(), direct, (rows, moved))
        state = lax.cond(moved.n_tries == 0, told, lambda _: run.state, rows)
        run = run.replace(state=state, projection=moved)
    if run.best is not None:
        run = run.replace(best=update_crowding_archive(run.best, new))
    return _counted(run, new, is_paid)


@Staged
def conclude(job: Job, run: Run) -> Result:
    """The result so far, in the user's signs."""
    front, population = job.algorithm.result(run.state)
    if (reals := reals_for(job)) is not None:
        front, population = (rows.replace(x=reals.decode(rows.x)) for rows in (front, population))
    if run.projection is not None:  # what the algorithm has yet to be told
        tries = run.projection.best
        tries = tries.replace(mask=tries.mask & (run.projection.n_tries > 0))
        front = update_crowding_archive(empty(front, len(front)), concatenate(front, tries))
    front = front if run.best is None else run.best
    if front.g.shape[1]:
        population = _with_least_violating(population, front)
    return Result(
        front=finished_front(front, job.labels),
        population=blank_masked(relabel(population, job.labels)),
        n_evals=run.n_evals,
        n_failed=run.n_failed,
        stop_code=jnp.int32(0),
        state=run.state,
    )


def n_sampled(job: Job) -> int:
    """How many designs the algorithm starts from."""
    return len(sample.eval_shape(job, KEY_SHAPE)[0])


def step_size(job: Job, run: Run) -> int:
    return len(propose.eval_shape(job, run, jax.ShapeDtypeStruct((), jnp.int32))[0])


def with_gradients(job: Job, run: Run, max_evals: Array) -> Array:
    """`(k,)`: those of the proposed designs that get gradients."""
    wanted = jnp.asarray(job.algorithm.wants_gradients(run.state), bool)
    n_affordable = (max_evals - run.n_evals) // (1 + job.gradient_cost)
    return wanted & (wanted.sum(dtype=jnp.int32) <= n_affordable)


def step_costs(job: Job, run: Run) -> set[int]:
    """The evaluations that a step can take, the fewest and the most among them."""
    costs = {step_size(job, run)}
    if job.gradient_cost:
        k = len(_wanted.eval_shape(job, run))
        fewest = k if job.algorithm.wants_all_or_none else 1
        costs |= {fewest * (1 + job.gradient_cost), k * (1 + job.gradient_cost)}
    return costs


@Staged
def _wanted(job: Job, run: Run) -> Array:
    return job.algorithm.wants_gradients(run.state)


def reals_for(job: Job) -> Any:
    """The `AsReals` through which the algorithm sees the space; None if it sees it as it is."""
    space = job.space
    is_plain = job.algorithm.takes_every_kind or not (space.n_choices.any() or space.is_log.any())
    return None if is_plain else AsReals(space)


@functools.partial(Staged, static=(1,), native=False)
def finished_front(rows: Solutions, labels: Labels) -> Solutions:
    """Filtered here too, so that a user's own algorithm cannot return a wrong front."""
    front = front_of(rows.replace(mask=rows.mask & (rows.violation == 0)) if rows.g.size else rows)
    return blank_masked(relabel(keep_best(front, front.f[:, 0], len(front)), labels))


def blank_masked(solutions: Solutions) -> Solutions:
    return select(solutions.mask, solutions, blank(solutions))


def _with_least_violating(population: Solutions, front: Solutions) -> Solutions:
    """No result shows an infeasible `front`, so its best takes a row, if a swarm has flown on."""
    least = front.least_violation()
    best = jnp.argmax(front.valid & (front.violation == least)).astype(jnp.int32)
    is_lost = (least > 0) & (least < population.least_violation())
    is_taken = is_lost & (row_numbers(population.mask) == 0)
    return select(is_taken, take(front, jnp.full(len(population), best)), population)


def blank(tree: Any) -> Any:
    return jax.tree.map(lambda a: jnp.full_like(a, jnp.nan if a.dtype.kind == "f" else 0), tree)


def _space_seen(job: Job) -> Space:
    return job.space if (reals := reals_for(job)) is None else reals.space


def _encoded(job: Job, rows: Solutions) -> Solutions:
    return rows if (reals := reals_for(job)) is None else rows.replace(x=reals.encode(rows.x))


def _designs(job: Job, x: Array, rng: Random) -> Array:
    """What to evaluate for the points that the algorithm proposes."""
    x = jnp.asarray(x, float)
    if (reals := reals_for(job)) is not None:
        x = reals.designs(rng, x)
    else:
        x = (job.space.rounded if job.algorithm.takes_every_kind else job.space.snap)(rng, x)
    return job.space.settled(x, rng)


def _solutions(job: Job, values: Values, is_paid: Array | None) -> Solutions:
    """To an algorithm that expects no masked rows, those without values look failed."""
    new = relabel(job.constraints.solutions(values, job.labels))
    algorithm = job.algorithm
    takes_masks = algorithm.takes_any_order or algorithm.takes_any_number or job.gradient_cost
    return new.replace(mask=is_paid) if is_paid is not None and takes_masks else new


def _counted(run: Run, new: Solutions, is_paid: Array | None) -> Run:
    n_paid = len(new) if is_paid is None else is_paid.sum(dtype=jnp.int32)
    failed = new.failed if is_paid is None else new.failed & is_paid
    n_failed = run.n_failed + failed.sum(dtype=jnp.int32)
    return run.replace(n_evals=run.n_evals + n_paid, n_failed=n_failed)
