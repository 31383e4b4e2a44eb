"""Designs that are handed out, and come back, in any number and order.

An algorithm that `takes_any_order` is told each result as it arrives, and asked afresh. Any other
is told once its whole step is in, as is every algorithm's first.
"""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from jaxmo.core import aux
from jaxmo.core.values import Values
from jaxmo.operators import equality
from jaxmo.run.job import Job, Run
from jaxmo.run.stepper import Stepper

_STORED = "running", "arrived", "n_asked", "n_handed", "turn", "is_piecemeal"


class Design(NamedTuple):
    x: np.ndarray
    slot: int = -1  # its row in the step that proposed it, if any did
    number: int = -1  # in the order in which they were handed out
    f: Any = None
    g: Any = None
    ticket: int | None = None  # of its other outputs


def why_in_order(job: Job) -> str | None:
    if equality.is_needed(job.space, job.constraints):
        return "a run with equality constraints cannot take results out of order"
    if not job.algorithm.takes_any_order:
        name = type(job.algorithm).__name__
        return f"{name} cannot take results out of order, as NSGA2 and BayesOpt can"
    return None


class Stream:
    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self._in_order = stepper, why_in_order(stepper.job)
        self.running: list[Design] = []
        self.arrived: list[Design] = []  # and not yet told to the algorithm
        self.n_asked = 0
        self.n_handed = 0  # of the open proposal
        self.turn = 0  # slots are taken in turn, so that each of MOEA/D's subproblems breeds
        self.is_piecemeal = False

    @property
    def n_evals(self) -> int:
        return self.stepper.n_evals + len(self.arrived)

    @property
    def n_left(self) -> int:
        """Of the budget, beyond what is running."""
        return max(int(self.stepper.max_evals) - self.n_evals - len(self.running), 0)

    @property
    def is_done(self) -> bool:
        run = self.stepper.run
        if run is not None and run.stop_code:
            return True
        return self.n_left == 0 == len(self.running) if self.is_piecemeal else self.stepper.is_done

    def take(self, n: int | None = None) -> list[Design]:
        """`n` further designs as far as the budget goes, or the rest of a step."""
        stepper, n_before = self.stepper, len(self.running)
        self.is_piecemeal |= n is not None and not self._in_order
        if n is None:
            n = len(self._proposal().slots) - (
                self.n_handed if self._in_order else len(self.arrived)
            )
        elif self._in_order and n > (n_open := len(self._proposal().slots) - self.n_handed):
            raise ValueError(f"{self._in_order}; its step has {n_open} more designs, so tell first")
        while n_wanted := min(n - (len(self.running) - n_before), self.n_left):
            if self.n_handed >= len(self._proposal().slots):
                self._drop_proposal()
                if stepper.run is None:
                    stepper.sample_anew(self.turn)
            x, _, slots = self._proposal()
            slots = np.roll(slots, -self.turn)[: min(n_wanted, len(slots) - self.n_handed)]
            x[slots] = stepper.amended(x[slots])
            if stepper.novelty:
                stepper.novelty.add(x[slots])
            self.running += map(Design, x[slots], slots.tolist(), itertools.count(self.n_asked))
            self.n_asked += len(slots)
            self.n_handed, self.turn = self.n_handed + len(slots), self.turn + len(slots)
        return self.running[n_before:]

    def receive(self, designs: Iterable[Design]) -> None:
        """With their values."""
        designs, stepper = list(designs), self.stepper
        if self._in_order and any(design.slot < 0 for design in designs):
            raise ValueError(f"{self._in_order}, nor designs that it did not ask for")
        ended = {design.number for design in designs}
        running, arrived = (
            [d for d in self.running if d.number not in ended],
            self.arrived + designs,
        )
        if stepper.novelty and designs:
            stepper.novelty.add(np.array([design.x for design in designs]))
        self.is_piecemeal |= any(design.slot < 0 for design in designs)
        if self._in_order or stepper.run is None:
            slots = stepper.propose().slots
            if len(arrived) >= len(slots):
                step, arrived = arrived[: len(slots)], arrived[len(slots) :]
                stepper.tell(self._slots(step), _values(step))
                self.n_handed = self.turn = 0
        while arrived and stepper.run is not None and not self._in_order:
            self._drop_proposal()
            step, arrived = _one_to_a_slot(arrived, stepper.step_size(), stepper.n_evals)
            self.is_piecemeal |= len(step) < stepper.step_size()
            stepper.tell(np.array([design.slot for design in step]), _values(step))
        self.running, self.arrived = running, arrived

    def so_far(self) -> Run | None:
        """With the part of a step that has arrived, which is shown but not kept."""
        if not self.arrived:
            return self.stepper.run
        return self.stepper.told(self._slots(self.arrived), _values(self.arrived))

    def to_json(self) -> Any:
        return aux.to_json({name: value for name, value in vars(self).items() if name in _STORED})

    @classmethod
    def from_json(cls, stepper: Stepper, stored: Any) -> Self:
        """Where nothing is stored, a whole step awaits its values, if any does."""
        stream = cls(stepper)
        if stored is not None:
            vars(stream).update(aux.from_json(stored))
            stream.running = [Design(*fields) for fields in stream.running]
            stream.arrived = [Design(*fields) for fields in stream.arrived]
        elif stepper.proposal is not None:
            x, _, slots = stepper.proposal
            stream.running = list(map(Design, x[slots], slots.tolist(), itertools.count()))
            stream.n_asked = stream.n_handed = stream.turn = len(slots)
        return stream

    def _slots(self, designs: list[Design]) -> np.ndarray:
        slots = np.array([design.slot for design in designs])
        return slots if len(set(slots) - {-1}) == len(slots) else np.arange(len(slots))

    def _proposal(self) -> Any:
        return self.stepper.propose(np.array([design.x for design in self.running[::-1]]))

    def _drop_proposal(self) -> None:
        self.stepper.drop_proposal()
        self.n_handed = 0


def _one_to_a_slot(
    designs: list[Design], size: int, turn: int
) -> tuple[list[Design], list[Design]]:
    """Those that fit in one step, and the rest."""
    step, rest = dict[int, Design](), []
    for i, design in enumerate(designs):
        slot = design.slot if 0 <= design.slot < size else (turn + i) % size
        if slot in step:
            rest.append(design)
        else:
            step[slot] = design._replace(slot=slot)
    return list(step.values()), rest


def _values(designs: list[Design]) -> Values:
    x, _, _, f, g, tickets = zip(*designs, strict=True)
    tickets = None if tickets[0] is None else np.array(tickets, np.int32)
    return Values(np.array(x), np.array(f), np.array(g), tickets)
