"""Coello Coello and Salazar Lechuga (2002): the grid MOPSO beside NSGA-II and PAES."""

import numpy as np

import jaxmo as mo
from experiments.pages import grid, table
from experiments.papers import common
from experiments.papers.common import Cases, Paper, claim, is_lower, with_interval

BUDGETS = {"coello1": 4000, "coello2": 1200, "coello3": 3200}
ALGORITHMS = {
    "MOPSO": mo.GridMOPSO(),
    "NSGA-II": mo.NSGA2(pop_size=200, crossover_rate=0.8),
    "PAES": mo.PAES(),
    "Portfolio": mo.Portfolio(),
}
SIZES = {"pop_size": [20, 40, 80], "archive_size": [50, 200]}
NUMBERS = {
    "divisions": [5, 30],
    "inertia": [0.1, 0.4, 0.7, 0.9],
    "cognitive": [0.5, 1, 2],
    "social": [0.5, 1, 2],
}
COARSE, USUAL, DENSE = 100, 1000, 30_000  # points of a reference front


def study(paper: Paper, part: str, algorithms: object, seeds: int) -> mo.StudyResults:
    return paper.study(
        part,
        problems=paper.some(BUDGETS),
        algorithms=algorithms,
        seeds=3 if paper.quick else seeds,
        max_evals=lambda problem: BUDGETS[problem.name],
        indicators=["hypervolume"],
    )


def comparison(paper: Paper) -> None:
    results = study(paper, "main", dict(paper.some(ALGORITHMS.items())), 200)
    rows, records, floors = [], [], []
    level: Cases = {}
    faster: Cases = {}
    figure, axes = grid(len(results.problems), len(results.algorithms), height=2.3)
    for problem, row in zip(results.problems, axes, strict=True):
        true = {n: mo.problems.get(problem).pareto_front(n) for n in (COARSE, USUAL, DENSE)}
        floor = {n: float(mo.indicators.m1_star(true[DENSE], true[n])) for n in (COARSE, USUAL)}
        floors.append(f"{floor[USUAL]:.2g} on `{problem}`")
        exact = {}
        for name, ax in zip(results.algorithms, row, strict=True):
            f, seconds = results.fronts(problem, name), results.seconds[problem, name]
            ours, exact[name] = (
                np.asarray(mo.indicators.m1_star(f, true[n])) for n in (USUAL, DENSE)
            )
            record = {"problem": problem, "algorithm": name, "mean": ours.mean()}
            record |= {"std": ours.std(ddof=1), "median": np.median(ours), "seconds": seconds}
            record |= {"mean, dense reference": exact[name].mean()}
            mean, verdict = "", ""
            if name != "Portfolio":
                i, printed = paper.published["algorithms"].index(name), paper.published[problem]
                mean, std = (printed["m1_star"][word][i] for word in ("mean", "std"))
                verdict = common.judged(ours, mean, np.mean)
                if verdict == "differs: lower" and mean < floor[COARSE]:
                    verdict = "cannot be told: spacing"
                record |= {"mean, paper": mean, "std, paper": std, "verdict": verdict}
                record |= {"seconds, paper": printed["time_seconds"]["mean"][i]}
            if name in ("NSGA-II", "PAES"):
                level[f"{name} on {problem}"] = not is_lower(2 * exact[name], exact["MOPSO"])
                faster[f"{name} on {problem}"] = bool(results.seconds[problem, "MOPSO"] < seconds)
            records.append(record)
            cells = with_interval(ours, np.mean), verdict, f"{exact[name].mean():.2g}"
            rows.append((problem, name, mean and f"{mean:.3g}", *cells))
            run = results.front(problem, name, int(np.argsort(ours)[len(ours) // 2]))
            mo.plot.front(run, true_front=true[USUAL], ax=ax).set_title(f"{name}, {problem}")
    paper.draw("fronts", figure)
    paper.write_csv(records)
    header = "problem", "algorithm", "mean M1*, paper", "ours", "verdict", "ours, dense reference"
    paper.write(
        "results",
        table(header, rows),
        common.tally([record["verdict"] for record in records if "verdict" in record])
        + f" Points exactly on the front score {', '.join(floors)}.",
    )
    verdicts = [
        claim("MOPSO is competitive: no rival's M1* is clearly below half of its own", level),
        claim("MOPSO takes less time than both rivals", faster),
    ]
    paper.write("claims", common.claims(verdicts))


def sensitivity(paper: Paper) -> None:
    settings = dict(paper.some((NUMBERS | SIZES).items(), 2))
    swept = study(paper, "sensitivity", mo.sweep(mo.GridMOPSO(), **settings), 20)
    shares = swept.sensitivity().frame["share"].droplevel("class").unstack(sort=False)
    rows = ((problem, *(f"{share:.1%}" for share in row)) for problem, row in shares.iterrows())
    paper.write("sensitivity", table(("problem", *shares.columns), rows))
    figure, axes = grid(len(swept.problems), len(settings), width=2.3, height=2)
    for problem, row in zip(swept.problems, axes, strict=True):
        runs = swept.select(problems=problem).table
        for setting, ax in zip(settings, row, strict=True):
            mo.plot.marginal(runs, setting, "hypervolume", ax=ax).set_title(problem)
    paper.draw("sensitivity", figure)


def reproduce(paper: Paper) -> None:
    comparison(paper)
    sensitivity(paper)
    swarms = {"MOPSO": mo.GridMOPSO(), "MOPSO with mutation": mo.GridMOPSO(mutation_rate=0.5)}
    paper.write("later", common.constrained(paper, swarms | {"NSGA-II": ALGORITHMS["NSGA-II"]}))


if __name__ == "__main__":
    common.main("coello_lechuga", reproduce)
