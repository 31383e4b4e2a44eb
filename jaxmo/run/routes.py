"""The three ways in which a run goes from one of Python's turns to the next."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxmo.core.aux import AuxTable
from jaxmo.core.checks import float_dtype
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.core.values import Values
from jaxmo.host.evaluator import Evaluator
from jaxmo.host.replay import Replay
from jaxmo.run import loop, resuming, steps
from jaxmo.run.job import Job, Run
from jaxmo.run.stepper import Stepper
from jaxmo.run.stopping import code_of
from jaxmo.run.stream import Design, Stream, why_in_order
from jaxmo.store.evaluation_log import Origin

_SEGMENT_SECONDS = 0.1


class Compiled:
    """Stretches of the compiled loop, which grow until they take a moment, or single steps."""

    novelty = aux = trail = None

    def __init__(
        self, problem: Problem, job: Job, key: Any, max_evals: Any, by_steps: bool
    ) -> None:
        self._problem, self._job, self._key, self._max_evals = problem, job, key, max_evals
        self.run: Run | None = None
        self.notes: dict[str, Any] = {}  # for a checkpoint
        self._until, self._stride, self._by_steps = 0, 0, by_steps

    @property
    def n_evals(self) -> int:
        return 0 if self.run is None else int(self.run.n_evals)

    def opened(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def advance(self) -> bool:
        """Whether the run has ended."""
        problem, job, budget = self._problem, self._job, int(self._max_evals)
        run = self.run or loop.start(problem, job.algorithm, self._key, job.plan)
        self._stride = self._stride or steps.batch_size(job, run)
        until = max(self._until, int(run.n_evals))
        until += 0 if self._by_steps and self.run is None else self._stride
        # A run that has stopped, or has no step left, goes to the end for the remaining records.
        needed = self._stride if self._by_steps and not job.algorithm.takes_any_number else 1
        is_last = run.stop_code or until + needed > budget
        self._until, began = budget if is_last else until, time.perf_counter()
        given = problem, job.algorithm, run, np.int32(self._until), self._max_evals, job.plan
        self.run = loop.advance(*given, sprawls=job.algorithm.works_in_ask)
        if self.run.stop_code and self._until < budget:
            return self.advance()
        is_quick = time.perf_counter() - began < _SEGMENT_SECONDS
        self._stride *= 2 if is_quick and not self._by_steps else 1
        return self._until == budget

    def wind_up(self) -> None:
        """Before an early end."""

    def so_far(self) -> Any:
        return self.run

    def result(self, run: Run, reason: str | None = None) -> Result:
        if reason and self._job.plan.recorder:
            run = steps.record_due(self._job, run, self._max_evals, self._max_evals, cheaply=True)
        return loop.result_of(self._job, run.replace(stop_code=code_of(reason)) if reason else run)


class OnHost(Stepper):
    """Ask for a step's designs, call the function or read its log, and tell."""

    def __init__(
        self, problem: Problem, job: Job, key: Any, max_evals: Any, is_default: bool
    ) -> None:
        is_float64 = float_dtype() == np.float64
        super().__init__(job, key, max_evals, is_float64, problem._repair(), problem.noisy)
        self._problem, self._is_default, self._name = problem, is_default, ""
        self._replay: Replay | None = None
        self.aux = AuxTable() if problem.has_aux else None
        self.notes: dict[str, Any] = {}

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        with Evaluator(self._problem) as self._evaluator:
            if self.run is not None:
                self._evaluator.n_succeeded += int(self.run.n_evals - self.run.n_failed)
            if (log := self._evaluator.log) is not None:
                self._name = resuming.name_in_a_log(self.job, self._key, self._is_default)
                n_logged = self.notes.pop("n_logged", None)
                self._replay = Replay(log, self.job.space, self._name, self.n_evals, n_logged)
            yield

    def advance(self) -> bool:
        if not self.is_done:
            self._evaluator.is_done = np.zeros(0, bool)
            x, _, slots = self.propose()
            self._x = self.amended(x[slots])
            if self._replay and len(slots):
                n_left = int(self.max_evals) - self.n_evals - len(slots)
                self._x = self._replay.designs(self._x, n_left)
            self._evaluator(self._x, Origin(self._name, self.n_evals))
            self.tell(slots, self._values(slice(None)))
            if self.aux:
                self.aux.prune(self.run)
        return self.is_done

    def wind_up(self) -> None:
        """Before an early end."""

    def so_far(self) -> Any:
        """With the finished part of an interrupted step, which is shown but never saved."""
        if self.proposal is None or not (is_done := self._evaluator.is_done).any():
            return self.run
        return self.told(self.proposal.slots[is_done], self._values(is_done))

    def _values(self, rows: Any) -> Values:
        f, g = self._evaluator.split(self._evaluator.values[rows])
        return Values(self._x[rows], f, g, self.aux and self.aux.tickets(self._evaluator.aux)[rows])


