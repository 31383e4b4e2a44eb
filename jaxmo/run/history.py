"""Recording a function of the run at evenly spaced evaluation counts."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.problem import ByIdentity
from jaxmo.core.result import History, Result
from jaxmo.kernels.arrays import select, take
from jaxmo.run.steps import Run


@dataclasses.dataclass(frozen=True)
class Recorder:
    """A function of the result so far, and how many times to record it."""

    fn: ByIdentity
    n_records: int

    def due(self, slot: Array, max_evals: Array) -> Array:
        """The evaluation count up to which a slot's record is taken."""
        whole, rest = jnp.divmod(max_evals, self.n_records)
        return (slot + 1) * whole + (slot + 1) * rest // self.n_records

    def take(self, result: Result) -> History:
        values = self.fn.fn(result.replace(history=None))
        return History(n_evals=result.n_evals, values=jax.tree.map(jnp.asarray, values))

    def begin(self, run: Run, result: Result) -> Run:
        record = jax.eval_shape(self.take, result)
        slots = jax.tree.map(lambda a: jnp.zeros((self.n_records, *a.shape), a.dtype), record)
        return run.replace(history=slots, n_recorded=jnp.int32(0))

    def fill(self, run: Run, result: Result, until: Array, max_evals: Array) -> Run:
        """Write this result into every open slot that is due by `until` evaluations."""
        assert run.n_recorded is not None
        slots = jnp.arange(self.n_records, dtype=jnp.int32)
        is_due = (slots >= run.n_recorded) & (self.due(slots, max_evals) <= until)
        record = jax.tree.map(lambda leaf: leaf[None], self.take(result))
        history = select(is_due, record, run.history)
        return run.replace(history=history, n_recorded=run.n_recorded + is_due.sum(dtype=jnp.int32))

    def respace(self, run: Run, max_evals: Array) -> Run:
        """For a new budget: each slot that is already due gets the last record within it."""
        assert run.history is not None and run.n_recorded is not None
        slots = jnp.arange(self.n_records, dtype=jnp.int32)
        due = self.due(slots, max_evals)
        within = (run.history.n_evals <= due[:, None]) & (slots < run.n_recorded)
        history = take(run.history, jnp.maximum(within.sum(1) - 1, 0))
        n_kept = jnp.where(run.n_recorded, (due < run.n_evals).sum(dtype=jnp.int32), 0)
        return run.replace(history=history, n_recorded=n_kept)
