"""Recording a function of the run at evenly spaced evaluation counts."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.problem import ByIdentity
from jaxmo.core.result import History, Result
from jaxmo.kernels.arrays import take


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

    def blank(self, result: Result) -> History:
        record = jax.eval_shape(self.take, result)
        return jax.tree.map(lambda a: jnp.zeros((self.n_records, *a.shape), a.dtype), record)

    def written(self, history: History, slot: Array, result: Result) -> History:
        return jax.tree.map(lambda slots, new: slots.at[slot].set(new), history, self.take(result))

    def respaced(
        self, history: History, n_recorded: Array, n_evals: Array, max_evals: Array
    ) -> tuple[History, Array]:
        """For a new budget: each slot that is already due gets the last record within it."""
        slots = jnp.arange(self.n_records, dtype=jnp.int32)
        due = self.due(slots, max_evals)
        within = (history.n_evals[None] <= due[:, None]) & (slots < n_recorded)[None]
        n_kept = jnp.where(n_recorded, (due < n_evals).sum(dtype=jnp.int32), 0)
        return take(history, jnp.maximum(within.sum(1) - 1, 0)), n_kept
