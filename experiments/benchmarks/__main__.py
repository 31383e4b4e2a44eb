"""Run the benchmarks, or the named ones, and write their tables into the docs or `out/`."""

import argparse
import os

import jax

from experiments.benchmarks import (
    measuring,
    populations,
    resources,
    scaling,
    speed,
    studies,
    waiting,
)
from experiments.pages import DETAILS, DOCS, machine, write_section

SECTIONS = {
    section.__name__: section
    for section in (
        waiting.study,
        waiting.edit,
        waiting.same_front,
        speed.runs,
        speed.nsga2,
        speed.cores,
        speed.large,
        speed.kinds,
        resources.categories,
        populations.populations,
        populations.ranking,
        speed.swarms,
        speed.others,
        speed.directions,
        speed.smsemoa,
        speed.baselines,
        speed.portfolio,
        scaling.floor,
        scaling.scaling,
        resources.resources,
        measuring.indicators,
        measuring.gradients,
        studies.studies,
        studies.tuning,
        studies.host,
    )
}

if __name__ == "__main__":
    os.environ["JAX_PLATFORMS"] = "cpu"  # these tables are the CPU's, also beside a card
    os.environ["JAX_COMPILATION_CACHE_DIR"] = ""  # so that a first call is one
    jax.config.update("jax_platforms", "cpu")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    page = DOCS / "benchmarks.md"
    shown = [name for name in SECTIONS if f"<!-- {name} -->" in page.read_text()]
    names = parser.parse_args().sections or shown
    for name in set(names) - set(SECTIONS):
        parser.error(f"unknown section {name}; choose from {', '.join(SECTIONS)}")
    for name in names:
        text = SECTIONS[name]()
        print(text, flush=True)
        if name in shown:
            write_section(page, name, text)
            write_section(page, "machine", machine(speed.PEER_PACKAGES))
        else:
            DETAILS.mkdir(parents=True, exist_ok=True)
            (DETAILS / f"{name}.md").write_text(text + "\n")
