"""Reyes Sierra and Coello Coello (2004): OMOPSO beside five others, also on shifted problems."""

import functools
from typing import Any

import jax
import numpy as np

import jaxmo as mo
from experiments.pages import folded, grid, table
from experiments.papers.common import Paper, cell, claim, claims, is_lower, main, with_interval

EPSILON = {
    "zdt1": 0.0075,
    "zdt2": 0.0075,
    "zdt3": 0.0026,
    "zdt4": 0.0075,
    "dtlz2": 0.066,
    "dtlz4": 0.059,
    "dtlz7": 0.05,
}
REFERENCE_SIZE = {"dtlz2": 1000, "dtlz4": 1000, "dtlz7": 676}  # and 100 for the ZDT problems
STATISTICS = {
    "best": np.min,
    "median": np.median,
    "worst": np.max,
    "mean": np.mean,
    "std": functools.partial(np.std, ddof=1),
}
SWARMS, GENETIC = ("MOPSO", "sMOPSO", "cMOPSO"), ("NSGA-II", "SPEA2")


def algorithms(problem: str) -> dict[str, mo.Algorithm]:
    return {
        "OMOPSO": mo.OMOPSO(epsilon=EPSILON[problem]),
        "NSGA-II": mo.NSGA2(crossover_rate=1),
        "SPEA2": mo.SPEA2(crossover_rate=1, normalize=False),
        "MOPSO": mo.GridMOPSO(pop_size=100, archive_size=100, mutation_rate=0.5),
        "sMOPSO": mo.SigmaMOPSO(turbulence=0.05 if problem == "zdt4" else 0.01, normalize=False),
        "cMOPSO": mo.ClusterMOPSO(),
    }


def study(paper: Paper, name: str, shifted: bool) -> mo.StudyResults:
    with jax.enable_x64(name == "dtlz4"):
        problem = mo.problems.get(name, **({"shift_seed": 0} if shifted else {}))
        results = paper.run(
            f"{name}_shifted" if shifted else name,
            problems={name: problem},
            algorithms=dict(paper.some(list(algorithms(name).items()))),
            seeds=3 if paper.quick else 200,
            max_evals=2_000 if paper.quick else 20_000,
            indicators=["hypervolume"],
            reference_size=REFERENCE_SIZE.get(name, 100),
        )
    igd = functools.partial(mo.indicators.igd, convention="root_sum_squares")
    results.add_indicator("igd", lambda f, mask, reference: igd(f, reference, mask=mask))
    if not shifted:
        size, tolerance = (3_000, 0.001) if problem.n_obj == 2 else (30_000, 0.01)
        count = functools.partial(
            mo.indicators.success_count, reference=problem.pareto_front(size), tolerance=tolerance
        )
        results.add_indicator("scc", lambda f, mask, _: count(f, mask=mask), larger_is_better=True)
    return results


def origin_volume_difference(a: np.ndarray, b: np.ndarray) -> float:
    """The paper's measure: how the volume under b's front changes when a is merged into it."""
    volume = functools.partial(mo.indicators.hypervolume, ref=0, maximize=True)
    both = np.concatenate([a, b], axis=1)
    change = volume(both, mask=mo.pareto.is_nondominated(both)) - volume(b)
    return float(change[0]) if abs(change[0]) > 1e-12 else 0.0


def tables(paper: Paper, results: mo.StudyResults, problem: str) -> str:
    names, printed, unary = results.algorithms, paper.published[problem], []
    for metric in ("scc", "igd"):
        values = [cell(results, problem, name, metric) for name in names]
        if metric == "scc" and "cMOPSO" in names:
            values[-1] = 100 * values[-1] / cell(results, problem, "cMOPSO", "front_size")
        statistics = STATISTICS | ({"best": np.max, "worst": np.min} if metric == "scc" else {})
        for word, statistic in statistics.items():
            pairs = zip(printed[metric][word], values, strict=False)
            cells = (f"{theirs:g} / {statistic(ours):.3g}" for theirs, ours in pairs)
            unary.append((f"{metric.upper()} {word}", *cells))
    parts = [table(("paper / ours", *names), unary)]
    first_runs = results.select(seeds=range(20))
    binary: Any = {
        "coverage": ("coverage", {"strict": True}),
        "hypervolume_difference": (origin_volume_difference, {}),
    }
    for metric, (indicator, options) in binary.items():
        matrix = first_runs.pairwise(problem, indicator, pooled=True, **options).frame
        rows = []
        for a in names:
            pairs = zip(printed[metric][a], matrix.loc[a], strict=False)
            rows.append((a, *(f"{theirs:.2g} / {ours:.2g}" for theirs, ours in pairs)))
        parts.append(table((metric.replace("_", " "), *names), rows))
    return folded(problem, *parts)


