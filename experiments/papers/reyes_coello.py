"""Reyes Sierra and Coello Coello (2004): OMOPSO beside five others, also on shifted problems."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import moocore
import numpy as np

import jaxmo as mo
from experiments.pages import grid, table
from experiments.papers import common, reyes_fronts
from experiments.papers.common import Cases, Paper, all_of, claim, is_lower
from experiments.papers.reyes_fronts import NAMES, ZDT4_FROM_0, ZDT4_OFF_CENTRE, family, igd

EPSILON = {"zdt3": 0.0026, "dtlz2": 0.066, "dtlz4": 0.059, "dtlz7": 0.05}  # else 0.0075
STATISTICS = {
    "best": np.min,
    "median": np.median,
    "worst": np.max,
    "mean": np.mean,
    "std": functools.partial(np.std, ddof=1),
}
GENETIC, SWARMS = ("NSGA-II", "SPEA2"), ("MOPSO", "sMOPSO", "cMOPSO")
SIX, DEFAULTS = ("OMOPSO", *GENETIC, *SWARMS), ("sMOPSO, default", "cMOPSO, default")
ALMOST_BETTER_THAN = {
    "zdt1": ("MOPSO", "cMOPSO"),
    "zdt2": (*GENETIC, "cMOPSO"),
    "zdt3": ("MOPSO", "cMOPSO"),
    "zdt4": GENETIC,
}
POOLED, N_SEEDS = 20, 100
VARIANTS: dict[str, dict[str, Any]] = {
    "no mutation": {"mutation_rate": 0},
    "mutation rate 0.3": {"mutation_rate": 0.3},
    "uniform mutation, window 0.1": {"mutation_width": 0.1},
    "uniform mutation, window 2": {"mutation_width": 2},
    "non-uniform mutation, decay 5": {"mutation_decay": 5},
    "inertia 0 to 0.1": {"inertia_min": 0, "inertia_max": 0.1},
    "inertia 0.5 to 0.9": {"inertia_min": 0.5, "inertia_max": 0.9},
    "learning factors 1 to 1.5": {"learning_min": 1, "learning_max": 1.5},
    "learning factors 2 to 2.5": {"learning_min": 2, "learning_max": 2.5},
    "draws for each variable": {"draw_per": "variable"},
    "`keep_extremes=True`": {"keep_extremes": True},
    "`target_size=100`": {"target_size": 100},
}
VARIED_ON = "zdt1", "zdt3", "zdt1 shifted", "zdt3 shifted", "dtlz2", "dtlz7 shifted"


def algorithm(name: str, label: str) -> mo.Algorithm:
    problem = family(label)
    sigma = mo.SigmaMOPSO(turbulence=0.05 if problem == "zdt4" else 0.01, normalize=False)
    return {
        "OMOPSO": mo.OMOPSO(epsilon=EPSILON.get(problem, 0.0075)),
        "NSGA-II": mo.NSGA2(crossover_rate=1),
        "SPEA2": mo.SPEA2(crossover_rate=1, normalize=False),
        "MOPSO": mo.GridMOPSO(pop_size=100, archive_size=100, mutation_rate=0.5),
        "sMOPSO": sigma.replace(
            replace_best="if_dominated", at_bound="stop", displacement="rescale"
        ),
        "cMOPSO": mo.ClusterMOPSO(draw_per="variable"),
        "sMOPSO, default": sigma,
        "cMOPSO, default": mo.ClusterMOPSO(),
        "Portfolio": mo.Portfolio(),
        "SMPSO": mo.SMPSO(),
    }[name]


class Runs:
    """Fronts and their IGD, by the labels of problem and algorithm."""

    def __init__(self, paper: Paper) -> None:
        self.paper, self.problems = paper, paper.some(NAMES)
        self.igd = functools.cache(lambda label, name: igd(self.fronts(label, name), label))

    def of(self, label: str, chosen: mo.Algorithm, **options: Any) -> dict[str, np.ndarray]:
        seeds, max_evals = (POOLED, 400) if self.paper.quick else (N_SEEDS, 20_000)
        with jax.enable_x64(family(label) == "dtlz4"):
            problem = reyes_fronts.problems()[label]
            return self.paper.runs(problem, chosen, seeds=seeds, max_evals=max_evals, **options)

    def fronts(self, label: str, name: str) -> np.ndarray:
        return self.of(label, algorithm(name, label))["f"]

    def pools(self, label: str, name: str) -> list[np.ndarray]:
        """The merged fronts of each 20 runs."""
        f = self.fronts(label, name).astype(float)
        pools = f.reshape(len(f) // POOLED, -1, f.shape[-1])
        return [moocore.filter_dominated(pool[np.isfinite(pool).all(1)]) for pool in pools]

    def coverage(self, label: str, a: str, b: str) -> np.ndarray:
        pairs = zip(self.pools(label, a), self.pools(label, b), strict=True)
        return np.array(
            [
                1 - moocore.is_nondominated(np.r_[p, q], keep_weakly=True)[len(p) :].mean()
                for p, q in pairs
            ]
        )

    def printed(self, label: str, name: str, word: str = "median") -> float:
        return self.paper.published[family(label)]["igd"][word][SIX.index(name.split(",")[0])]

    def verdict(self, label: str, name: str, word: str = "median") -> str:
        return common.judged(
            self.igd(label, name), self.printed(label, name, word), STATISTICS[word]
        )


def origin_volume_difference(a: np.ndarray, b: np.ndarray) -> float:
    """The paper's measure: how the volume under b's front changes when a is merged into it."""
    volume = functools.partial(moocore.hypervolume, ref=0, maximise=True)
    return round(volume(moocore.filter_dominated(np.r_[a, b])) - volume(b), 12)


def all_cells(runs: Runs, problem: str) -> Iterator[dict[str, Any]]:
    """Those of the paper's two tables on a problem."""
    printed = runs.paper.published[problem]
    for i, name in enumerate(SIX):
        f, at = runs.fronts(problem, name), {"problem": problem, "algorithm": name}
        counts = reyes_fronts.success_count(f, problem)
        counts = 100 * counts / np.isfinite(f[..., 0]).sum(1) if name == "cMOPSO" else counts
        for word, statistic in STATISTICS.items():
            cell = {"paper": printed["igd"][word][i], "ours": statistic(runs.igd(problem, name))}
            if word in ("median", "mean"):
                cell["verdict"] = runs.verdict(problem, name, word)
            yield at | {"measure": f"IGD {word}"} | cell
            ours = {"best": np.max, "worst": np.min}.get(word, statistic)(counts)
            yield at | {"measure": f"SCC {word}", "paper": printed["scc"][word][i], "ours": ours}
        for j, other in enumerate(SIX):
            pools = (runs.pools(problem, each)[0] for each in (name, other))
            for measure, ours in (
                ("coverage", runs.coverage(problem, name, other)[0]),
                ("hypervolume_difference", origin_volume_difference(*pools)),
            ):
                cell = {"paper": printed[measure][name][j], "ours": ours}
                yield at | {"measure": f"{measure} of {other}"} | cell


