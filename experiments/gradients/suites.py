"""The default beside Portfolio on the classic suites, at a budget at which they differ."""

import collections
import re
from collections.abc import Iterator

import numpy as np

import jaxmo as mo
from experiments.default import families, rivals
from experiments.pages import table

MAX_EVALS, N_SEEDS = 3000, 7
CHOSEN = re.compile(r"(zdt\d|uf[1-7]|dtlz[12])\b")


def _medians(group: list[mo.Problem]) -> Iterator[list[float]]:
    """For each of some problems that share a function: the default's, and Portfolio's."""
    alike, options = (
        [p.replace(name="any") for p in group],
        {"seeds": N_SEEDS, "max_evals": MAX_EVALS},
    )
    runs = [mo.optimize_many(alike, each, **options).front.f for each in (None, mo.Portfolio())]
    for problem, *fronts in zip(group, *runs, strict=True):
        is_found = np.isfinite(fronts).any()
        yield (
            list(rivals.volumes(problem, dict(enumerate(fronts))).values()) if is_found else [0, 0]
        )


def suites() -> str:
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    groups = collections.defaultdict(list)
    for problem in families.classic(1).values():
        if CHOSEN.match(problem.name):
            groups[problem.fn].append(problem)
    for group in groups.values():
        for problem, (own, other) in zip(group, _medians(group), strict=True):
            verdict = "better" if own > 1.02 * other else "worse" if other > 1.02 * own else "level"
            counts[problem.name.split()[0].rstrip("0123456789").upper()][verdict] += 1
            print(problem.name, f"{own:.3f} {other:.3f}", flush=True)
    verdicts = "better", "level", "worse"
    rows = [(verdict, *(each[verdict] for each in counts.values())) for verdict in verdicts]
    return table(("the default is", *counts), rows)
