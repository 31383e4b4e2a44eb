"""Calling a host function: in batches or design by design, with retries."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxmo.core.host import HostFunction
from jaxmo.core.machine import n_cores
from jaxmo.core.space import Space
from jaxmo.host.returns import Failure, of_batch, of_design, without_aux
from jaxmo.host.workers import Call, Workers

# A design's tag, its objectives and constraints or why it has none, and its other outputs.
Outcome = tuple[Any, np.ndarray | Failure, Any]


class Caller:
    """Keeps the executor for the length of one run."""

    def __init__(self, host: HostFunction, space: Space, args: tuple[Any, ...]) -> None:
        self._host, self._space, self._args = host, space, args
        self.workers = Workers(host.executor)

    def outcomes(self, x: np.ndarray, rows: list[int]) -> Iterator[Outcome]:
        """Of those rows of the designs `(k, n_var)`, as they complete."""
        if self._host.batched and rows:
            n_parts = 1 if self._host.executor is None else min(n_cores(), len(rows))
            for part in np.array_split(rows, n_parts):
                self.start(part.tolist(), x[part])
        else:
            for row in rows:
                self.start([row], x[row : row + 1])
        while len(self.workers):
            yield from self.finished()

    def start(self, tags: Sequence[Any], x: np.ndarray, n_tried: int = 0) -> None:
        """One call, for designs `(k, n_var)`."""
        host = self._host
        design = self._space.unflatten(x.copy() if host.batched else x[0].copy())
        timeout = host.timeout and host.timeout * len(x)
        self.workers.start(Call((tags, x, n_tried), host.fn, (design, *self._args), timeout))

    def finished(self) -> list[Outcome]:
        """Waits for a call. There are no outcomes if its designs are being tried again."""
        host, ((tags, x, n_tried), out) = self._host, self.workers.finished()
        out, aux = without_aux(out, host, len(x))
        if len(x) > 1:
            outcomes = of_batch(out, host, len(x))
            if not isinstance(outcomes, Failure):
                return list(zip(tags, outcomes, aux, strict=True))
            for i, tag in enumerate(tags):  # one at a time, to find the designs at fault
                self.start([tag], x[i : i + 1])
            return []
        outcome = of_design(out, host)
        if isinstance(outcome, Failure) and not outcome.is_result and n_tried < host.retries:
            self.start(tags, x, n_tried + 1)
            return []
        return [(tags[0], outcome, aux[0])]
