"""NSGA-II and the Pareto functions as the number of rows grows."""

import dataclasses
from typing import Any

import numpy as np

from experiments.benchmarks.race import CORES, race
from experiments.benchmarks.resources import alone, best_times
from experiments.benchmarks.speed import DTLZ2, quality
from experiments.benchmarks.work import Work
from experiments.pages import DETAILS, grid, save, table

_SIZES = (20, 100, 300, 500, 1000, 3000, 10_000, 30_000, 100_000)
_LARGEST = {"genoxide": 100_000, "pygmo": 1000, "pymoo": 1000}  # the last two grow as the square
_COLOURS = {"jaxmo": "#0072B2", "genoxide": "#D55E00", "pygmo": "#009E73", "pymoo": "0.5"}


def sized(work: Work, pop_size: int) -> Work:
    """200 generations, or as many as 100,000 evaluations give, but at least 10."""
    fewest = 4 if work.n_obj == 3 and pop_size > 10_000 else 10  # genoxide takes 10 s for one
    generations = int(np.clip(100_000 // pop_size, fewest, 200))
    return dataclasses.replace(work, pop_size=pop_size, max_evals=generations * pop_size)


def populations() -> str:
    (figure, axes), rows = grid(1, 2, width=4.8, height=3.4), []
    for base, ax in zip((Work("NSGA2", "zdt1"), Work("NSGA2", **DTLZ2)), axes.flat, strict=True):
        curves: dict[str, list[tuple[int, float]]] = {}
        for size in _SIZES:
            work, is_sample = sized(base, size), size in (20, 100, 1000)
            peers = [
                n for n, most in _LARGEST.items() if size <= most and (is_sample or n == "genoxide")
            ]
            scores = race(work, ["jaxmo", *peers])
            generations = work.generations + 1
            for name, score in scores.items():
                curves.setdefault(name, []).append((size, score.rate * generations / 200))
            ours, theirs = scores["jaxmo"], scores["genoxide"]
            rows.append(
                (
                    base.problem,
                    f"{size:,}",
                    generations,
                    f"{1e9 / (ours.rate * work.max_evals):,.0f}",
                    f"{ours.rate / theirs.rate:.1f}",
                    *(quality(work, score.fronts[:20])[1] for score in (ours, theirs)),
                )
            )
            print(*rows[-1], flush=True)
        for name, curve in curves.items():
            ax.loglog(
                *zip(*curve, strict=True), "o-", color=_COLOURS[name], label=name, markersize=4
            )
        ax.set(xlabel="population", ylabel="runs a second, at 200 generations a run")
        ax.set_title(f"NSGA-II on {base.problem.upper()}, one core", fontsize="medium")
        ax.grid(alpha=0.3)
        ax.legend(frameon=False)
    save(figure, DETAILS / "populations.png")
    header = (
        "problem",
        "population",
        "generations",
        "ns an evaluation",
        "times genoxide",
        "IGD",
        "genoxide's IGD",
    )
    return f"![Runs a second against population](populations.png)\n\n{table(header, rows)}"


def _ranking_times(shapes: tuple[str, ...]) -> list[tuple[Any, ...]]:
    import moocore

    import jaxmo as mo

    functions = {
        "rank": (mo.pareto.rank, moocore.pareto_rank),
        "is_nondominated": (
            mo.pareto.is_nondominated,
            lambda f: moocore.is_nondominated(f, keep_weakly=True),
        ),
    }
    rows = []
    for n_obj in (2, 3):
        cube = np.random.default_rng(0).random((100_000, n_obj), np.float32)
        sets = {"uniform": cube, "one front": cube / cube.sum(1, keepdims=True)}
        for shape in shapes:
            for name, pair in functions.items():
                calls = [lambda fn=fn, f=sets[shape]: np.asarray(fn(f)) for fn in pair]
                assert np.array_equal(*(call() for call in calls))
                rows.append((f"`{name}`, {n_obj} objectives, {shape}", *best_times(calls)))
    return rows


def ranking_times(*shapes: str) -> list[tuple[Any, ...]]:
    """What was asked of 100,000 rows, with jaxmo's seconds and moocore's."""
    return alone(_ranking_times, shapes, cores=CORES[:1])


def ranking() -> str:
    rows = ranking_times("uniform", "one front")
    return table(
        ("100,000 rows", "jaxmo (ms)", "moocore (ms)"),
        [(name, *(f"{1e3 * t:.0f}" for t in times)) for name, *times in rows],
    )
