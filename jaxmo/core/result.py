"""What a run returns."""

from typing import Any, Self

import numpy as np
from jax import Array

from jaxmo.core.checks import is_traced
from jaxmo.core.labels import Labels
from jaxmo.core.pytree import Pytree
from jaxmo.core.solutions import Solutions, index_batch

STOP_REASONS: tuple[str, ...] = (
    "budget",
    "target",
    "stalled",
    "time",
    "interrupted",
    "callback",
    "exhausted",
    "running",
    "invalid",
)


def stop_code(reason: str) -> np.int32:
    return np.int32(STOP_REASONS.index(reason))


class History(Pytree):
    """What `record` returned during a run.

    Attributes:
        n_evals: `(..., n_records)`, the evaluations spent when each record was taken.
        values: the records, each leaf `(..., n_records, *shape)`.
    """

    n_evals: Array
    values: Any


class Result(Pytree):
    """The outcome of a run, or of a batch of runs, which indexes like an array.

    Attributes:
        front: distinct, mutually non-dominated, feasible solutions, best in the first objective
            first. It is empty if nothing was feasible. Masked rows are NaN.
        population: the algorithm's last population or swarm. If nothing was feasible, it holds the
            least violating designs.
        n_evals: how many designs were evaluated.
        n_failed: how many of them gave NaN.
        stop_code: why the run ended, as a number; `stop_reason` gives the word.
        history: the records, if `record` was given.
        state: the algorithm's own state, in which every objective is minimised.

    Examples:
        >>> result = mo.optimize(mo.problems.get("zdt1"), key=0, max_evals=2000)
        >>> result.front.f.shape, result.stop_reason
        ((100, 2), 'budget')
    """

    front: Solutions
    population: Solutions
    n_evals: Array
    n_failed: Array
    stop_code: Array
    history: History | None = None
    state: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch axes; empty for one run."""
        return self.n_evals.shape

    @property
    def stop_reason(self) -> Any:
        """Why it ended: "budget", "target", "stalled", "exhausted", "time", "callback" or
        "interrupted".

        It is "running" for a run that has not ended, and "invalid" for one under `jit` whose traced
        budget or bounds would have been refused. For a batch it is an array of them.
        """
        words = np.array(STOP_REASONS)[np.asarray(self.stop_code)]
        return words if self.shape else str(words)

    def _labelled(self, labels: Labels) -> Self:
        """With the problem's names, of which compiled steps know nothing."""
        shown = {"front": self.front, "population": self.population}
        present = {name: rows for name, rows in shown.items() if rows is not None}
        return self.replace(**{name: rows.replace(labels=labels) for name, rows in present.items()})

    def report(
        self, path: Any, *, title: str = "Pareto front", chosen: Solutions | None = None
    ) -> None:
        """Write one HTML page, with nothing to fetch, on which to explore the front.

        Args:
            path: the file.
            title: the page's heading.
            chosen: a design of the front from `pick`, to mark in place of the knee.
        """
        from jaxmo.report import run

        run.write(self, path, title, chosen)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("this Result is one run, not a batch; its solutions are in .front")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> Self:
        len(self)
        return index_batch(self, self.shape, index)

    def __repr__(self) -> str:
        if not hasattr(self.n_evals, "__array__") or is_traced(self.stop_code) or self.shape:
            return f"Result(runs of shape {getattr(self.n_evals, 'shape', '?')})"
        front = f"front of {self.front.mask.sum()} solutions"
        if not self.front.mask.any() and self.population.valid.any():
            front = f"no feasible design, least violation {self.population.least_violation():.3g}"
        state = "running" if self.stop_reason == "running" else f"stopped: {self.stop_reason}"
        return f"Result({front}, n_evals={self.n_evals}, n_failed={self.n_failed}, {state})"
