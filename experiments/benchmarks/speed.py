"""Whole runs beside the peers."""

import dataclasses
import itertools
from collections.abc import Sequence

import moocore
import numpy as np

import jaxmo as mo
from experiments.benchmarks import discrete
from experiments.benchmarks.race import CORES, race
from experiments.benchmarks.work import EPSILON, Fronts, Work
from experiments.pages import table

PEER_PACKAGES = (
    "genoxide",
    "pygmo",
    "pymoors",
    "pymoo",
    "evox",
    "torch",
    "jmetalpy",
    "platypus-opt",
    "moocore",
)
_HEADER = (
    "work",
    "library",
    "runs a second",
    "jaxmo is faster by",
    "hypervolume",
    "IGD",
    "runs",
    "first call (s)",
)
_DTLZ1 = {"problem": "dtlz1", "n_var": 7, "n_obj": 3, "max_evals": 40_000}
DTLZ2 = {"problem": "dtlz2", "n_var": 12, "n_obj": 3}
LARGE_ZDT1 = Work("NSGA2", "zdt1", pop_size=10_000, max_evals=200_000)
_NSGA2_PEERS = ("genoxide", "pygmo", "pymoors", "pymoo", "EvoX", "EvoX vmapped, compiled")


def quality(work: Work, fronts: Fronts) -> tuple[str, str]:
    """Median hypervolume at 1.1, and median IGD against 1,000 points."""
    if ref := discrete.REFERENCES.get(work.problem):
        return f"{np.median([moocore.hypervolume(f, ref=ref) for f in fronts]):.4g}", ""
    problem = mo.problems.get(work.problem.split()[-1], n_obj=work.n_obj)
    fronts, reference = [moocore.filter_dominated(f) for f in fronts[:100]], problem.pareto_front()
    volume = ""
    if work.n_obj <= 3:
        volume = f"{np.median([moocore.hypervolume(f, ref=1.1) for f in fronts]):.4f}"
    return volume, f"{np.median([moocore.igd(f, reference) for f in fronts]):.4f}"


def _rows(
    work: Work, peers: Sequence[str] = (), n_cores: int = 1, min_runs: int = 1
) -> list[tuple]:
    scores = race(work, ["jaxmo", *peers], n_cores, min_runs)
    label = str(work) if n_cores == 1 else f"{work}, {n_cores} cores"
    rows = [
        (
            label if name == "jaxmo" else "",
            name,
            f"{score.rate:.3g}",
            "" if name == "jaxmo" else f"{scores['jaxmo'].rate / score.rate:,.1f}",
            *quality(work, score.fronts),
            len(score.fronts),
            f"{score.first_call:.1f}",
        )
        for name, score in scores.items()
    ]
    print(*rows, sep="\n", flush=True)
    return rows


def runs() -> str:
    """The algorithms that genoxide has too, and the default beside its NSGA-II."""
    works = [
        Work("Portfolio", "zdt1"),
        Work("Portfolio", **DTLZ2),
        Work("NSGA2", "zdt1"),
        Work("NSGA2", **DTLZ2),
        LARGE_ZDT1,
        Work("SPEA2", "zdt1"),
        directed("NSGA3", DTLZ2),
        directed("MOEAD", DTLZ2),
        Work("SMSEMOA", "zdt1"),
        Work("NSGA2", "knapsack"),
        Work("NSGA2", "tour"),
    ]
    peers = {Work("NSGA2", "zdt1"): _NSGA2_PEERS}
    rows = (row for work in works for row in _rows(work, peers.get(work, ["genoxide"]), min_runs=6))
    return table(_HEADER, list(rows))


def nsga2() -> str:
    rows = _rows(Work("NSGA2", "zdt1"), _NSGA2_PEERS, min_runs=6)
    rows += _rows(Work("NSGA2", **DTLZ2), _NSGA2_PEERS, min_runs=6)
    return table(_HEADER, rows + _rows(Work("NSGA2", "moved zdt1"), ["pymoo"], min_runs=9))


def kinds() -> str:
    works = (Work("NSGA2", name) for name in discrete.REFERENCES)
    rows = [row for work in works for row in _rows(work, ["genoxide", "pymoo"], min_runs=7)]
    return table(_HEADER, rows)


def cores() -> str:
    return table(_HEADER, _rows(Work("NSGA2", "zdt1"), ["genoxide"], len(CORES)))


def large() -> str:
    """genoxide takes at most six objectives."""
    rows = _rows(Work("NSGA2", "dtlz2", 19, 10, 1000), ["pygmo", "pymoors", "pymoo"])
    return table(_HEADER, rows + _rows(LARGE_ZDT1, ["genoxide"]))


