"""Yang, Shao and Luo (2005): the (mu, lambda) strategy beside SPEA2."""

import numpy as np
import pandas as pd

import jaxmo as mo
from experiments.pages import grid, table
from experiments.papers.common import Paper, cell, claim, claims, is_lower, main, with_interval

PROBLEMS = {"T1": "zdt1", "T2": "zdt2", "T3": "zdt3"}
MOES = mo.MOES(shared_rate=0.1581, own_rate=0.3344, normalize=False)
SPEA2 = mo.SPEA2(pop_size=80, archive_size=30, n_offspring=20, crossover_rate=0.7, normalize=False)
# Evaluations at the paper's 10,000 generations; the third entry is given as many as SPEA2.
BUDGETS = {"MOES": 1_200_020, "SPEA2": 200_080, "MOES, equal budget": 200_080}
SCORES = {
    "GD": lambda f, mask, ref: mo.indicators.gd(f, ref, mask=mask, convention="root_sum_squares"),
    "mean distance": lambda f, mask, ref: mo.indicators.gd(f, ref, mask=mask),
    "spacing": lambda f, mask, _: mo.indicators.spacing(f, mask=mask),
}


def reproduce(paper: Paper) -> None:
    problems = dict(paper.some(list(PROBLEMS.items())))
    algorithms = {name: SPEA2 if name == "SPEA2" else MOES for name in BUDGETS}
    results = paper.run(
        "main",
        problems=problems,
        algorithms=algorithms,
        seeds=3 if paper.quick else 50,
        max_evals={name: 1_000 if paper.quick else budget for name, budget in BUDGETS.items()},
        indicators=["hypervolume"],
        reference_size=100 if paper.quick else 20_000,
    )
    for name, score in SCORES.items():
        results.add_indicator(name, score)
    rows, covering, covered = [], {}, {}
    boxes, box_axes = grid(len(problems), 3, width=4.3, height=2.2)
    fronts, front_axes = grid(1, len(problems) + 1, width=3.6, height=3.2)
    for problem, axes, front_ax in zip(problems, box_axes, front_axes[0], strict=False):
        runs = {name: results.fronts(problem, name) for name in algorithms}
        coverage = {}
        for name in algorithms:
            row = [
                with_interval(cell(results, problem, name, s))
                for s in (*SCORES, "hypervolume", "front_size")
            ]
            if name != "SPEA2":
                covering[problem, name] = np.asarray(
                    mo.indicators.coverage(runs[name], runs["SPEA2"])
                )
                covered[problem, name] = np.asarray(
                    mo.indicators.coverage(runs["SPEA2"], runs[name])
                )
                coverage |= {
                    f"C({name}; SPEA2)": covering[problem, name],
                    f"C(SPEA2; {name})": covered[problem, name],
                }
            rows.append(
                (
                    problem,
                    name,
                    *row,
                    *(
                        with_interval(c[problem, name]) if name != "SPEA2" else ""
                        for c in (covering, covered)
                    ),
                )
            )
        for score, ax in zip(("GD", "spacing"), axes, strict=False):
            mo.plot.boxes(results.select(problems=problem).table, score, ax=ax).set(
                title=problem, xscale="log" if score == "GD" else "linear"
            )
        mo.plot.boxes(
            pd.DataFrame(coverage).melt(var_name="pair", value_name="coverage"),
            "coverage",
            by="pair",
            ax=axes[2],
        )
        pooled = {name: mo.indicators.merged_front(runs[name]) for name in ("MOES", "SPEA2")}
        mo.plot.front(pooled, ax=front_ax).set_title(problem)
    mo.plot.front(pooled, ax=front_axes[0, -1]).set(
        title="the last piece, enlarged", xlim=(0.81, 0.87), ylim=(-0.8, -0.4)
    )
    paper.draw("boxes", boxes)
    paper.draw("fronts", fronts)
    paper.write(
        "results",
        table(
            (
                "problem",
                "algorithm",
                *SCORES,
                "hypervolume",
                "front size",
                "covers SPEA2",
                "is covered",
            ),
            rows,
        ),
    )

    verdicts = []
    for name, when in (
        ("MOES", "At 10,000 generations"),
        ("MOES, equal budget", "At equal evaluations"),
    ):
        for score in ("GD", "spacing"):
            cases = {
                p: is_lower(*(cell(results, p, a, score) for a in (name, "SPEA2")))
                for p in problems
            }
            verdicts.append(claim(f"{when}, MOES has a lower {score} than SPEA2", cases))
        cases = {p: is_lower(covered[p, name], covering[p, name]) for p in problems}
        verdicts.append(claim(f"{when}, it covers more of SPEA2 than the reverse", cases))
    cases = {p: bool(np.median(covered[p, "MOES"]) == 0) for p in problems}
    paper.write(
        "claims",
        claims([*verdicts, claim("SPEA2 covers none of its points, in the median run", cases)]),
    )


if __name__ == "__main__":
    main("yang_shao_luo", reproduce)
