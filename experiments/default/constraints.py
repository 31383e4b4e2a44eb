"""The algorithms for constraints on MW, from the runs of the comparison."""

from experiments.default import rivals
from experiments.pages import table


def constraints() -> str:
    names = {"NSGA2": "nsga2", "CCMO": "ccmo", "Portfolio": "portfolio"}
    medians = {
        name: rivals.volumes(problem, {a: rivals.stored(name, problem, a) for a in names.values()})
        for name, (problem, _) in rivals.contests().items()
        if name.startswith("mw")
    }
    rows = [(label, *(f"{own[a]:.2f}" for own in medians.values())) for label, a in names.items()]
    return table(("MW", *(name[2:] for name in medians)), rows)
