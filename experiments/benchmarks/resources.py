"""Compilation and memory, each measured in a process of its own."""

import resource
import time
from collections.abc import Callable, Sequence
from typing import Any

from experiments.benchmarks.race import CORES, pinned
from experiments.pages import table


def alone(fn: Callable[..., Any], *args: Any, cores: Sequence[int] = CORES) -> Any:
    with pinned(cores) as process:
        return process.submit(fn, *args).result()


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def _first_calls() -> tuple[float, int]:
    import jax

    import jaxmo as mo

    problem, began = mo.problems.get("zdt1"), time.perf_counter()
    mo.optimize(problem, mo.NSGA2(), key=0, max_evals=20_000).front.trim()
    first, events = time.perf_counter() - began, []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    other = mo.NSGA2(crossover_eta=10, mutation_rate=0.05)
    mo.optimize(problem, other, key=1, max_evals=5_000).front.trim()
    return first, sum("backend_compile" in name for name in events)


def _many_seeds(n: int) -> tuple[float, float]:
    import jaxmo as mo

    began = time.perf_counter()
    mo.optimize_many(mo.problems.get("zdt1"), mo.NSGA2(), seeds=n, max_evals=20_000)
    return time.perf_counter() - began, peak_gb()


def resources() -> str:
    (one_core, _), (all_cores, compiled) = alone(_first_calls, cores=CORES[:1]), alone(_first_calls)
    seconds, peak = alone(_many_seeds, 10_000)
    rows = [
        ("first `optimize` call, with tracing and compiling, one core", f"{one_core:.1f} s"),
        ("the same on all cores", f"{all_cores:.1f} s"),
        ("compilations in a second call with another seed, budget and settings", compiled),
        ("10,000 seeds in one call, all cores, with compiling", f"{seconds:.0f} s"),
        ("peak memory of that process", f"{peak:.2f} GB"),
    ]
    return table(("NSGA2 on zdt1", "measured"), rows)