def draw_fronts(paper: Paper, name: str, studies: dict[str, mo.StudyResults]) -> None:
    names = next(iter(studies.values())).algorithms
    figure, axes = grid(
        len(studies), len(names), width=2.3, height=2.1, three_d=lambda row: row >= 4
    )
    for (problem, results), row in zip(studies.items(), axes, strict=True):
        for algorithm, ax in zip(names, row, strict=True):
            pooled = mo.indicators.merged_front(results.fronts(problem, algorithm)[:20])
            mo.plot.front({"": pooled}, true_front=results.reference(problem), ax=ax)
            ax.get_legend().remove()
            ax.set(title=f"{algorithm}, {problem}", xlabel="", ylabel="")
    paper.draw(name, figure)


def reproduce(paper: Paper) -> None:
    problems = paper.some(list(EPSILON))
    plain = {name: study(paper, name, False) for name in problems}
    shifted = plain if paper.quick else {name: study(paper, name, True) for name in problems}
    names, rows = plain["zdt1"].algorithms, []
    for problem, results in plain.items():
        for i, name in enumerate(names):
            row, ours = [problem, name], cell(results, problem, name, "igd")
            for word in ("median", "mean"):
                theirs, statistic = paper.published[problem]["igd"][word][i], STATISTICS[word]
                row += [
                    f"{theirs:g}",
                    with_interval(ours, statistic),
                    paper.judge(statistic(ours), theirs),
                ]
            rows.append(row)
    header = ("problem", "algorithm", "median, paper", "ours", "", "mean, paper", "ours", "")
    paper.write("igd", table(header, rows), paper.tally_line())
    paper.write("tables", *(tables(paper, results, problem) for problem, results in plain.items()))
    rows = [
        [p, *(with_interval(cell(results, p, name, "igd")) for name in names)]
        for p, results in shifted.items()
    ]
    paper.write("shifted", table(("median IGD", *names), rows))
    draw_fronts(paper, "fronts", plain)

    def beats(
        studies: dict[str, mo.StudyResults], rivals: tuple[str, ...], slack: float = 1
    ) -> dict[str, bool | None]:
        cases: dict[str, bool | None] = {}
        for p, results in studies.items():
            own = cell(results, p, "OMOPSO", "igd")
            tests = [
                is_lower(own, slack * cell(results, p, name, "igd"))
                for name in rivals
                if name in names
            ]
            cases[p] = False if False in tests else None if None in tests or not tests else True
        return cases

    solved: dict[str, bool | None] = {"zdt4": None}
    if "zdt4" in plain:
        solved["zdt4"] = bool(np.median(cell(plain["zdt4"], "zdt4", "OMOPSO", "igd")) < 0.01)
    verdicts = [
        claim(
            "OMOPSO beats the three other swarms, on most problems", beats(plain, SWARMS), most=True
        ),
        claim(
            "It is competitive with NSGA-II and SPEA2: within twice their IGD on most problems",
            beats(plain, GENETIC, 2),
            most=True,
        ),
        claim("It finds ZDT4's front (median IGD below 0.01)", solved),
        claim(
            "Not in the paper: the first claim on shifted problems",
            beats(shifted, SWARMS),
            most=True,
        ),
        claim(
            "Not in the paper: the second claim on shifted problems",
            beats(shifted, GENETIC, 2),
            most=True,
        ),
    ]
    paper.write("claims", claims(verdicts))


if __name__ == "__main__":
    main("reyes_coello", reproduce)
