"""The stopping rules that are checked inside the loop: a target, and a front that stalls."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.checks import signs
from jaxmo.core.problem import ByIdentity
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.result import STOP_REASONS, Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.indicators import igd_plus
from jaxmo.pareto.dominance import Points
from jaxmo.pareto.scaling import coordinates


def code_of(reason: str) -> Array:
    return jnp.int32(STOP_REASONS.index(reason))


class Watch(Pytree):
    """The front as it was when it was last compared."""

    front: Solutions
    n_evals: Array


class Stop(Pytree):
    """`point` and `predicate` are the two kinds of target."""

    point: Any
    stall_evals: Any
    stall_tolerance: Any
    predicate: ByIdentity | None = static()

    def begin(self, result: Result) -> tuple[Array, Watch | None]:
        watch = Watch(front=relabel(result.front), n_evals=result.n_evals)
        code = jnp.where(self._is_reached(result), code_of("target"), 0)
        return code, None if self.stall_evals is None else watch

    def check(self, watch: Watch | None, result: Result) -> tuple[Array, Watch | None]:
        """The run's `stop_code`, 0 while it should go on, and the watch for the next time."""
        code = jnp.int32(0)
        if watch is not None:

            def compare(watch: Watch) -> tuple[Array, Watch]:
                now = Watch(front=relabel(result.front), n_evals=result.n_evals)
                stalled = _gain(watch.front, now.front) < self.stall_tolerance
                return jnp.where(stalled, code_of("stalled"), 0), now

            is_due = result.n_evals - watch.n_evals >= self.stall_evals
            code, watch = lax.cond(is_due, compare, lambda watch: (code, watch), watch)
        return jnp.where(self._is_reached(result), code_of("target"), code), watch

    def _is_reached(self, result: Result) -> Array:
        if self.predicate is not None:
            reached = jnp.asarray(self.predicate.fn(result))
            if reached.shape != () or reached.dtype != bool:
                raise TypeError("a target function must return one bool, as in r.n_failed > 9")
            return reached
        if self.point is None:
            return jnp.array(False)
        front, n_obj = result.front, result.front.f.shape[-1]
        if jnp.shape(self.point) != (n_obj,):
            raise ValueError(f"target must have one value for each of the {n_obj} objectives")
        is_maximised, point = signs(front.labels.maximize, n_obj) < 0, self.point[None]
        meets = jnp.where(is_maximised, front.f >= point, front.f <= point)
        return (meets.all(1) & (front.violation == 0)).any()


def _gain(old: Solutions, new: Solutions) -> Array:
    """How far a front has advanced, as a share of its range; infinite while there is none.

    A converged front still trades points, but then each set lags the other equally in IGD+.
    """
    both = Points.of(jnp.vstack([old.f, new.f]), jnp.append(old.mask, new.mask))
    before, after = jnp.split(coordinates(both).T, 2)
    lag = igd_plus(before, after, mask=old.mask, reference_mask=new.mask)
    gain = lag - igd_plus(after, before, mask=new.mask, reference_mask=old.mask)
    was, now = old.violation[0], new.violation[0]  # the same for all rows of a front
    gain = jnp.where(was > 0, 1 - now / was, gain)
    return jnp.where(old.mask.any() & ~jnp.isnan(gain), gain, jnp.inf)
