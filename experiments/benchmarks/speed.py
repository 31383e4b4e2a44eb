"""Whole runs beside the peers."""

from collections.abc import Sequence

from experiments.benchmarks.contenders import Work
from experiments.benchmarks.race import CORES, median_hypervolume, race
from experiments.pages import table

PEER_PACKAGES = ("pygmo", "pymoo", "moocore")
_HEADER = (
    "work",
    "cores",
    "library",
    "runs a second",
    "jaxmo is faster by",
    "median hypervolume",
    "runs",
    "first call (s)",
)
_DTLZ2 = {"problem": "dtlz2", "n_var": 12, "n_obj": 3}


def _rows(work: Work, peers: Sequence[str], n_cores: int = 1, min_runs: int = 9) -> list[tuple]:
    scores = race(work, ["jaxmo", *peers], n_cores, min_runs)
    rows = [
        (
            f"{work.algorithm}, {work.problem}",
            n_cores,
            name,
            f"{score.rate:.3g}",
            "" if name == "jaxmo" else f"{scores['jaxmo'].rate / score.rate:,.1f}",
            f"{median_hypervolume(score.fronts):.4f}",
            len(score.fronts),
            f"{score.first_call:.1f}",
        )
        for name, score in scores.items()
    ]
    print(*rows, sep="\n", flush=True)
    return rows


def nsga2() -> str:
    rows = []
    for work in (Work("NSGA2", "zdt1"), Work("NSGA2", **_DTLZ2)):
        for n_cores in sorted({1, len(CORES)}):
            rows += _rows(work, ["pygmo", "pymoo"], n_cores)
    return table(_HEADER, rows + _rows(Work("NSGA2", "moved zdt1"), ["pymoo"]))