class InFlight(OnHost):
    """Keep some evaluations running, and tell each result as it arrives."""

    def __init__(self, problem: Problem, job: Job, *args: Any) -> None:
        if reason := why_in_order(job):
            raise ValueError(f"{reason}; leave out in_flight")
        super().__init__(problem, job, *args)
        self._stream, self._limit = Stream(self), problem.fn.in_flight  # type: ignore[attr-defined]
        self._stream.is_piecemeal = True
        self._replayed: set[bytes] | None = None

    def advance(self) -> bool:
        if self._replayed is None:
            self._begin()
        if not self._stream.is_done:
            self._fill()
            self._collect()
            self._fill()
        if self._stream.is_done:
            self.wind_up()
        return self._stream.is_done

    def wind_up(self) -> None:
        """What is running has been paid for."""
        while self._stream.running:
            self._collect()

    def so_far(self) -> Any:
        return self._stream.so_far()

    def _begin(self) -> None:
        host, stream = self._evaluator.host, self._stream
        if self.run is None and not len((first := self.propose()).slots):
            self.tell(first.slots, self._blank(first.x[:0]))
        self._compile()
        entries = self._replay.unused(self.propose().x)[: stream.n_left] if self._replay else []
        self._replayed = {entry.x.tobytes() for entry in entries}
        self._evaluator.n_succeeded += len(entries)
        tickets = self._tickets([entry.aux for entry in entries])
        stream.receive(
            Design(
                entry.x, f=entry.values[: host.n_obj], g=entry.values[host.n_obj :], ticket=ticket
            )
            for entry, ticket in zip(entries, tickets, strict=True)
        )

    def _compile(self) -> None:
        """By a rehearsal on blank values, so that no worker waits for it later."""
        kept = self.run, self.proposal
        for _ in range(2):
            x, before, slots = self.propose()
            self.drop_proposal()
            rows = slots[:1] if isinstance(before, Run) else slots
            self.run, self.proposal = self.told(rows, self._blank(x[rows])), None
        self.run, self.proposal = kept
        if self.run is None:
            self.sample_anew(0)
            self.proposal = kept[1]

    def _blank(self, x: np.ndarray) -> Values:
        host = self._evaluator.host
        f, g = (np.zeros((len(x), n)) for n in (host.n_obj, host.n_con))
        return Values(x, f, g, self.aux and np.zeros(len(x), np.int32))

    def _fill(self) -> None:
        stream, replayed = self._stream, self._replayed or set()
        while len(stream.running) < self._limit and stream.n_left and not stream.is_done:
            (design,) = stream.take(1)
            if design.x.tobytes() in replayed:  # the log has given it already
                replayed.remove(design.x.tobytes())
                stream.running.pop()
            else:
                self._evaluator.start(design, design.x)

    def _collect(self) -> None:
        stream, evaluator = self._stream, self._evaluator
        design, values, aux = evaluator.finished(Origin(self._name, stream.n_evals))
        f, g = evaluator.split(values)
        stream.receive([design._replace(f=f, g=g, ticket=self._tickets([aux])[0])])
        if evaluator.log is not None:
            self.notes["n_logged"] = evaluator.log.n_entries
        if self.aux and not stream.arrived:
            self.aux.prune(self.run)

    def _tickets(self, auxes: list[Any]) -> Any:
        return self.aux.tickets(auxes) if self.aux else [None] * len(auxes)
