"""The algorithms for constraints on MW, from the runs of the comparison."""

from experiments.default import rivals
from experiments.pages import table


def constraints() -> str:
    names = {"NSGA2": "nsga2", "CCMO": "ccmo", "Portfolio": "portfolio"}
    contests, medians = rivals.contests(), {}
    for name in (f"mw{k}" for k in range(1, 15)):
        problem = contests[name][0]
        fronts = {a: rivals.stored(name, problem, a) for a in names.values()}
        medians[name] = rivals.volumes(problem, fronts)
    rows = [(label, *(f"{own[a]:.2f}" for own in medians.values())) for label, a in names.items()]
    return table(("MW", *(name[2:] for name in medians)), rows)
