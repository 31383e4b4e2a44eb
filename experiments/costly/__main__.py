"""Make the runs that out/costly lacks, and write the tables of docs/bayesopt.md."""

import argparse
import os

import numpy as np

from experiments.benchmarks.race import CORES
from experiments.benchmarks.resources import alone
from experiments.costly import peers, problems, runs
from experiments.costly.workers import workers
from experiments.pages import DOCS, machine, table, write_section

BOTORCH_ON = "re21", "re24"


def _shares(method: str, name: str) -> np.ndarray:
    """`(runs, 2)`: after half of the evaluations, and all."""
    budgets = peers.N_EVALS // 2, peers.N_EVALS
    stored = runs.stored(method, name)
    return np.array([[problems.share(name, run["x"][:n]) for n in budgets] for run in stored])


def quality() -> str:
    rows, leads = [], []
    for name in problems.REPORTED:
        shares = {method: _shares(method, name) for method in runs.METHODS}
        medians = {method: np.median(each, 0) for method, each in shares.items() if len(each)}
        leads.append(medians["BayesOpt"] - np.maximum(medians["Optuna GP"], medians["Optuna TPE"]))
        cells = {m: f"{a:.3f}, {b:.3f} ({len(shares[m])})" for m, (a, b) in medians.items()}
        problem = problems.get(name)
        sizes = f"{problem.n_var}, {problem.n_obj}, {problem.n_con}"
        rows.append((name, sizes, *(cells.get(method, "") for method in runs.METHODS)))
    (half, whole), worst = (np.array(leads) >= 0).sum(0), max(-np.min(leads), 0)
    return (
        table(("problem", "variables, objectives, constraints", *runs.METHODS), rows)
        + f"\n\nOf {len(rows)} problems BayesOpt is at least level with both Optuna samplers on "
        f"{half} after 50 evaluations and on {whole} after 100, and at most {worst:.3f} behind."
    )


def speed() -> str:
    rows = []
    for name in problems.REPORTED:
        first, *later = (run["seconds"] for run in runs.stored("BayesOpt", name))
        ours, theirs = (
            np.median(later),
            np.median([r["seconds"] for r in runs.stored("Optuna GP", name)]),
        )
        rows.append((name, f"{ours:.1f}", f"{first:.0f}", f"{theirs:.0f}", f"{theirs / ours:.0f}"))
    return table(("seconds for 100", "BayesOpt", "with compiling", "Optuna GP", "ratio"), rows)


if __name__ == "__main__":
    os.environ.update(JAX_PLATFORMS="cpu", OMP_NUM_THREADS="1")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="for BayesOpt and TPE")
    parser.add_argument("--slow-seeds", type=int, default=1, help="for the other two")
    args = parser.parse_args()
    for name in problems.REPORTED:
        for method in runs.METHODS:
            n_seeds = args.seeds if method in ("BayesOpt", "Optuna TPE") else args.slow_seeds
            if len(runs.stored(method, name)) < n_seeds and (
                method != "BoTorch" or name in BOTORCH_ON
            ):
                alone(runs.make_all, method, name, n_seeds, cores=CORES[:1])
    for section in (quality, speed, workers):
        write_section(DOCS / "bayesopt.md", section.__name__, section())
    write_section(DOCS / "bayesopt.md", "machine", machine(["optuna", "botorch", "torch"]))
