"""What looks at the result during a run: the records of its history, and its stopping rules."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.checks import signs
from jaxmo.core.digest import digest
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.result import History, Result, stop_code
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.core.tracing import Computation, trace
from jaxmo.indicators import igd_plus
from jaxmo.kernels.arrays import take
from jaxmo.kernels.compiling import Staged, for_this_machine
from jaxmo.pareto.dominance import Points
from jaxmo.pareto.scaling import coordinates
from jaxmo.run.options import Options
from jaxmo.store import fingerprint


class Watch(Pytree):
    """The front as it was when it was last compared. An empty one has the least violation."""

    front: Solutions
    n_evals: Array

    @classmethod
    def of(cls, result: Result) -> Self:
        least = jnp.where(result.front.mask.any(), 0, result.population.least_violation())
        front = relabel(result.front).replace(violation=jnp.full(len(result.front), least))
        return cls(front=front, n_evals=result.n_evals)


class Observed(Pytree):
    stop_code: Any = np.int32(0)  # 0 while the run should go on
    watch: Watch | None = None
    history: History | None = None
    n_recorded: Any = None

    def added_to(self, result: Result, reason: str | None = None) -> Result:
        code = stop_code(reason) if reason else self.stop_code
        return result.replace(stop_code=code, history=self.history)


class Monitor(Pytree):
    """`point` and `predicate` are the two kinds of target."""

    point: Any = None
    predicate: Computation | None = None
    stall_evals: Any = None
    stall_tolerance: Any = None
    record: Computation | None = None
    n_records: int | None = static(None)

    @classmethod
    def of(cls, options: Options, result: Result) -> Self:
        """With the user's functions traced, for results of those shapes."""
        fields: dict[str, Any] = {}
        if options.target is not None or options.stall_evals is not None:
            fields |= {
                "stall_evals": options.stall_evals,
                "stall_tolerance": options.stall_tolerance,
            }
        if callable(options.target):
            fields["predicate"] = _traced(options.target, result)
            reached = fields["predicate"].shapes
            if getattr(reached, "shape", None) != () or reached.dtype != bool:
                raise TypeError("a target function must return one bool, as in r.n_failed > 9")
        elif options.target is not None:
            fields["point"] = options.target
            if options.target.shape != (n_obj := result.front.f.shape[-1],):
                raise ValueError(f"target must have one value for each of the {n_obj} objectives")
        if options.record is not None:
            fields |= {"record": _traced(options.record, result), "n_records": options.n_records}
        return cls(**fields)

    @property
    def stops(self) -> bool:
        return self.stall_tolerance is not None

    @property
    def is_idle(self) -> bool:
        return not self.stops and self.record is None

    def parts(self) -> fingerprint.Parts:
        """What a stored history must have been made with."""
        code = "" if self.record is None else self.record.fingerprint()
        return {fingerprint.RECORD: code, "n_records": str(self.n_records)}

    def stop_digest(self) -> str:
        code = "" if self.predicate is None else self.predicate.fingerprint()
        return digest([self.point, self.stall_evals, self.stall_tolerance, code])

    def due(self, slot: Any, max_evals: Any) -> Any:
        """The evaluation count up to which a slot's record is taken."""
        whole, rest = divmod(max_evals, self.n_records)
        return (slot + 1) * whole + (slot + 1) * rest // self.n_records

    def written(self, history: History, slot: Array, result: Result) -> History:
        assert self.record is not None
        record = History(n_evals=result.n_evals, values=self.record(result))
        return jax.tree.map(lambda slots, new: slots.at[slot].set(new), history, record)

    def is_reached(self, result: Result) -> Array:
        if self.predicate is not None:
            return jnp.asarray(self.predicate(result))
        if self.point is None:
            return jnp.array(False)
        front, point = result.front, self.point[None]
        is_maximised = signs(front.labels.maximize, front.f.shape[-1])[None] < 0
        meets = jnp.where(is_maximised, front.f >= point, front.f <= point)
        return meets.all(1).any()


