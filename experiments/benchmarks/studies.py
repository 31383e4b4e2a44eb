"""What a study costs beyond its runs."""

import functools
import tempfile
import time
from pathlib import Path
from typing import Any

from experiments.benchmarks.resources import alone, best_times, peak_gb
from experiments.pages import table


def _whole(route: str, seeds: int, max_evals: int) -> tuple[float, float]:
    """Seconds from the call to the table or the result, and peak memory."""
    import jaxmo as mo

    with tempfile.TemporaryDirectory() as folder:
        began, problem = time.perf_counter(), mo.problems.get("zdt1")
        if route == "study":
            study = mo.Study(
                problems=problem, algorithms=mo.NSGA2(), seeds=seeds, max_evals=max_evals
            )
            assert len(study.run(folder).table) == seeds
        else:
            mo.optimize_many(problem, mo.NSGA2(), seeds=seeds, max_evals=max_evals)
        return time.perf_counter() - began, peak_gb()


def _steady_rate(ray: str | None) -> float:
    """Runs a second while the last three quarters of the chunks arrive."""
    import numpy as np

    import jaxmo as mo

    with tempfile.TemporaryDirectory() as folder:
        mo.Study(problems="zdt1", algorithms="nsga2", seeds=4096, max_evals=20_000).run(
            folder, ray=ray
        )
        paths = sorted(Path(folder).glob("chunks/*"), key=lambda path: path.stat().st_mtime)
        first, *later = paths[len(paths) // 4 :]
        return sum(len(np.load(path)["seed"]) for path in later) / (
            later[-1].stat().st_mtime - first.stat().st_mtime
        )


def studies() -> str:
    rows = []
    for route, seeds, max_evals in [
        ("`optimize_many`", 10_000, 20_000),
        ("study", 10_000, 20_000),
        ("study", 100_000, 1_000),
    ]:
        seconds, peak = alone(_whole, route, seeds, max_evals)
        rows.append(
            (
                route,
                f"{seeds:,}",
                f"{max_evals:,}",
                f"{seconds:.1f}",
                f"{1e3 * seconds / seeds:.2f}",
                f"{peak:.2f}",
            )
        )
    local, ray = alone(_steady_rate, None), alone(_steady_rate, "local")
    text = table(("route", "runs", "evaluations", "seconds", "ms a run", "peak GB"), rows)
    rates = f"{ray:.0f} runs a second, {ray / local:.0%} of the local {local:.0f}"
    return f"{text}\n\nStart-up apart, Ray does {rates}."


def _host_seconds(route: str, n_runs: int = 32_768, width: int = 4096) -> float:
    """A run's cost with a device that takes no time: it hands back ready results."""
    from unittest import mock

    import jax
    import numpy as np

    import jaxmo as mo
    from jaxmo.run import batches

    problem, algorithm = mo.problems.get("zdt1"), mo.NSGA2()
    real = mo.optimize_many(problem, algorithm, seeds=16, max_evals=20_000)
    ready = jax.tree.map(lambda a: np.resize(a, (width, *a.shape[1:])), real)

    def instant(batcher: Any, *_: Any) -> mo.Result:
        return ready.replace(**dict.fromkeys(batcher._without))

    def work(seeds: int) -> None:
        if route != "study":
            mo.optimize_many(problem, algorithm, seeds=seeds, max_evals=20_000)
            return
        study = mo.Study(problems=problem, algorithms=algorithm, seeds=seeds, max_evals=20_000)
        study.run(tempfile.mkdtemp(dir=folder), shard="1/1")  # which leaves the scoring for later

    with (
        mock.patch.object(batches, "_CPU_WIDTH", width),
        mock.patch.object(batches, "Loop"),
        mock.patch.object(batches.Batcher, "_results", instant),
        tempfile.TemporaryDirectory() as folder,
    ):
        few, many = best_times([functools.partial(work, n) for n in (width, n_runs)], 4)
    return (many - few) / (n_runs - width)


def host() -> str:
    many, study = (1e6 * alone(_host_seconds, route) for route in ("optimize_many", "study"))
    return (
        f"The host's own work is {many:.0f} µs a run in `optimize_many`, and {study:.0f} µs in a "
        "study, storing included and scoring apart."
    )


def _tuned() -> tuple[float, int, str]:
    import jaxmo as mo

    began = time.perf_counter()
    settings = {
        "crossover_eta": mo.Real(1, 100, log=True),
        "mutation_eta": mo.Real(1, 100, log=True),
        "mutation_rate": mo.Real(0.005, 0.5, log=True),
        "pop_size": mo.Ordinal([20, 50, 100]),
    }
    family = mo.sweep("zdt1", shift_seed=range(20))
    tuned = mo.tune(mo.NSGA2(), settings, problems=family, max_evals=10_000, max_runs=20_000)
    return time.perf_counter() - began, tuned.n_runs, tuned.verdict


def tuning() -> str:
    seconds, n_runs, verdict = alone(_tuned)
    return (
        "Tuning three numbers and the population of NSGA2 on 20 shifted ZDT1 problems took "
        f"{seconds:.0f} s on all cores for {n_runs:,} runs of 10,000 evaluations, compiling "
        f"included. {verdict}"
    )
