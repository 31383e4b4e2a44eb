"""Checks and conversions of the arguments that the ways of running share."""

import itertools
import numbers
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo import pareto
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import MAX_ROWS, check_range, is_traced, whole_number
from jaxmo.core.designs import as_rows, table_columns
from jaxmo.core.problem import ByIdentity, Problem
from jaxmo.core.solutions import Solutions
from jaxmo.run import defaults, hardware, steps
from jaxmo.run.history import Recorder
from jaxmo.run.job import Job, Plan, Run
from jaxmo.run.stopping import Stop

MAX_EVALS = 2**31 - 1
MAX_SEED = 2**32 - 1
MAX_SEEDS = 10_000_000
MAX_RECORDS = 40_000


def check_problem(problem: Any) -> Problem:
    if isinstance(problem, Problem):
        return problem._anonymous()
    fix = (
        f"problems.get({problem!r})" if isinstance(problem, str) else "Problem(fn, lower=, upper=)"
    )
    raise TypeError(f"expected a Problem, not {problem!r}; use {fix}")


def check_algorithm(algorithm: Any) -> Algorithm:
    if isinstance(algorithm, Algorithm):
        if algorithm.scratch_values() > 10**8:  # before tracing, which can take long at such sizes
            hardware.require_run_fits(algorithm, None)
        return algorithm
    is_class = isinstance(algorithm, type) and issubclass(algorithm, Algorithm)
    example = algorithm.__name__ if is_class else "NSGA2"
    raise TypeError(f"expected an algorithm such as {example}(), not {algorithm!r}")


def algorithm_for(problem: Problem, algorithm: Any, max_evals: Any) -> Algorithm:
    if algorithm is not None:
        return check_algorithm(algorithm)
    return defaults.chosen(problem, problem.constraints, max_evals)


def key_words(key: Any) -> Any:
    """The two words `(2,)` of a seed or a JAX key: one form, so that both compile once."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key) and key.shape == ():
        return jax.random.key_data(key)[-2:]
    if dtype == np.uint32 and key.shape == (2,):
        return key
    if np.ndim(key) > 0:
        raise ValueError("key must be one int or one JAX key; for many, use optimize_many or vmap")
    if is_traced(key):
        return jax.random.key_data(jax.random.key(key, impl="threefry2x32"))
    return np.array([0, whole_number("key", key, 0, MAX_SEED)], np.uint32)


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


def budget(max_evals: Any, job: Job) -> Any:
    """`max_evals` as an int32, if it covers the algorithm's first designs."""
    if is_traced(max_evals):
        return jnp.asarray(max_evals, jnp.int32)
    max_evals = whole_number("max_evals", max_evals, high=MAX_EVALS)
    first = max(_n_first(job), 1)
    if max_evals < first:
        raise ValueError(
            f"max_evals must be at least {first}, the size of {type(job.algorithm).__name__}'s "
            f"first population, not {max_evals}"
        )
    return np.int32(max_evals)


def warn_of_unused(max_evals: Any, problem: Problem, job: Job, run: Run) -> None:
    """Where whole steps leave a tenth of the budget or more. `run` needs only shapes."""
    fills_up = job.algorithm.takes_any_number or (problem.is_host and problem.fn.in_flight)  # type: ignore[attr-defined]
    if is_traced(max_evals) or fills_up:
        return
    per_step = steps.batch_size(job, run)
    if 10 * (unused := (int(max_evals) - _n_first(job)) % per_step) >= max_evals:
        warnings.warn(
            f"{unused} of the {max_evals} evaluations stay unused, as a step of "
            f"{type(job.algorithm).__name__} takes {per_step}; lower its population or batch, or "
            "name no algorithm",
            stacklevel=3,
        )


def _n_first(job: Job) -> int:
    return len(steps.first_designs.eval_shape(job, steps.KEY_SHAPE)[0])


def plan(
    job: Job,
    problem: Problem | None,
    x0: Any,
    evaluated: Any,
    keep_best: int | None,
    record: Callable[..., Any] | None,
    n_records: int,
    target: Any,
    stall_evals: Any,
    stall_tolerance: Any,
) -> Plan:
    return Plan(
        x0=None if x0 is None else as_rows(x0, job.space, job.labels, "x0"),
        known=None if evaluated is None else _known(evaluated, job, problem),
        stop=_stop(target, stall_evals, stall_tolerance),
        recorder=recorder(record, n_records),
        keep_best=archive_size(keep_best),
    )


def archive_size(keep_best: Any) -> int | None:
    return None if keep_best is None else whole_number("keep_best", keep_best, 1, MAX_ROWS)


def _known(evaluated: Any, job: Job, problem: Problem | None) -> Solutions | None:
    """Designs with their values as the problem would give them, best first."""
    labels, widths = job.labels, problem and (problem.n_obj, problem.n_con)
    if hasattr(evaluated, "to_csv"):
        n_obj, n_con = widths or (
            _count(evaluated, "f", labels.objectives) or 1,
            _count(evaluated, "g", labels.constraints),
        )
        columns = table_columns(
            evaluated, labels.objective_names(n_obj) + labels.constraint_names(n_con), "evaluated"
        )
        x, (f, g) = evaluated, np.hsplit(np.array(columns, float).T, [n_obj])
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
    with jax.ensure_compile_time_eval():
        x, g = (
            jnp.asarray(as_rows(x, job.space, labels, "evaluated")),
            job.constraints.from_either_form(g),
        )
        known = Solutions.of(x, jnp.asarray(f, float), g, constraint_scale=job.constraints.scale)
        rank = pareto.rank(known.f, violation=known.violation, maximize=labels.maximize)
        room = pareto.crowding_distance(known.f, mask=rank == 0)
        return known[np.lexsort((-room, rank))].replace(labels=labels)


def _count(table: Any, letter: str, names: tuple[str, ...] | None) -> int:
    return (
        len(names)
        if names
        else next(n for n in itertools.count() if f"{letter}{n + 1}" not in table)
    )


def _stop(target: Any, stall_evals: Any, stall_tolerance: Any) -> Stop | None:
    if target is None and stall_evals is None:
        return None
    if stall_evals is not None and not is_traced(stall_evals, stall_tolerance):
        stall_evals = np.int32(whole_number("stall_evals", stall_evals, 1, MAX_EVALS))
        check_range("stall_tolerance", stall_tolerance := float(stall_tolerance), 0, 1)
    point = None if target is None or callable(target) else target
    return Stop(
        point=None if point is None else (jnp if is_traced(point) else np).asarray(point, float),
        predicate=ByIdentity(target) if callable(target) else None,
        stall_evals=stall_evals,
        stall_tolerance=stall_tolerance,
    )


def recorder(record: Callable[..., Any] | None, n_records: int) -> Recorder | None:
    if record is None:
        return None
    if not callable(record):
        raise TypeError(
            "record must be a function of the result so far, such as lambda r: r.front.f"
        )
    return Recorder(ByIdentity(record), whole_number("n_records", n_records, 1, MAX_RECORDS))