def verdicts(runs: Runs) -> str:
    shifted = [f"{problem} shifted" for problem in runs.problems]

    def beats(labels: list[str], rivals: tuple[str, ...], slack: float = 1) -> Cases:
        return {
            p: all_of(is_lower(runs.igd(p, "OMOPSO"), slack * runs.igd(p, a)) for a in rivals)
            for p in labels
        }

    def in_every_pool(holds: np.ndarray) -> bool | None:
        return bool(holds[0]) if holds.min() == holds.max() else None

    def both_ways(problem: str, rival: str) -> tuple[np.ndarray, np.ndarray]:
        return runs.coverage(problem, "OMOPSO", rival), runs.coverage(problem, rival, "OMOPSO")

    relatively, almost = {}, {}
    for p in runs.problems:
        printed = runs.paper.published[p]["coverage"]
        for i, rival in list(enumerate(SIX))[1:]:
            ahead, behind = both_ways(p, rival)
            if printed["OMOPSO"][i] > printed[rival][0]:
                relatively[f"{rival} on {p}"] = in_every_pool(ahead > behind)
            if rival in ALMOST_BETTER_THAN.get(p, ()):
                almost[f"{rival} on {p}"] = in_every_pool((ahead > 0.9) & (behind == 0))
    of_published = {
        p: bool(np.median(runs.igd(p, "OMOPSO")) < min(runs.printed(p, a) for a in SWARMS))
        for p in runs.problems
    }

    def solves(label: str) -> Cases:
        if runs.paper.quick:
            return {}
        return {label: bool(np.median(runs.igd(label, "OMOPSO")) < 0.01)}

    first, second = "OMOPSO beats the three other swarms on most problems", "Beyond the paper: "
    return common.claims(
        [
            claim(first, beats(runs.problems, SWARMS), most=True),
            claim(
                "… with ours at their defaults", beats(runs.problems, ("MOPSO", *DEFAULTS)), True
            ),
            claim("… against their published medians", of_published, most=True),
            claim(
                "It is competitive with NSGA-II and SPEA2: within twice their IGD on most problems",
                beats(runs.problems, GENETIC, 2),
                most=True,
            ),
            claim(
                "It finds ZDT4's front (median IGD below 0.01) in the stated box", solves("zdt4")
            ),
            claim("… with a lower bound of 0", solves(ZDT4_FROM_0)),
            claim(
                "It is *relatively* better (covers more) where the paper's tables say so",
                relatively,
            ),
            claim(
                "It is *almost* better (covers 90%, and is not covered) where it says so", almost
            ),
            claim(f"{second}it beats the swarms when shifted", beats(shifted, SWARMS), most=True),
            claim(f"{second}it is competitive when shifted", beats(shifted, GENETIC, 2), most=True),
        ]
    )


