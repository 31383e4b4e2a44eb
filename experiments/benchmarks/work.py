"""A piece of work that every library is given, and its problem in plain NumPy."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

CROSSOVER_RATE, CROSSOVER_ETA, MUTATION_ETA = 0.9, 15.0, 20.0
EPSILON = 0.0075
Fronts = list[np.ndarray]


@dataclasses.dataclass(frozen=True)
class Work:
    algorithm: str
    problem: str
    n_var: int = 30
    n_obj: int = 2
    pop_size: int = 100
    max_evals: int = 20_000
    divisions: tuple[int, ...] = ()  # of the reference directions
    settings: tuple[tuple[str, Any], ...] = ()  # for jaxmo

    @property
    def generations(self) -> int:
        return self.max_evals // self.pop_size - 1

    @property
    def directions(self) -> np.ndarray:
        from jaxmo.pareto import simplex_lattice

        return simplex_lattice(self.n_obj, *self.divisions)

    def __str__(self) -> str:
        sizes = [f"{self.n_obj} objectives"] * (self.n_obj > 3)
        sizes += [f"population {self.pop_size:,}"] * (self.pop_size >= 1000)
        return ", ".join([self.algorithm, self.problem, *sizes])


def one_by_one(run: Callable[[Work, int], Any]) -> Callable[[Work, Sequence[int]], Fronts]:
    @functools.wraps(run)
    def many(work: Work, seeds: Sequence[int]) -> Fronts:
        return [np.array(run(work, seed)) for seed in seeds]

    return many


def moved_zdt1(x: Any) -> tuple[Any, Any]:
    """ZDT1 with its optimum at 0.35 instead of on the bound; NumPy or JAX, one design or many."""
    g = 1 + 9 * abs(x[..., 1:] - 0.35).mean(-1)
    return x[..., 0], g * (1 - (x[..., 0] / g) ** 0.5)


def objectives(work: Work, x: Any, xp: Any = np) -> Any:
    """ZDT1 or DTLZ2 of a population, in NumPy or PyTorch, for peers that do not bring them."""
    if work.problem == "zdt1":
        g = 1 + 9 * x[:, 1:].mean(1)
        return xp.stack([x[:, 0], g * (1 - xp.sqrt(x[:, 0] / g))], 1)
    assert work.problem == "dtlz2"
    angles, columns = x[:, : work.n_obj - 1] * (np.pi / 2), []
    cos, sin = xp.cos(angles), xp.sin(angles)
    radius = 1 + ((x[:, work.n_obj - 1 :] - 0.5) ** 2).sum(1)
    for i in range(work.n_obj - 1):
        columns.append(radius * sin[:, i])
        radius = radius * abs(cos[:, i])
    return xp.stack([radius, *columns[::-1]], 1)
