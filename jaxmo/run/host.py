"""A run on a host function: `AskTell`, and a pool that evaluates what it asks for."""

import collections
import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.digest import design_names, digest
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.core.values import Trial
from jaxmo.host.evaluator import Evaluator, host_mending
from jaxmo.run.asktell import AskTell, Campaign
from jaxmo.run.options import Options
from jaxmo.run.progress import Progress
from jaxmo.store import fingerprint
from jaxmo.store.checkpoint import Checkpoint
from jaxmo.store.evaluation_log import Entry

# After so many errors in a row, or so many at the end, a design that has worked is tried again.
_SUSPECT, _SUSPECT_AT_THE_END = 20, 5
_GATHER_SECONDS = 0.01


def search_for(
    problem: Problem, algorithm: Algorithm, options: Options, key: Any, max_evals: Any
) -> AskTell:
    """`options` are checked."""
    assert problem.host is not None
    campaign = Campaign(
        space=problem.space,
        constraints=problem.constraints,
        labels=problem.labels,
        algorithm=algorithm,
        options=options,
        key=key,
        max_evals=max_evals,
        mending=host_mending(problem),
        noisy=problem.noisy,
        widths=(problem.n_obj, problem.n_con),
        has_aux=problem.has_aux,
    )
    search = AskTell._of(campaign)
    if problem.host.in_flight and search._buffer.in_order:
        raise ValueError(f"{search._buffer.in_order}; leave out in_flight")
    return search


