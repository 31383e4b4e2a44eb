"""Coello Coello and Salazar Lechuga (2002): the grid MOPSO beside NSGA-II and PAES."""

import numpy as np

import jaxmo as mo
from experiments.pages import grid, table
from experiments.papers.common import Paper, cell, claim, claims, is_lower, main, with_interval

BUDGETS = {"coello1": 4000, "coello2": 1200, "coello3": 3200}
ALGORITHMS = {
    "NSGA-II": mo.NSGA2(pop_size=200, crossover_rate=0.8),
    "PAES": mo.PAES(),
    "MOPSO": mo.GridMOPSO(),
}
SIZES = {"pop_size": [20, 40, 80], "archive_size": [50, 200]}
NUMBERS = {"divisions": [5, 15, 30, 50], "inertia": [0.1, 0.4, 0.7, 0.9]}


def m1_star(f: np.ndarray, mask: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return mo.indicators.m1_star(f, reference, mask=mask)


def reproduce(paper: Paper) -> None:
    problems = paper.some(list(BUDGETS))
    common = {
        "problems": problems,
        "max_evals": lambda p: BUDGETS[p.name],
        "indicators": ["hypervolume"],
    }
    algorithms = {name: ALGORITHMS[name] for name in paper.some(list(ALGORITHMS)[::-1])}
    results = paper.run("main", algorithms=algorithms, seeds=4 if paper.quick else 200, **common)
    results.add_indicator("M1*", m1_star)
    rows, level, faster = [], {}, {}
    figure, axes = grid(len(problems), len(algorithms))
    for problem, row in zip(problems, axes, strict=True):
        printed = paper.published[problem]
        for name, ax in zip(algorithms, row, strict=True):
            i, ours = list(ALGORITHMS).index(name), cell(results, problem, name, "M1*")
            mean, std = printed["m1_star"]["mean"][i], printed["m1_star"]["std"][i]
            rows.append(
                (
                    problem,
                    name,
                    f"{mean:.3g}",
                    with_interval(ours, np.mean),
                    paper.judge(ours.mean(), mean),
                    f"{std:.3g}",
                    f"{ours.std(ddof=1):.3g}",
                    f"{np.median(ours):.3g}",
                    printed["time_seconds"]["mean"][i],
                    f"{results.seconds[problem, name]:.2g}",
                )
            )
            run = results.front(problem, name, int(np.argsort(ours)[len(ours) // 2]))
            mo.plot.front(run, true_front=results.reference(problem), ax=ax).set_title(
                f"{name}, {problem}"
            )
            if name != "MOPSO":
                level[f"{name} on {problem}"] = not is_lower(
                    2 * ours, cell(results, problem, "MOPSO", "M1*")
                )
                faster[f"{name} on {problem}"] = bool(
                    results.seconds[problem, "MOPSO"] < results.seconds[problem, name]
                )
    paper.draw("fronts", figure)
    header = (
        "problem",
        "algorithm",
        "mean M1*, paper",
        "ours",
        "",
        "deviation, paper",
        "ours",
        "our median",
        "seconds, paper",
        "ours",
    )
    paper.write("results", table(header, rows), paper.tally_line())
    verdicts = [
        claim("MOPSO is competitive: no rival's M1* is clearly below half of its own", level),
        claim("MOPSO takes less time than both rivals", faster),
    ]
    paper.write("claims", claims(verdicts))

    variants = mo.sweep(mo.GridMOPSO(), **NUMBERS, **({} if paper.quick else SIZES))
    swept = paper.run("sensitivity", algorithms=variants, seeds=2 if paper.quick else 50, **common)
    shares = swept.sensitivity().frame["share"].droplevel("class").unstack(sort=False)
    paper.write(
        "sensitivity",
        table(
            ("problem", *shares.columns),
            ((p, *(f"{s:.1%}" for s in row)) for p, row in shares.iterrows()),
        ),
    )
    figure, axes = grid(len(problems), 4, height=2.3)
    for problem, row in zip(problems, axes, strict=True):
        for setting, ax in zip(SIZES | NUMBERS, row, strict=True):
            mo.plot.marginal(
                swept.select(problems=problem).table, setting, "hypervolume", ax=ax
            ).set_title(problem)
    paper.draw("sensitivity", figure)


if __name__ == "__main__":
    main("coello_lechuga", reproduce)
