"""The compiled loop."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.problem import ByIdentity, Problem
from jaxmo.core.result import History, Result
from jaxmo.core.solutions import Solutions, flip
from jaxmo.run.steps import Run, absorb, batch_size, begin, conclude, first_designs, propose


@dataclasses.dataclass(frozen=True)
class Recorder:
    """A function of the result so far, and how many times to record it."""

    fn: ByIdentity
    n_records: int

    def due(self, slot: Array, max_evals: Array) -> Array:
        """The evaluation count up to which a slot's record is taken."""
        whole, rest = jnp.divmod(max_evals, self.n_records)
        return (slot + 1) * whole + (slot + 1) * rest // self.n_records

    def take(self, algorithm: Algorithm, run: Run, maximize: bool | tuple[bool, ...]) -> History:
        result = conclude(algorithm, run.replace(history=None, n_recorded=None), maximize)
        return History(n_evals=run.n_evals, values=jax.tree.map(jnp.asarray, self.fn.fn(result)))


@jax.jit
def evaluate(problem: Problem, x: Array) -> Solutions:
    """Designs with their minimised values. Jitted so that the function is traced once a shape."""
    return flip(problem.evaluate(x), problem.maximize)


@functools.partial(jax.jit, static_argnames="recorder")
def start(
    problem: Problem, algorithm: Algorithm, key: Array, x0: Array | None, recorder: Recorder | None
) -> Run:
    """A run after its first evaluations."""
    x, keys = first_designs(problem.space, algorithm, key, x0)
    run = begin(problem.space, algorithm, keys, evaluate(problem, x))
    if recorder is None:
        return run
    record = jax.eval_shape(lambda: recorder.take(algorithm, run, problem.maximize))
    slots = jax.tree.map(lambda a: jnp.zeros((recorder.n_records, *a.shape), a.dtype), record)
    return run.replace(history=slots, n_recorded=jnp.int32(0))


@functools.partial(jax.jit, static_argnames="recorder")
def advance(
    problem: Problem,
    algorithm: Algorithm,
    run: Run,
    until: Array,
    max_evals: Array,
    recorder: Recorder | None,
) -> Run:
    """Take every step that fits within `until` evaluations, of a budget of `max_evals`."""
    per_step = batch_size(problem.space, algorithm, run)

    def step(run: Run) -> Run:
        x, run = propose(problem.space, algorithm, run, max_evals)
        return absorb(algorithm, run, evaluate(problem, x))

    def steps(run: Run, limit: Array) -> Run:
        return lax.while_loop(lambda run: run.n_evals <= limit - per_step, step, run)

    if recorder is None:
        return steps(run, until)

    def next_record(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        run, _ = carry
        assert run.n_recorded is not None
        slot, due = run.n_recorded, recorder.due(run.n_recorded, max_evals)
        run = steps(run, jnp.minimum(due, until))
        # A record that is not yet due is written again by the next segment.
        record = recorder.take(algorithm, run, problem.maximize)
        history = jax.tree.map(lambda slots, new: slots.at[slot].set(new), run.history, record)
        return run.replace(history=history, n_recorded=slot + (due <= until)), due <= until

    def more(carry: tuple[Run, Array]) -> Array:
        assert carry[0].n_recorded is not None
        return carry[1] & (carry[0].n_recorded < recorder.n_records)

    return lax.while_loop(more, next_record, (run, jnp.array(True)))[0]


def whole_run(
    problem: Problem,
    algorithm: Algorithm,
    key: Array,
    x0: Array | None,
    max_evals: Array,
    recorder: Recorder | None,
) -> Result:
    run = start(problem, algorithm, key, x0, recorder)
    run = advance(problem, algorithm, run, max_evals, max_evals, recorder)
    return conclude(algorithm, run, problem.maximize)