def igd_table(runs: Runs) -> str:
    marks = {"matches": "", "differs: lower": " ↓", "differs: higher": " ↑", "cannot be told": " ?"}

    def cell(p: str, name: str) -> str:
        ours = f"{np.median(runs.igd(p, name)):.2g}"
        if name == "Portfolio":
            return ours
        return f"{runs.printed(p, name):.2g} / {ours}{marks[runs.verdict(p, name)]}"

    rows = [(a, *(cell(p, a) for p in runs.problems)) for a in (*SIX, *DEFAULTS, "Portfolio")]
    tally = common.tally([runs.verdict(p, name) for p in runs.problems for name in SIX])
    return table(("paper / ours", *runs.problems), rows) + f"\n\n{tally}"


def zdt4_table(runs: Runs) -> str:
    def cell(label: str, name: str) -> str:
        values, f = runs.igd(label, name), runs.fronts(label, name)
        count = np.median(reyes_fronts.success_count(f, label))
        return f"{np.median(values):.2g}, {count:g}, {np.mean(values < 0.01):.0%}"

    labels = "zdt4", ZDT4_FROM_0, ZDT4_OFF_CENTRE
    rows = [(a, *(cell(p, a) for p in labels)) for a in ("OMOPSO", "SMPSO", "NSGA-II", "Portfolio")]
    return table(("median IGD, median SCC, runs solved", "[-5, 5]", "[0, 5]", "[-4, 6]"), rows)


def variants_table(runs: Runs) -> str:
    labels = runs.paper.some(VARIED_ON)

    def cell(label: str, settings: dict[str, Any], **options: Any) -> str:
        found = runs.of(label, algorithm("OMOPSO", label).replace(**settings), **options)
        own, usual = igd(found["f"], label), runs.igd(label, "OMOPSO")
        ratio = f"{np.median(own) / np.median(usual):.2f}"
        ratio = f"({ratio})" if is_lower(own, usual) is None else ratio
        return ratio + (f" after {np.median(found['n_evals']):,.0f}" if options else "")

    rows = [(a, *(cell(p, s) for p in labels)) for a, s in runs.paper.some(VARIANTS.items())]
    if not runs.paper.quick:
        rows.append(("`stall_evals=2000`", *(cell(p, {}, stall_evals=2000) for p in labels)))
    return table(("IGD over OMOPSO's", *labels), rows)


def draw_fronts(runs: Runs) -> None:
    names = runs.paper.some(SIX)
    figure, axes = grid(len(runs.problems), len(names), 2.1, 1.8, three_d=lambda row: row >= 4)
    for problem, row in zip(runs.problems, axes, strict=True):
        for name, ax in zip(names, row, strict=True):
            true = reyes_fronts.problems()[problem].pareto_front(300)
            mo.plot.front({"": runs.pools(problem, name)[0]}, true_front=true, ax=ax)
            ax.get_legend().remove()
            ax.set(title=f"{name}, {problem}", xlabel="", ylabel="")
    runs.paper.draw("fronts", figure)


def reproduce(paper: Paper) -> None:
    runs = Runs(paper)
    paper.write("igd", igd_table(runs))
    if not paper.quick:
        paper.write("zdt4", zdt4_table(runs))
    rows = [
        (a, *(f"{np.median(runs.igd(f'{p} shifted', a)):.2g}" for p in runs.problems))
        for a in (*SIX, "Portfolio")
    ]
    paper.write("shifted", table(("median IGD, shifted", *runs.problems), rows))
    paper.write("claims", verdicts(runs))
    paper.write("later", variants_table(runs))
    paper.write_csv(cell for problem in runs.problems for cell in all_cells(runs, problem))
    draw_fronts(runs)


if __name__ == "__main__":
    common.main("reyes_coello", reproduce)