def swarms() -> str:
    usual, fine = (("epsilon", EPSILON),), (("epsilon", 0.0026), ("archive_size", 400))
    works = [
        Work("OMOPSO", "zdt1", settings=usual),
        Work("OMOPSO", "zdt3", settings=fine),
        Work("OMOPSO", "zdt4", 10, settings=usual),
        *(Work("SMPSO", problem) for problem in ("zdt1", "zdt2", "zdt3")),
        Work("SMPSO", "zdt4", 10),
    ]
    rows = []
    for work in works:
        peers = ["pygmo", "jMetalPy", "Platypus"] if work.problem == "zdt1" else ["jMetalPy"]
        rows += _rows(work, peers)
    return table(_HEADER, rows)


def others() -> str:
    rows = _rows(Work("SPEA2", "zdt1"), ["genoxide", "pymoors", "pymoo"])
    rows += _rows(Work("SPEA2", **DTLZ2), ["genoxide", "pymoo"])
    older_swarms = ("GridMOPSO", "SigmaMOPSO", "ClusterMOPSO", "MooreChapmanMOPSO")
    for name in (*older_swarms, "MOES", "PAES", "RandomSearch"):
        rows += _rows(Work(name, "zdt1"))
    return table(_HEADER, rows)


def directed(name: str, problem: dict, n_obj: int = 3, divisions: tuple[int, ...] = (12,)) -> Work:
    settings = ("crossover_rate", 1), ("crossover_eta", 20 if name == "MOEAD" else 30)
    work = Work(name, **problem, divisions=divisions, settings=settings)
    n = len(mo.pareto.simplex_lattice(n_obj, *divisions))
    return dataclasses.replace(
        work,
        n_obj=n_obj,
        n_var=work.n_var + n_obj - 3,
        pop_size=n + -n % 4 if name == "NSGA3" else n,
        max_evals=work.max_evals * (1 if n_obj == 3 else 3),
    )


def directions() -> str:
    rows = _rows(directed("NSGA3", _DTLZ1), ["genoxide", "pymoo"])
    rows += _rows(directed("NSGA3", DTLZ2), ["genoxide", "pymoors", "pymoo"])
    rows += _rows(directed("NSGA3", DTLZ2, 5, (6,)), ["genoxide", "pymoo"])
    rows += _rows(directed("NSGA3", DTLZ2, 10, (3, 2)), ["pymoo"])
    for name, problem in itertools.product(("RVEA", "MOEAD"), (_DTLZ1, DTLZ2)):
        rows += _rows(directed(name, problem), ["genoxide"] * (name == "MOEAD") + ["pymoo"])
    return table(_HEADER, rows)


def smsemoa() -> str:
    rows = _rows(Work("SMSEMOA", "zdt1"), ["genoxide"])
    return table(_HEADER, rows + _rows(Work("SMSEMOA", **DTLZ2), ["genoxide", "pymoo"]))


def baselines() -> str:
    """Platypus's IBEA, which has only the hypervolume indicator, gets a shorter run."""
    rows = []
    for sizes, aspirations in (
        ({"problem": "zdt1"}, ((0.2, 0.4), (0.7, 0.1))),
        (DTLZ2, ((0.2, 0.4, 0.7), (0.7, 0.4, 0.2))),
    ):
        aims = (("aspirations", aspirations),)
        rows += _rows(Work("GDE3", **sizes), ["pymoo"], min_runs=3)
        rows += _rows(Work("MOEADDE", **sizes), ["pygmo"])
        rows += _rows(Work("AGEMOEA2", **sizes), ["pymoo"], min_runs=3)
        rows += _rows(Work("RNSGA2", **sizes, settings=aims), ["pymoo"])
        rows += _rows(Work("IBEA", **sizes, max_evals=5_000), ["Platypus"])
    return table(_HEADER, rows)


def portfolio() -> str:
    """Beside genoxide's NSGA-II, on all of ZDT and DTLZ."""
    names = [name for name in mo.problems.names() if name.startswith(("zdt", "dtlz"))]
    works = (Work("Portfolio", p.name, p.n_var, p.n_obj) for p in map(mo.problems.get, names))
    scores = {work.problem: race(work, ["jaxmo", "genoxide"]) for work in works}
    ratios = {name: each["jaxmo"].rate / each["genoxide"].rate for name, each in scores.items()}
    least, most = min(ratios, key=ratios.get), max(ratios, key=ratios.get)
    mean = np.exp(np.log(list(ratios.values())).mean())
    return (
        f"Over the {len(ratios)} ZDT and DTLZ problems Portfolio makes {mean:.1f} times as many "
        f"runs as genoxide's NSGA-II (geometric mean), from {ratios[least]:.1f} on "
        f"{least.upper()} to {ratios[most]:.1f} on {most.upper()}."
    )
