"""The indicators' speed and memory, and what gradients gain."""

import numpy as np

from experiments.benchmarks.race import CORES
from experiments.benchmarks.resources import alone, best_time, peak_gb
from experiments.pages import table


def _volumes(n_obj: int) -> tuple[float, float]:
    import moocore

    import jaxmo as mo

    f = np.random.default_rng(0).dirichlet(np.ones(n_obj), (1000, 100))
    ref = np.full(n_obj, 1.1)
    ours = best_time(lambda: np.asarray(mo.indicators.hypervolume(f, ref=ref)), 15)
    return ours, best_time(lambda: [moocore.hypervolume(one, ref=ref) for one in f], 15)


def _large_sets() -> tuple[float, float]:
    import jaxmo as mo

    f, reference = (np.random.default_rng(n).random((n, 3)) for n in (100_000, 10_000))
    both = lambda: (float(mo.indicators.gd(f, reference)), float(mo.indicators.igd(f, reference)))  # noqa: E731
    return best_time(both, 1), peak_gb()


def indicators() -> str:
    rows = []
    for n_obj in (2, 3):
        ours, theirs = alone(_volumes, n_obj, cores=CORES[:1])
        rows.append(
            (
                f"hypervolume of 1,000 fronts of 100 points, {n_obj} objectives",
                f"{1e3 * ours:.1f} ms",
                f"{1e3 * theirs:.1f} ms",
            )
        )
    seconds, peak = alone(_large_sets, cores=CORES[:1])
    rows.append(
        ("GD and IGD of 100,000 points against 10,000", f"{seconds:.1f} s, {peak:.2f} GB", "")
    )
    return table(("one core", "jaxmo", "a Python loop over moocore"), rows)


def gradients() -> str:
    import moocore

    import jaxmo as mo

    problem, found = mo.problems.get("dtlz2", n_var=300), {}
    for seed in range(11):
        short, long = (
            mo.optimize(problem, mo.NSGA2(), key=seed, max_evals=n) for n in (20_000, 100_000)
        )
        found.setdefault("NSGA-II alone", []).append((long, 0))
        for method in ("descent", "hypervolume"):
            refined = mo.refine(problem, short, max_evals=80_000, method=method)
            found.setdefault(f"20,000 of NSGA-II, then `{method}`", []).append((refined, 20_000))
    rows = []
    for name, runs in found.items():
        fronts = [result.front.trim().f.astype(float) for result, _ in runs]
        distance = np.median([abs(np.linalg.norm(f, axis=1) - 1).mean() for f in fronts])
        volume = np.median([moocore.hypervolume(f, ref=1.1) for f in fronts])
        rows.append(
            (
                name,
                f"{max(int(r.n_evals) + before for r, before in runs):,}",
                f"{distance:.2g}",
                f"{volume:.3f}",
            )
        )
    return table(
        (
            "DTLZ2, 300 variables, median of 11 seeds",
            "evaluations",
            "distance to the sphere",
            "hypervolume",
        ),
        rows,
    )
