"""Race other settings against Portfolio's: `python -m experiments.default.tuning`."""

import re
import warnings

import jaxmo as mo
from experiments.default import families

RANGES = {
    "crossover_eta": mo.Real(5, 60, log=True),
    "mutation_eta": mo.Real(5, 60, log=True),
    "mutated_share": mo.Real(0.2, 1),
    "sparse_rate": mo.Real(0.02, 0.4, log=True),
    "sparse_scale": mo.Real(0.3, 1),
    "difference_scale": mo.Real(0.2, 0.8),
    "local_pull": mo.Real(0.2, 1.1),
    "local_scale": mo.Real(0.4, 1.4),
    "local_blur": mo.Real(0.3, 1.3),
    "jump_octaves": mo.Real(4, 10),
    "parent_share": mo.Real(0.5, 1.2),
    "pressure": mo.Real(1.2, 3.5),
    "adaptation": mo.Real(0, 1.2),
    "greed": mo.Real(0.5, 4),
}


def main() -> None:
    """On other instances than those that are reported, and half of UF."""
    classic = families.classic(2)
    chosen = {name: p for name, p in classic.items() if re.search(r"shift|wfg|uf[13579]$", name)}
    problems = chosen | {p.name: p for p in families.bbob([2])}

    def budget(problem: mo.Problem) -> int:
        return 10_000 if problem.name.startswith("bbob") else 20_000

    options = {"max_evals": budget, "max_runs": 12_000, "indicator": "hypervolume"}
    tuned = mo.tune(
        mo.Portfolio(), RANGES, problems=problems, folder="out/default/tuning", **options
    )
    print(tuned, tuned.table.head(6).T.to_string(), sep="\n")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
