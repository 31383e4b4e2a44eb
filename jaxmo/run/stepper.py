"""The steps taken one at a time from Python, for a host function and for ask/tell."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.designs import repaired
from jaxmo.core.precision import as_numpy, in_float64
from jaxmo.core.result import Result
from jaxmo.core.values import Values
from jaxmo.host.novelty import Novelty
from jaxmo.kernels.compiling import Staged
from jaxmo.run import steps
from jaxmo.run.job import Job, Run
from jaxmo.run.stopping import code_of


class Proposal(NamedTuple):
    """Designs that await their values, and the run that proposed them, or else its first keys."""

    x: np.ndarray
    before: Any

    @property
    def is_wanted(self) -> np.ndarray:
        """Children that already meet the equality constraints are not tried again."""
        projection = getattr(self.before, "projection", None)
        return np.ones(len(self.x), bool) if projection is None else np.asarray(projection.is_open)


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
        return bool(self.run.stop_code) or self.n_evals + self._step_size() > int(self.max_evals)

    def ask(self, amend: Callable[[np.ndarray], np.ndarray] | None = None) -> np.ndarray:
        """The designs `(k, n_var)` to evaluate, the same until they are told."""
        if self.proposal is None:
            if self.run is None:
                x, before = self._take(steps.first_designs, self._key)
            else:
                run = self._recorded(self.run, self.n_evals + self._step_size() - 1)
                x, before = self._take(steps.propose, run, self.max_evals)
            proposal = Proposal(
                np.clip(np.asarray(x), self.job.space.lower, self.job.space.upper), before
            )
            wanted = repaired(self.job.space, self._repair, proposal.x[proposal.is_wanted])
            wanted = self.novelty.amended(wanted) if self.novelty else wanted
            proposal.x[proposal.is_wanted] = amend(wanted) if amend and len(wanted) else wanted
            self.proposal = proposal
        return self.proposal.x[self.proposal.is_wanted]

    def tell(self, f: np.ndarray, g: np.ndarray) -> None:
        assert self.proposal is not None
        x, self.run, self.proposal = self.proposal.x, self.told(f, g), None
        if self.novelty:
            self.novelty.add(x)

    def told(self, f: np.ndarray, g: np.ndarray, is_known: Any = True) -> Run:
        """The run with those values of the designs asked for, of which only some may be known."""
        assert self.proposal is not None
        (x, before), is_wanted = self.proposal, self.proposal.is_wanted
        f_all, g_all = (np.full((len(x), part.shape[1]), np.nan) for part in (f, g))
        is_paid = np.zeros(len(x), bool)
        f_all[is_wanted], g_all[is_wanted], is_paid[is_wanted] = f, g, is_known
        step = steps.absorb if isinstance(before, Run) else steps.begin
        return self._take(
            step,
            before,
            Values(x, f_all, g_all),
            None if is_paid.all() and getattr(before, "projection", None) is None else is_paid,
        )

    def result(self, run: Run, reason: str | None = None) -> Result:
        run = self._recorded(run, self.max_evals)
        run = run.replace(stop_code=code_of(reason)) if reason else run
        with in_float64(self._is_float64):
            return as_numpy(steps.conclude(self.job, run, cheaply=self._n_cheap > 0))

    def _recorded(self, run: Run, until: Any) -> Run:
        if self.job.plan.recorder is None:
            return run
        return self._take(steps.record_due, run, np.int32(until), self.max_evals)

    def _take(self, step: Staged, *args: Any) -> Any:
        n_steps = 0 if self.run is None else self.n_evals // self._step_size()
        with in_float64(self._is_float64):
            return step(self.job, *args, cheaply=n_steps < self._n_cheap)

    def _step_size(self) -> int:
        if not self._per_step and self.run is not None:
            with in_float64(self._is_float64):
                self._per_step = steps.batch_size(self.job, self.run)
        return self._per_step
