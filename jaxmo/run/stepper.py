"""The steps taken one at a time from Python, for a host function and for ask/tell."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmo.core.designs import repaired
from jaxmo.core.precision import as_numpy, in_float64
from jaxmo.core.result import Result
from jaxmo.core.trail import Trail
from jaxmo.core.values import Values
from jaxmo.host.novelty import Novelty
from jaxmo.kernels.compiling import Staged
from jaxmo.run import steps
from jaxmo.run.job import Job, Run
from jaxmo.run.stopping import code_of


class Proposal(NamedTuple):
    """A step's designs, the run that proposed them or else its first keys, and the rows wanted."""

    x: np.ndarray
    before: Any
    slots: np.ndarray


class Stepper:
    """Its first steps run unoptimised: as many whatever the budget, so that their bits stay."""

    def __init__(
        self,
        job: Job,
        key: Any,
        max_evals: Any,
        is_float64: bool,
        repair: Callable[[Any], Any] | None,
        noisy: bool,
    ) -> None:
        self.job, self._key, self.max_evals = job, key, np.int32(max_evals)
        self._is_float64, self._repair = is_float64, repair
        self.run: Run | None = None
        self.proposal: Proposal | None = None
        self.trail = Trail()
        self.novelty = Novelty(job.space, repair) if all(job.space.integer) and not noisy else None
        if self.novelty and job.plan.known is not None:
            self.novelty.add(np.asarray(job.plan.known.x))
        with in_float64(is_float64):
            self._n_cheap, self._per_step = steps.n_cheap_steps(job.space, job.algorithm), 0

    @property
    def n_evals(self) -> int:
        return 0 if self.run is None else int(self.run.n_evals)

    @property
    def is_done(self) -> bool:
        if self.run is None or self.proposal is not None:
            return False
        needed = 1 if self.job.algorithm.takes_any_number else self.step_size()
        return bool(self.run.stop_code) or self.n_evals + needed > int(self.max_evals)

    def propose(self, running: np.ndarray | None = None) -> Proposal:
        """The same until it is told or dropped. Earlier designs may still be `running`."""
        if self.proposal is None:
            if self.run is None:
                x, before = self._take(steps.first_designs, self._key)
            else:
                end = min(self.n_evals + self.step_size(), int(self.max_evals))
                run = self._recorded(self.run, end - 1)
                if running is not None and len(running):
                    run = run.replace(state=self.job.algorithm.expect(run.state, running))
                x, before = self._take(steps.propose, run, self.max_evals)
            self.proposal = self.as_proposal(x, before)
        return self.proposal

    def as_proposal(self, x: Any, before: Any) -> Proposal:
        """Children that already meet the equality constraints are not tried again."""
        projection, space = getattr(before, "projection", None), self.job.space
        slots = np.arange(len(x)) if projection is None else np.flatnonzero(projection.is_open)
        n_left = int(self.max_evals) - int(getattr(before, "n_evals", 0))
        slots = slots[:n_left] if self.job.algorithm.takes_any_number else slots
        return Proposal(np.clip(np.asarray(x), space.lower, space.upper), before, slots)

    def drop_proposal(self) -> None:
        """What has been handed out of it will be told piecemeal."""
        if self.proposal is not None and isinstance(self.proposal.before, Run):
            self.run, self.proposal = self.proposal.before, None

    def sample_anew(self, turn: int) -> None:
        """Other first designs, for workers that would wait for the last of the earlier ones."""
        key = np.asarray(self._key) ^ np.array([turn, 0], np.uint32)
        with in_float64(self._is_float64):
            x = steps.sample(self.job.space, self.job.algorithm, key, cheaply=True)[0]
        old = self.propose()
        self.proposal = self.as_proposal(np.resize(x, old.x.shape), old.before)

    def amended(self, x: np.ndarray) -> np.ndarray:
        """Designs `(k, n_var)` as they are to be evaluated: repaired, and where it matters new."""
        x = repaired(self.job.space, self._repair, x)
        return self.novelty.amended(x) if self.novelty else x

    def tell(self, slots: np.ndarray, values: Values) -> None:
        if not self.trail.steps:  # what it starts from
            start = self.job.plan.known if self.run is None else self.result(self.run).front.trim()
            if start is not None:
                self.trail.steps.append(
                    (self.n_evals, np.asarray(start.f)[np.asarray(start.violation) == 0])
                )
        self.run, self.proposal = self.told(slots, values), None
        self.trail.add(self.n_evals, values.f, values.g, self.job.constraints)
        if self.novelty:
            self.novelty.add(values.x)

    def told(self, slots: np.ndarray, values: Values) -> Run:
        """The run with those values in those rows of its step; the other rows are masked."""
        if self.proposal is None:
            assert self.run is not None
            x = np.tile(values.x[:1], (self.step_size(), 1))
            before: Any = self._recorded(self.run, self.n_evals + len(slots) - 1)
        else:
            x, before = self.proposal.x.copy(), self.proposal.before

        def spread(part: np.ndarray) -> np.ndarray:
            whole = np.full((len(x), *part.shape[1:]), np.nan if part.ndim > 1 else 0, part.dtype)
            whole[slots] = part
            return whole

        x[slots], is_paid = values.x, spread(np.ones(len(slots), bool))
        is_whole = is_paid.all() and getattr(before, "projection", None) is None
        step = steps.absorb if isinstance(before, Run) else steps.begin
        every = Values(x, *jax.tree.map(spread, values[1:]))
        return self._take(step, before, every, None if is_whole else is_paid)

    def result(self, run: Run, reason: str | None = None) -> Result:
        run = self._recorded(run, self.max_evals)
        cheaply = self._n_cheap > 0 or self.job.algorithm.works_in_ask
        run = run.replace(stop_code=code_of(reason)) if reason else run
        with in_float64(self._is_float64):
            result = as_numpy(steps.conclude(self.job, run, cheaply=cheaply))
        result._set(_trail=self.trail.steps[:])
        return result

    def step_size(self) -> int:
        if not self._per_step and self.run is not None:
            with in_float64(self._is_float64):
                self._per_step = steps.batch_size(self.job, self.run)
        return self._per_step

    def _recorded(self, run: Run, until: Any) -> Run:
        if self.job.plan.recorder is None:
            return run
        return self._take(steps.record_due, run, np.int32(until), self.max_evals)

    def _take(self, step: Staged, *args: Any) -> Any:
        n_steps = 0 if self.run is None else self.n_evals // self.step_size()
        sprawls = self.job.algorithm.works_in_ask
        cheaply = step is not steps.propose if sprawls else n_steps < self._n_cheap
        with in_float64(self._is_float64):
            return step(self.job, *args, cheaply=cheaply, sprawls=sprawls)