@Staged
def first_look(monitor: Monitor, result: Result) -> Observed:
    """With no record yet, and the stopping rules counting from now."""
    observed = Observed(stop_code=jnp.where(monitor.is_reached(result), stop_code("target"), 0))
    if monitor.stall_evals is not None:
        observed = observed.replace(watch=Watch.of(result))
    if monitor.record is None:
        return observed
    record = History(n_evals=result.n_evals, values=monitor.record.shapes)
    blank = jax.tree.map(lambda a: jnp.zeros((monitor.n_records, *a.shape), a.dtype), record)
    return observed.replace(history=blank, n_recorded=jnp.int32(0))


@Staged
def checked(monitor: Monitor, observed: Observed, result: Result) -> Observed:
    """After a step."""
    code, watch = jnp.int32(0), observed.watch
    if watch is not None:

        def compare(watch: Watch) -> tuple[Array, Watch]:
            now = Watch.of(result)
            has_stalled = _gain(watch.front, now.front) < monitor.stall_tolerance
            return jnp.where(has_stalled, stop_code("stalled"), 0), now

        is_due = result.n_evals - watch.n_evals >= monitor.stall_evals
        code, watch = lax.cond(is_due, compare, lambda watch: (code, watch), watch)
    code = jnp.where(monitor.is_reached(result), stop_code("target"), code)
    code = jnp.where(observed.stop_code > 0, observed.stop_code, code)
    return observed.replace(stop_code=code, watch=watch)


@Staged
def recorded(
    monitor: Monitor, observed: Observed, result: Result, until: Array, max_evals: Array
) -> Observed:
    """With that result in each slot that is due within `until` evaluations."""

    def is_due(observed: Observed) -> Array:
        slot = observed.n_recorded
        return (slot < monitor.n_records) & (monitor.due(slot, max_evals) <= until)

    def write(observed: Observed) -> Observed:
        assert observed.history is not None
        history = monitor.written(observed.history, observed.n_recorded, result)
        return observed.replace(history=history, n_recorded=observed.n_recorded + 1)

    return lax.while_loop(is_due, write, observed)


def resumed(
    monitor: Monitor, header: dict[str, Any], restore: Any, result: Result, max_evals: int
) -> Observed:
    """What a checkpoint has observed, for this budget and these stopping rules.

    `restore(prefix, like)` reads its arrays, and `result` is its run's.
    """
    observed = first_look(monitor, result, cheaply=True)
    is_same_stop = header["stop"] == monitor.stop_digest()
    names = ["history", "n_recorded"] + ["stop_code", "watch"] * is_same_stop
    stored = {name: restore(f"observed.{name}", getattr(observed, name)) for name in names}
    observed = observed.replace(**stored)
    if observed.history is None or (is_same_stop and header["max_evals"] == max_evals):
        return observed
    # Each slot that is already due gets the last record within it.
    slots, n_recorded = np.arange(monitor.n_records or 0), int(observed.n_recorded)
    due = monitor.due(slots, max_evals)
    is_within = (np.asarray(observed.history.n_evals)[None] <= due[:, None]) & (slots < n_recorded)
    history = take(observed.history, jnp.asarray(np.maximum(is_within.sum(1) - 1, 0), jnp.int32))
    n_kept = (due < int(result.n_evals)).sum() if n_recorded else 0
    return observed.replace(history=history, n_recorded=jnp.int32(n_kept))


def _traced(fn: Any, result: Result) -> Computation:
    with for_this_machine():
        return trace(lambda result: jax.tree.map(jnp.asarray, fn(result)), result)


def _gain(old: Solutions, new: Solutions) -> Array:
    """How far a front has advanced, as a share of its range; infinite while there is none.

    A converged front still trades points, but then each set lags the other equally in IGD+.
    """
    both = Points.of(jnp.vstack([old.f, new.f]), jnp.append(old.mask, new.mask))
    before, after = jnp.split(coordinates(both).T, 2)
    lag = igd_plus(before, after, mask=old.mask, reference_mask=new.mask)
    gain = lag - igd_plus(after, before, mask=new.mask, reference_mask=old.mask)
    was, now = old.violation[0], new.violation[0]
    gain = jnp.where(was > 0, 1 - now / was, gain)
    return jnp.where(jnp.isfinite(was) & ~jnp.isnan(gain), gain, jnp.inf)
