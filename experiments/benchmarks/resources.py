"""Compilation and memory, each measured in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from experiments.benchmarks.race import CORES, pinned
from experiments.pages import table

_JAXMO = """
import jaxmo as mo
mo.optimize(mo.problems.get("zdt1"), mo.NSGA2(), key=0, max_evals=20_000).front.trim()
"""
_PYMOO = """
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
minimize(get_problem("zdt1"), NSGA2(eliminate_duplicates=False), ("n_evals", 20_000), seed=0)
"""


def alone(fn: Callable[..., Any], *args: Any, cores: Sequence[int] = CORES) -> Any:
    with pinned(cores) as process:
        return process.submit(fn, *args).result()


def best_time(fn: Callable[[], Any], repeats: int = 5) -> float:
    """The least of several timings, after a call that compiles."""
    fn()
    return min(timeit.repeat(fn, number=1, repeat=repeats))


def peak_gb() -> float:
    """Of this process. `getrusage` would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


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


def _new_process(code: str, cores: Sequence[int], cache: str | None = None) -> float:
    """From starting Python to its exit."""
    env = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    if cache:
        env |= {
            "JAX_COMPILATION_CACHE_DIR": cache,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
    pin = f"import os; os.sched_setaffinity(0, {list(cores)})\n"
    return best_time(
        lambda: subprocess.run([sys.executable, "-c", pin + code], env=env, check=True), 2
    )


def resources() -> str:
    rows: list[tuple] = []
    for cores in {len(cores): cores for cores in (CORES[:1], CORES)}.values():
        first, compiled = alone(_first_calls, cores=cores)
        with tempfile.TemporaryDirectory() as cache:
            times = (
                _new_process(_JAXMO, cores),
                _new_process(_JAXMO, cores, cache),
                _new_process(_PYMOO, cores),
            )
        rows.append((len(cores), *(f"{seconds:.1f}" for seconds in (first, *times)), compiled))
    header = (
        "cores",
        "first `optimize` call (s)",
        "new process to first front (s)",
        "with a warm cache (s)",
        "pymoo (s)",
        "compilations in a second call",
    )
    return table(header, rows)
