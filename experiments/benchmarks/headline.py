"""The headline ratios in about four minutes, beside those in the docs: `make headline`.

It writes nothing, and fails if a ratio has lost more than this kind of machine's noise.
"""

import os
import sys

from experiments.benchmarks import populations, resources, speed
from experiments.benchmarks.race import CORES, race
from experiments.benchmarks.work import Work
from experiments.pages import DOCS, table

_NOISE = 0.75
WORKS = (
    Work("Portfolio", "zdt1"),
    Work("Portfolio", **speed.DTLZ2),
    Work("NSGA2", "zdt1"),
    Work("NSGA2", **speed.DTLZ2),
    speed.LARGE_ZDT1,
    Work("SPEA2", "zdt1"),
    speed.directed("NSGA3", speed.DTLZ2),
    speed.directed("MOEAD", speed.DTLZ2),
    Work("SMSEMOA", "zdt1"),
)


def recorded(page: str) -> dict[str, float]:
    """From the tables of the benchmarks: how many times faster than its peer each work is."""
    ratios, label = {}, ""
    for line in page.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        label = cells[0] if cells and cells[0] else label
        if cells[1:2] == ["genoxide"]:
            ratios[label] = float(cells[3])
        elif label.endswith("uniform") and len(cells) == 3:
            ratios[label] = float(cells[2]) / float(cells[1])
        elif label.endswith("function, one core"):
            ratios[label] = float(cells[3]) / float(cells[1])
    return ratios


def main() -> int:
    os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_COMPILATION_CACHE_DIR": ""}
    before, rows = recorded((DOCS / "benchmarks.md").read_text()), []

    def add(label: str, peer: str, ratio: float, *qualities: str) -> None:
        verdict = "lost" if ratio < _NOISE * before[label] else "holds"
        rows.append(
            (label, peer, f"{ratio:.2f}", f"{before[label]:.2f}", " / ".join(qualities), verdict)
        )
        print(*rows[-1], file=sys.stderr, flush=True)

    for work in WORKS:
        ours, theirs = race(work, ["jaxmo", "genoxide"]).values()
        qualities = (speed.quality(work, score.fronts)[1] for score in (ours, theirs))
        add(str(work), "genoxide", ours.rate / theirs.rate, *qualities)
    for label, ours, theirs in populations.ranking_times("uniform"):
        add(label, "moocore", theirs / ours)
    ours, theirs = resources.first_front("JAX", CORES[:1])
    add("JAX function, one core", "pymoo", theirs / ours)
    print(table(("work", "peer", "times as fast", "in the docs", "IGD, ours / theirs", ""), rows))
    return int(any(row[-1] == "lost" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
