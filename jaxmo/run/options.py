"""The arguments that the ways of running share, checked once."""

import dataclasses
import itertools
import numbers
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo import pareto
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import MAX_ROWS, MAX_SEED, check_range, float_dtype, is_traced, whole_number
from jaxmo.core.designs import as_rows, value_columns
from jaxmo.core.digest import as_numpy, digest
from jaxmo.core.labels import Labels
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints
from jaxmo.run import memory

MAX_EVALS = 2**31 - 1
MAX_SEEDS = 10_000_000
MAX_RECORDS = 40_000

Widths = tuple[int, int]  # the numbers of objectives and of constraints


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Those of `optimize`, by their names there."""

    x0: Any = None
    evaluated: Any = None
    keep_best: int | None = None
    record: Callable[..., Any] | None = None
    n_records: int = 20
    target: Any = None
    stall_evals: Any = None
    stall_tolerance: Any = 1e-3

    def checked(
        self, space: Space, constraints: Constraints, labels: Labels, widths: Widths | None
    ) -> Self:
        """With `x0` as rows, and `evaluated` as `Solutions` with the best first."""
        space.require_resolved()
        changes: dict[str, Any] = {"keep_best": archive_size(self.keep_best)}
        if self.x0 is not None:
            changes["x0"] = as_rows(self.x0, space, labels, "x0").astype(float_dtype())
        if self.evaluated is not None:
            changes["evaluated"] = _known(self.evaluated, space, constraints, labels, widths)
        if self.record is not None:
            if not callable(self.record):
                raise TypeError(
                    "record must be a function of the result so far, such as lambda r: r.front.f"
                )
            changes["n_records"] = whole_number("n_records", self.n_records, 1, MAX_RECORDS)
        if self.target is not None and not callable(self.target):
            changes["target"] = (jnp if is_traced(self.target) else np).asarray(self.target, float)
        if self.stall_evals is not None and not is_traced(self.stall_evals, self.stall_tolerance):
            changes["stall_evals"] = np.int32(
                whole_number("stall_evals", self.stall_evals, 1, MAX_EVALS)
            )
            changes["stall_tolerance"] = float(self.stall_tolerance)
            check_range("stall_tolerance", changes["stall_tolerance"], 0, 1)
        return dataclasses.replace(self, **changes)

    def start_digest(self) -> str:
        """Of the starting designs, in whatever order those with values are."""
        return digest([self.x0, "and", distinct_rows(self.evaluated)])


def distinct_rows(known: Solutions | None) -> np.ndarray | None:
    return None if known is None else np.unique(np.hstack([known.x, known.f, known.g]), axis=0)


def check_algorithm(algorithm: Any) -> Algorithm:
    if isinstance(algorithm, Algorithm):
        memory.require_sizes_fit(algorithm)
        return algorithm
    is_class = isinstance(algorithm, type) and issubclass(algorithm, Algorithm)
    example = algorithm.__name__ if is_class else "NSGA2"
    raise TypeError(f"expected an algorithm such as {example}(), not {algorithm!r}")


def archive_size(keep_best: Any) -> int | None:
    return None if keep_best is None else whole_number("keep_best", keep_best, 1, MAX_ROWS)


def seed_array(seeds: Any) -> np.ndarray:
    """A count or a sequence of seeds as an array `(n,)`."""
    if isinstance(seeds, numbers.Real) or getattr(seeds, "ndim", None) == 0:
        return np.arange(whole_number("seeds", seeds, 1, MAX_SEEDS))
    if isinstance(seeds, range):
        count = max(-((seeds.start - seeds.stop) // seeds.step), 0)  # len() could overflow
        whole_number("the number of seeds", count, 1, MAX_SEEDS)
    try:
        array = np.asarray(
            seeds if hasattr(seeds, "shape") else list(itertools.islice(seeds, MAX_SEEDS + 1))
        )
    except TypeError:
        array = np.empty(0)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iu":
        raise ValueError("seeds must be a count, or a non-empty sequence of ints")
    whole_number("the number of seeds", len(array), high=MAX_SEEDS)
    if array.min() < 0 or array.max() > MAX_SEED:
        raise ValueError(f"seeds must lie between 0 and {MAX_SEED}")
    return array.astype(np.int64)


def _known(
    evaluated: Any, space: Space, constraints: Constraints, labels: Labels, widths: Widths | None
) -> Solutions | None:
    if hasattr(evaluated, "to_csv"):
        n_obj, n_con = widths or (None, None)
        f = value_columns(evaluated, "f", labels.objectives, n_obj, "evaluated")
        x, g = evaluated, value_columns(evaluated, "g", labels.constraints, n_con, "evaluated")
    elif isinstance(evaluated, Solutions) and not is_traced(evaluated):
        x = evaluated.trim()
        f, g = np.asarray(x.f), np.asarray(x.g)
    else:
        raise TypeError(
            "evaluated takes a table, or concrete Solutions: a front, or Solutions.of(x, f, g)"
        )
    if widths and (f.shape[1], g.shape[1]) != widths:
        raise ValueError(
            f"evaluated has {f.shape[1]} objectives and {g.shape[1]} constraints, "
            f"but the problem has {widths[0]} and {widths[1]}"
        )
    if len(f) == 0:
        return None
    constraints.require_widths(f.shape[1], g.shape[1], labels)
    x = as_rows(x, space, labels, "evaluated", are_measured=True)
    with jax.ensure_compile_time_eval():
        given = (jnp.asarray(a, float) for a in (x, f, constraints.from_either_form(g)))
        known = Solutions.of(*given, constraint_scale=constraints.scale)
        rank = pareto.rank(known.f, violation=known.violation, maximize=labels.maximize)
        room = pareto.crowding_distance(known.f, mask=rank == 0)
        return as_numpy(known)[np.lexsort((-room, rank))].replace(labels=labels)
