"""`AskTell`'s part in averaging: it hands out the best designs, and keeps their draws."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxmo.core.digest import as_numpy
from jaxmo.core.result import Result
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints, Trial
from jaxmo.run import averaging
from jaxmo.run.told import ROUNDING

FINAL = -2  # the slot of such a trial


class Finals(NamedTuple):
    x: np.ndarray  # (k, n_var)
    tickets: np.ndarray  # (k,), of each design's latest `aux`
    n_left: np.ndarray  # draws that have yet to be handed out
    rows: np.ndarray  # (n,): the design of each draw that has come,
    values: np.ndarray  # and its objectives and constraints

    @classmethod
    def of(cls, result: Result, n_draws: int) -> Self:
        """Of a search's result."""
        x, n = as_numpy(averaging.finalists(result.front, result.population, np.int32(n_draws)))
        values = np.zeros((0, result.front.f.shape[1] + result.front.g.shape[1]))
        n_left = np.array(n_draws if n else 0)
        return cls(np.array(x[:n], float), np.zeros(n, np.int32), n_left, np.zeros(0, int), values)

    def handing_out(self, n: int) -> tuple[list[np.ndarray], Self]:
        """So many designs, in turn, as far as any draws are left."""
        turns = range(int(self.n_left), max(int(self.n_left) - n, 0), -1)
        return [self.x[turn % len(self.x)] for turn in turns], self._replace(
            n_left=self.n_left - len(turns)
        )

    def with_draws(self, trials: Sequence[Trial], space: Space) -> Self:
        """Their `aux` are tickets. Each counts for the design that it is, or is a rounding of."""
        rows, values, tickets = list(self.rows), list(self.values), self.tickets.copy()
        for trial in trials:
            gaps = space.distances(self.x, trial.x)
            if trial.values is not None and gaps.min() <= ROUNDING:
                rows.append(gaps.argmin())
                values.append(trial.values)
                tickets[rows[-1]] = trial.aux
        shape = len(rows), self.values.shape[1]
        return self._replace(
            tickets=tickets, rows=np.array(rows, int), values=np.reshape(values, shape)
        )

    def in_result(self, result: Result, constraints: Constraints) -> Result:
        """With the means as its front."""
        front, counts = result.front, np.bincount(self.rows, minlength=len(result.front))
        draws = np.full(
            (2 ** int(counts.max()).bit_length(), len(front), self.values.shape[1]), np.nan
        )
        for row in range(len(self.x)):
            draws[: counts[row], row] = self.values[self.rows == row]
        n_spare = len(front) - len(self.x)
        x, tickets = np.pad(self.x, ((0, n_spare), (0, 0))), np.pad(self.tickets, (0, n_spare))
        means = averaging.means_of(draws).solutions(x, front.f.shape[1], constraints, front.labels)
        means = means.replace(mask=counts > 0, aux=None if front.aux is None else tickets)
        found = averaging.with_means(result.replace(state=None), means, cheaply=True)
        return as_numpy(found).replace(state=result.state)
