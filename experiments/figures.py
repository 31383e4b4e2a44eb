"""The pictures of algorithms and problems in the docs: `python -m experiments.figures`."""

import warnings

import jaxmo as mo
from experiments.pages import DOCS, as_shown, grid, save
from jaxmo.algorithms import FOR_CHEAP_FUNCTIONS

# Where it is not ZDT1 with 20,000 evaluations. Several are from the algorithm's own paper.
SHOWN_ON = {
    "gridmopso": {"coello1": 4_000, "coello2": 1_200, "coello3": 3_200},
    "ccmo": {"mw11": 20_000},
    "moeadde": {"uf2": 100_000},
    "paes": {"coello1": 4_000, "coello2": 1_200, "coello3": 3_200},
    "moes": dict.fromkeys(["zdt1", "zdt2", "zdt3"], 200_000),
    "sigmamopso": {"kursawe": 20_000},
    "smpso": {"zdt4": 20_000},
    "omopso": {"zdt3": 20_000},
    "randomsearch": {"kursawe": 20_000},
} | {
    name: {"dtlz2": 20_000}
    for name in ("nsga3", "moead", "rvea", "smsemoa", "ibea", "agemoea2", "moorechapmanmopso")
}


def algorithms() -> None:
    for name, cls in FOR_CHEAP_FUNCTIONS.items():
        budgets = SHOWN_ON.get(name, {"zdt1": 20_000})
        figure, axes = grid(1, len(budgets), 3.6, 3, three_d=lambda _, on=budgets: "dtlz2" in on)
        for (problem_name, budget), ax in zip(budgets.items(), axes[0], strict=True):
            problem = mo.problems.get(problem_name)
            run = mo.optimize(problem, as_shown(name, problem.n_obj), key=0, max_evals=budget)
            mo.plot.front({cls.__name__: run}, true_front=problem.pareto_front(500), ax=ax)
            ax.set_title(f"{problem_name}, {budget:,} evaluations", fontsize="medium")
        save(figure, DOCS / "images" / f"{name}.png")


def problems() -> None:
    known = sorted(map(mo.problems.get, mo.problems.names()), key=lambda problem: problem.n_obj)
    for n_obj in (2, 3):
        shown = [problem for problem in known if problem.n_obj == n_obj]
        figure, axes = grid(-(-len(shown) // 6), 6, 2.3, 2.2, three_d=lambda _, m=n_obj: m == 3)
        for problem, ax in zip(shown, axes.flat, strict=False):
            if problem.true_front is None:
                front = mo.optimize(problem, mo.NSGA2(), key=0, max_evals=30_000)
            else:
                front = problem.pareto_front(1001 if n_obj == 2 else 300)
            mo.plot.front(front, ax=ax)
            title = problem.name if problem.true_front else f"{problem.name} (found)"
            ax.set(title=title, xlabel="", ylabel="")
            ax.set(**({"zlabel": ""} if n_obj == 3 else {}))
            ax.tick_params(labelsize=7)
        for ax in axes.flat[len(shown) :]:
            ax.remove()
        save(figure, DOCS / "images" / f"problems{n_obj}.png")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        problems()
        algorithms()
