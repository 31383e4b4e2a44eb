"""Between an algorithm's steps of one size, and designs that come and go in any number.

An algorithm that `takes_any_order` is told what has arrived at once, and asked afresh. Any other
is told when its whole step is in, as is every algorithm's first.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.digest import as_numpy
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.core.values import Trial, Values
from jaxmo.kernels.blas import one_blas_thread
from jaxmo.kernels.machine import for_host_problems
from jaxmo.run import steps
from jaxmo.run.job import Shapes, n_cheap_steps
from jaxmo.run.steps import Job


class StepBuffer:
    """Its trials hold tickets as their `aux`. `shapes` is None until a result shows the widths."""

    def __init__(self, job: Job, algorithm: Algorithm, key: Any, is_host: bool) -> None:
        self.job, self._algorithm, self._key, self._is_host = job, algorithm, key, is_host
        self.shapes: Shapes | None = None
        self.run: Any = None  # until the first designs have their values
        self.arrived: list[Trial] = []  # and not yet passed on
        self.turn = 0  # slots are taken in turn, so that each of MOEA/D's subproblems breeds
        self.in_order = self._why_in_order()
        with for_host_problems(is_host):
            self.n_cheap = n_cheap_steps(job)
        first, self.keys = self._step(steps.first_designs, key)
        self.first = np.asarray(first, float)
        self.offer = self._offered(self.first, np.arange(len(first)))  # not yet handed out

    @property
    def n_step(self) -> int:
        return len(self.first) if self.run is None or self.shapes is None else self.shapes.n_step

    def propose(self, pending: Sequence[Trial], n_asked: int, max_evals: int) -> None:
        """Makes a new offer."""
        if self.run is None:  # other first designs, while earlier ones are out or have all failed
            key = np.asarray(self._key) ^ np.array([n_asked, 0], np.uint32)
            x = np.resize(self._step(steps.sample, key)[0], self.first.shape)
            self.offer = self._offered(x, np.arange(len(x)))
            self.arrived = [] if self.in_order else self.arrived
            return
        run = self.run
        if pending:
            running = np.array([trial.x for trial in reversed(pending)])
            run = run.replace(state=self._algorithm.expect(run.state, running))
        x, self.run = self._step(steps.propose, run, np.int32(max_evals))
        is_open = np.ones(len(x), bool) if run.projection is None else self.run.projection.is_open
        self.offer = self._offered(
            x, np.roll(np.flatnonzero(is_open), 0 if self.in_order else -self.turn)
        )

    def take(self, n: int) -> None:
        """The first `n` of the offer have been handed out."""
        self.offer, self.turn = self.offer[n:], self.turn + n

    def pass_on(self, has_pending: bool, n_evals: int) -> None:
        """Tells the algorithm what has arrived, unless it must wait for more."""
        if self.in_order:
            is_ready = not self.offer and not has_pending
        else:
            is_ready = self.run is not None or len(self.arrived) >= len(self.first)
        if self.shapes and is_ready and (self.arrived or self.run is None):
            self.turn = 0 if self.run is None else self.turn
            self.run, self.arrived, self.offer = self._with_arrived(n_evals), [], []

    def result(self, n_evals: int) -> Result:
        """The algorithm's own, in NumPy, as if all that has arrived had been passed on."""
        return as_numpy(self._step(steps.conclude, self._with_arrived(n_evals)))

    def tickets(self) -> set[int]:
        """Those that a result may yet show."""
        nodes = jax.tree.leaves(self.run, is_leaf=lambda node: isinstance(node, Solutions))
        held = [node.aux for node in nodes if getattr(node, "aux", None) is not None]
        held += [trial.aux for trial in self.arrived]
        return {ticket for each in held for ticket in np.ravel(each).tolist()}

    def to_trees(self) -> dict[str, Any]:
        is_known = self.shapes is not None
        values = [trial.values if is_known else () for trial in self._arrived_with_values()]
        results = {"values": np.array(values), "aux": np.array([t.aux for t in self.arrived], int)}
        arrived = as_arrays(self.arrived) | results
        return {
            "run": self.run,
            "keys": self.keys,
            "offer": as_arrays(self.offer),
            "arrived": arrived,
        }

    def restore(self, under: Callable[[str], Any], restored: Callable[[str, Any], Any]) -> None:
        """`under(prefix)` gives stored arrays by name, and `restored(prefix, like)` as a pytree."""
        self.offer, arrived = as_trials(under("offer")), under("arrived")
        results = zip(as_trials(arrived), arrived["values"], arrived["aux"].tolist(), strict=True)
        self.arrived = [t._replace(values=v if v.size else None, aux=n) for t, v, n in results]
        if self.shapes and under("run"):
            self.run = restored("run", self.shapes.run)
        else:
            self.run, self.keys = None, restored("keys", self.keys)

    def _why_in_order(self) -> str | None:
        if not self._algorithm.takes_any_order:
            name = type(self._algorithm).__name__
            return f"{name} cannot take results out of order, as NSGA2 and BayesOpt can"
        if self.job.constraints.needs_projection(self.job.space):
            return "a run with equality constraints cannot take results out of order"
        return None

    def _offered(self, x: Any, slots: np.ndarray) -> list[Trial]:
        x = np.clip(np.asarray(x, float), self.job.space.lower, self.job.space.upper)
        x = self.job.space.settled(x)
        return [Trial(x[slot], slot=slot) for slot in slots.tolist()]

    def _arrived_with_values(self) -> list[Trial]:
        blank = np.full(self._n_values(), np.nan)
        return [t._replace(values=blank) if t.values is None else t for t in self.arrived]

    def _n_values(self) -> int:
        front = self.shapes and self.shapes.result.front
        return 0 if front is None else front.f.shape[1] + front.g.shape[1]

    def _with_arrived(self, n_evals: int) -> Any:
        """Rows of a step that have not arrived are masked, or to some algorithms look failed."""
        assert self.shapes is not None
        run, arrived, front = self.run, self._arrived_with_values(), self.shapes.result.front
        while run is None or arrived:
            size = len(self.first) if run is None else self.shapes.n_step
            step, arrived = _one_to_a_slot(arrived, size, n_evals, is_first=run is None)
            x = np.tile(next((trial.x for trial in step.values()), self.job.space.lower), (size, 1))
            values = np.full((size, self._n_values()), np.nan)
            tickets, is_paid = np.zeros(size, np.int32), np.zeros(size, bool)
            for slot, trial in step.items():
                x[slot], values[slot], tickets[slot] = trial.x, trial.values, trial.aux
                is_paid[slot] = True
            f, g = np.hsplit(values, [front.f.shape[1]])
            rows = Values(x, f, g, None if front.aux is None else tickets)
            is_whole = is_paid.all() and (run is None or run.projection is None)
            given = self.keys if run is None else run, rows, None if is_whole else is_paid
            run = self._step(steps.begin if run is None else steps.absorb, *given)
        return run.replace(n_evals=np.int32(n_evals))  # with the results that it is never told

    def _step(self, step: Any, *args: Any) -> Any:
        """The first steps run unoptimised: as many whatever the budget, so that their bits stay."""
        is_early = self.run is None or step is steps.conclude
        n_steps = 0 if is_early else int(self.run.n_evals) // self.n_step
        sprawls = self._algorithm.works_in_ask
        cheaply = step is not steps.propose if sprawls else n_steps < self.n_cheap
        with (
            for_host_problems(self._is_host),
            one_blas_thread(sprawls and step is steps.propose) as finished,
        ):
            return finished(step(self.job, *args, cheaply=cheaply, sprawls=sprawls))


def as_arrays(trials: Sequence[Trial]) -> dict[str, np.ndarray]:
    return {name: np.array([getattr(t, name) for t in trials]) for name in ("x", "number", "slot")}


def as_trials(arrays: dict[str, np.ndarray]) -> list[Trial]:
    x = arrays["x"].astype(float)
    return list(map(Trial, x, arrays["number"].tolist(), arrays["slot"].tolist()))


def _one_to_a_slot(
    trials: list[Trial], size: int, turn: int, *, is_first: bool
) -> tuple[dict[int, Trial], list[Trial]]:
    """By their slots those that fit in one step, and the rest."""
    if is_first:
        own = {trial.slot: trial for trial in trials[:size] if trial.slot >= 0}
        return own if len(own) == len(trials[:size]) else dict(enumerate(trials[:size])), trials[
            size:
        ]
    step: dict[int, Trial] = {}
    rest = []
    for i, trial in enumerate(trials):
        slot = trial.slot if 0 <= trial.slot < size else (turn + i) % size
        if slot in step:
            rest.append(trial)
        else:
            step[slot] = trial
    return step, rest
