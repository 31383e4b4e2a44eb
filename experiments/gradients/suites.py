"""The default beside Portfolio on the classic suites, at a budget at which they differ."""

import collections

import numpy as np

import jaxmo as mo
from experiments.default import families, rivals
from experiments.pages import table

MAX_EVALS, N_SEEDS = 3000, 7


def suites() -> str:
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for name, problem in families.classic(1).items():
        fronts = {
            label: mo.optimize_many(problem, algorithm, seeds=N_SEEDS, max_evals=MAX_EVALS).front.f
            for label, algorithm in {"default": None, "Portfolio": mo.Portfolio()}.items()
        }
        is_found = any(np.isfinite(f).any() for f in fronts.values())
        own, other = rivals.volumes(problem, fronts).values() if is_found else (0, 0)
        verdict = "better" if own > 1.02 * other else "worse" if other > 1.02 * own else "level"
        counts[name.split()[0].rstrip("0123456789").upper()][verdict] += 1
        print(name, f"{own:.3f} {other:.3f}", flush=True)
    verdicts = "better", "level", "worse"
    rows = [(verdict, *(each[verdict] for each in counts.values())) for verdict in verdicts]
    return table(("the default is", *counts), rows)
