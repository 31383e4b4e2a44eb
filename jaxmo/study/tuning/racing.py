"""Iterated racing with elites, as in irace (López-Ibáñez and others, 2016).

An instance is a problem with a seed. All candidates of a race run on the same ones, and those that
are significantly worse than the best drop out.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmo.study.tuning.candidates import Candidate, Sampler

FIRST_TEST, _ALPHA, _MOST_CANDIDATES, _PATIENCE = 5, 0.05, 1024, 2

# (candidates, instances by number) -> costs (instances, candidates), of which smaller is better
Costs = Callable[[Sequence[Candidate], Sequence[int]], np.ndarray]


class Standing(NamedTuple):
    """Where a candidate's last race left it."""

    race: int
    n_instances: int
    mean_rank: float
    n_rivals: int


def ranks_of(costs: np.ndarray) -> np.ndarray:
    from scipy import stats

    return stats.rankdata(costs, axis=1)


def are_beaten(costs: np.ndarray) -> np.ndarray:
    """`(k,)`, from costs `(instances, k)`: Friedman's test, then Conover's against the best."""
    from scipy import stats

    (b, k), ranks = costs.shape, ranks_of(costs)
    sums, squares = ranks.sum(0), (ranks**2).sum()
    spread, is_behind = squares - b * k * (k + 1) ** 2 / 4, sums > sums.min()
    if k < 2 or spread == 0:
        return np.zeros(k, bool)
    if k == 2:  # by the signs alone, since the problems' scores may have unlike scales
        wins = (ranks < 1.5).sum(0)
        return is_behind & (wins.min() == 0 or stats.binomtest(wins[0], wins.sum()).pvalue < _ALPHA)
    if stats.chi2.sf((k - 1) * ((sums - sums.mean()) ** 2).sum() / spread, k - 1) >= _ALPHA:
        return np.zeros(k, bool)
    freedom = (b - 1) * (k - 1)
    error = math.sqrt(2 * max(b * squares - (sums**2).sum(), 0) / freedom)
    return sums - sums.min() > stats.t.ppf(1 - _ALPHA / 2, freedom) * error


class Races:
    def __init__(self, sampler: Sampler, costs: Costs, rng: np.random.Generator) -> None:
        self._sampler, self._costs, self._rng = sampler, costs, rng
        self._n_planned = math.floor(2 + math.log2(len(sampler.axes)))  # also the most elites
        self._n_seen, self._ran = 0, dict[Candidate, set[int]]()
        self.standings: dict[Candidate, Standing] = {}

    @property
    def n_runs(self) -> int:
        return sum(map(len, self._ran.values()))

    def run(self, max_runs: int) -> list[Candidate]:
        """The elites at the end, the best first."""
        elites, number = list[Candidate](), 0
        while True:
            number, left = number + 1, max_runs - self.n_runs
            budget, seen = left // max(self._n_planned - number + 1, 1), self._n_seen
            size = (budget + len(elites) * seen) // max(FIRST_TEST + min(5, number), seen + 1)
            n_new = min(size, _MOST_CANDIDATES) - len(elites)
            if not elites:
                new = self._sampler.first(max(n_new, 2))
                budget = max(budget, len(new) * FIRST_TEST)
            elif n_new > 0:
                new = self._sampler.around(elites, n_new, min((number - 1) / self._n_planned, 1))
            elif number < self._n_planned:
                continue
            else:
                return elites
            if not new:
                return elites
            elites = self._race(elites, new, self.n_runs + budget, number)

    def _race(
        self, elites: list[Candidate], new: list[Candidate], until: int, number: int
    ) -> list[Candidate]:
        """One new instance, then the old ones, during which elites are safe, then new ones."""
        n_old, alive, n_calm = self._n_seen, elites + new, 0
        order = [n_old, *self._rng.permutation(n_old).tolist()]
        instances = order[:FIRST_TEST] + list(range(len(order), FIRST_TEST))
        while True:
            costs = self._costs(alive, instances)
            ranks, self._n_seen = ranks_of(costs).mean(0), max(self._n_seen, len(instances))
            for candidate, rank in zip(alive, ranks, strict=True):
                self._ran.setdefault(candidate, set()).update(instances)
                self.standings[candidate] = Standing(number, len(instances), rank, len(alive))
            is_covered, is_beaten = len(instances) > n_old, are_beaten(costs)
            stays = ~is_beaten | [not is_covered and each in elites for each in alive]
            n_calm = n_calm + 1 if is_covered and stays.all() else 0
            ranks, alive = (
                ranks_of(costs[:, stays]).mean(0),
                [alive[i] for i in np.flatnonzero(stays)],
            )
            following = order[len(instances)] if len(instances) < len(order) else len(instances)
            n_needed = sum(following not in self._ran[each] for each in alive)
            is_settled = is_covered and (len(alive) <= self._n_planned or n_calm >= _PATIENCE)
            if is_settled or self.n_runs + n_needed > until:
                return [alive[i] for i in ranks.argsort(kind="stable")[: self._n_planned]]
            instances.append(following)
