"""Run the benchmarks, or the named ones, and write their tables into the docs."""

import argparse
import os

import jax

from experiments.benchmarks import measuring, populations, resources, scaling, speed, studies
from experiments.pages import DOCS, machine, write_section

SECTIONS = {
    section.__name__: section
    for section in (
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
        speed.picture,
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
    jax.config.update("jax_platforms", "cpu")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    for name in set(names) - set(SECTIONS):
        parser.error(f"unknown section {name}; choose from {', '.join(SECTIONS)}")
    for name in names:
        text = SECTIONS[name]()
        print(text, flush=True)
        write_section(DOCS / "benchmarks.md", name, text)
    write_section(DOCS / "benchmarks.md", "machine", machine(speed.PEER_PACKAGES))