class HostRun:
    """Results come from the run's own lines in the log for as long as those last, then from calls.

    They are told in the order in which they first came, so a repeated run asks what it asked then.
    """

    def __init__(
        self,
        search: AskTell,
        evaluator: Evaluator,
        checkpoint: Checkpoint | None = None,
        is_default: bool = False,
    ) -> None:
        self._search, self._evaluator, self._checkpoint = search, evaluator, checkpoint
        self._limit, self._name = evaluator.host.in_flight, _name_in_a_log(search, is_default)
        self._to_replay = self._logged_results()
        self._n_started = 0  # pending trials from this number on are not with the pool
        self._ended: collections.deque[Trial] = collections.deque()  # logged, and not yet told
        self._n_errors = self._n_called = 0  # the former in a row
        self._undo_errors: Callable[[], None] | None = None
        evaluator.has_worked |= search._evaluations.last_success() is not None

    def run(self, progress: Progress, *, has_tickets: bool = False) -> Result:
        """To its end. Whatever comes between, the results that have been paid for are saved."""
        search, reason = self._search, None
        try:
            if self._limit or not search._pending:  # a checkpoint may end with a whole step
                search._pass_on()
            self._ask()
            while search._pending:
                self._tell_some()
                progress.update(search._result)
                if self._limit or not search._pending:
                    reason = reason or self._end_step(progress)
                if not self._n_errors:
                    self._tidy_up()
            if reason is None:
                self._settle_errors(min(_SUSPECT_AT_THE_END, self._n_called))
            progress.update(search._result, is_last=True)
            return search._result(reason, has_tickets=has_tickets)
        finally:
            self._keep_what_has_ended()
            self._save(is_last=True)

    def _end_step(self, progress: Progress) -> str | None:
        search, ctrl_c = self._search, self._evaluator.pool.ctrl_c
        search._pass_on()
        if self._limit:  # no worker waits for the callback
            self._ask()
        try:
            ctrl_c.allow(progress.callback is not None)
            reason = progress.reason_to_stop(search._result)
        finally:
            ctrl_c.allow(False)
        if search.done:
            return None
        if search._campaign.noisy:  # its best designs have yet to be averaged
            search._early_reason, reason = search._why_the_search_is_over() or reason, None
        if reason is None:
            self._ask()
        return reason

    def _ask(self) -> None:
        search = self._search
        while search._pending and search.n_evals + len(search._pending) > search._max_evals:
            search._pending.popitem()  # of a checkpoint with a larger budget
        if self._limit:
            search._is_piecemeal = True
        if self._limit and not search.done:
            search._hand_out(max(self._limit - len(search._pending), 0))
        elif not search._pending and not search.done:
            search._hand_out(None)
        if self._to_replay and search._finals is not None:  # no other design can stand for these
            names = set(design_names(search._finals.x))
            self._to_replay = {at: e for at, e in self._to_replay.items() if e.name in names}
        if not self._to_replay:
            self._start()

    def _start(self) -> None:
        new = [t for number, t in self._search._pending.items() if number >= self._n_started]
        self._n_started = self._search._n_asked
        is_noisy = self._evaluator.problem.noisy
        logged = [None] * len(new) if is_noisy else self._evaluator.logged(new)
        if (log := self._evaluator.log) is not None and any(logged):
            # Those of other runs become lines of this one too, so that its order is on record.
            log.add(found := list(filter(None, logged)), self._name, self._n_logged())
            self._evaluator.has_worked = True
            self._ended += found
        self._evaluator.pool.start([t for t, found in zip(new, logged, strict=True) if not found])

    def _n_logged(self) -> int:
        return self._search.n_evals + len(self._ended)

    def _tell_some(self) -> None:
        if self._to_replay:
            self._evaluator.pool.ctrl_c.raise_if_held()
            self._evaluator.has_worked = True
            self._search._receive(self._replayed())
            if not self._to_replay:
                self._start()
            return
        until = time.monotonic() + _GATHER_SECONDS
        while not self._ended or (self._may_gather() and time.monotonic() < until):
            self._ended += self._evaluator.finished(self._name, self._n_logged())
        self._tell([self._ended.popleft() for _ in range(1 if self._limit else len(self._ended))])
        if self._n_errors >= _SUSPECT and not self._ended:
            self._settle_errors(_SUSPECT)

    def _may_gather(self) -> bool:
        """Within a step, quick results are told together, which costs far less than one by one."""
        is_sound = not self._n_errors and self._ended[-1].error is None
        return is_sound and not self._limit and len(self._ended) < len(self._search._pending)

    def _tell(self, trials: list[Trial]) -> None:
        """Notes the moment before the errors with which they end."""
        n_sound = max((i + 1 for i, trial in enumerate(trials) if trial.error is None), default=0)
        self._n_called += len(trials)
        if n_sound:
            self._search._receive(trials[:n_sound])
            self._n_errors, self._undo_errors = 0, None
        if errors := trials[n_sound:]:
            self._undo_errors = self._undo_errors or self._search._undoing()
            self._search._receive(errors)
            self._n_errors += len(errors)

    def _settle_errors(self, n_suspect: int) -> None:
        """Counts the latest errors as the designs' own, unless the function is out of order."""
        search, evaluator = self._search, self._evaluator
        if not self._n_errors:
            return
        if not evaluator.has_worked:
            if self._limit or not search._pending:
                evaluator.raise_if_hopeless()
            return
        if self._n_errors >= n_suspect and (x := search._evaluations.last_success()) is not None:
            evaluator.values_again(x)
        self._n_errors, self._undo_errors = 0, None
        if evaluator.log is not None:
            evaluator.log.note_end(self._name)

    def _keep_what_has_ended(self) -> None:
        """Errors that are not settled may be an outage, or Ctrl-C's doing: they are tried again."""
        if self._undo_errors is not None:
            self._undo_errors()
        ended = [*self._ended, *self._evaluator.finished(self._name, self._n_logged(), waits=False)]
        self._ended.clear()
        pending = self._search._pending
        if sound := [trial for trial in ended if trial.error is None]:
            self._search._receive(
                [t if t.number in pending else t._replace(number=-1) for t in sound]
            )

    def _tidy_up(self) -> None:
        evaluations = self._search._evaluations
        if evaluations.is_due_for_thinning():
            finals = self._search._finals
            evaluations.thin({*self._search._buffer.tickets(), *(finals.tickets if finals else ())})
        if not self._to_replay:
            self._save(is_last=False)

    def _save(self, is_last: bool) -> None:
        if self._checkpoint is not None and self._search.n_evals:
            self._checkpoint.save(self._search._saved, is_last=is_last)

    def _logged_results(self) -> dict[int, Entry]:
        """The run's own that it has not been told, by their place in the log."""
        search, log = self._search, self._evaluator.log
        if log is None:
            return {}
        entries = log.entries_of(self._name, search._buffer.first)
        entries = [entry for entry in entries if entry.n_evals >= search.n_evals]
        if search._campaign.noisy:
            return dict(enumerate(entries))
        new = {e.name: e for e in entries if e.name not in search._evaluations.names}
        return dict(enumerate(new.values()))

    def _replayed(self) -> list[Trial]:
        """The next logged results, each as that of a pending trial.

        After an upgrade, or with another budget, the run may ask for other designs than it did.
        A result that has been paid for then takes the place of one of those.
        """
        pending = list(self._search._pending.values())
        waiting: dict[int, list[Trial]] = {}
        names = design_names(np.array([trial.x for trial in pending]))
        for name, trial in zip(names, pending, strict=True):
            waiting.setdefault(name, []).append(trial)
        n, trials = 1 if self._limit else len(pending), []
        for place, entry in list(itertools.islice(self._to_replay.items(), n)):
            own = waiting.get(entry.name)
            if not own:
                logged = {entry.name for entry in self._to_replay.values()}
                own = next((t for name, t in waiting.items() if t and name not in logged), None)
            if not own:  # all that wait are further on in the log
                place, entry = next(
                    (p, e) for p, e in self._to_replay.items() if waiting.get(e.name)
                )
                own = waiting[entry.name]
            if self._to_replay.pop(place, None):
                asked = own.pop(0)
                trials.append(entry.trial._replace(number=asked.number, slot=asked.slot))
        return trials


def _name_in_a_log(search: AskTell, is_default: bool) -> str:
    """Neither an upgrade nor another budget changes it."""
    own = search._campaign
    chosen = "" if is_default else str(fingerprint.of_settings(own.algorithm, with_defaults=False))
    flags, space = str(own.labels.maximize), fingerprint.of_space(own.space)
    return digest([own.key, chosen, flags, space, own.options.start_digest()])[:12]
