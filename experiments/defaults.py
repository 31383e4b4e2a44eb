"""The study behind the default algorithm: `python -m experiments.defaults`."""

import warnings

import jaxmo as mo
from experiments.pages import DOCS, folded, machine, table, write_section

CANDIDATES = ("nsga2", "spea2", "nsga3", "moead", "rvea", "smpso")
SUITES = {
    2: [("zdt3", {}), ("zdt4", {}), ("zdt1", {"shift_seed": 0}), ("wfg4", {}), ("osy", None)],
    3: [("dtlz1", {}), ("dtlz7", {}), ("dtlz2", {"shift_seed": 0}), ("wfg9", {}), ("c2dtlz2", {})],
    6: [("dtlz1", {}), ("dtlz7", {}), ("dtlz2", {"shift_seed": 0}), ("wfg9", {}), ("c2dtlz2", {})],
}


def main() -> None:
    rows, details = [], []
    for n_obj, suite in SUITES.items():
        problems = [
            mo.problems.get(name, **({} if options is None else options | {"n_obj": n_obj}))
            for name, options in suite
        ]
        study = mo.Study(
            problems=problems,
            algorithms=CANDIDATES,
            seeds=30,
            max_evals=20_000,
            indicators=["hypervolume"],
        )
        results = study.run(f"out/defaults/{n_obj}")
        medians = results.compare().frame["median"].unstack(sort=False)
        worst = medians.div(medians.max(axis=1), axis=0).min()
        ranks = results.friedman().ranks
        rows.append(
            (n_obj, *(f"{ranks[name]:.1f} ({worst[name]:.0%})" for name in results.algorithms))
        )
        details.append(folded(f"{n_obj} objectives", results.compare().to_markdown()))
    text = "\n\n".join([table(("objectives", *results.algorithms), rows), *details, machine()])
    write_section(DOCS / "default.md", "study", text)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
