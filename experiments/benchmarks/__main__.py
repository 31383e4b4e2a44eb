"""Run the benchmarks, or the named ones, and write their tables into docs/benchmarks.md."""

import argparse

from experiments.benchmarks import resources, speed
from experiments.pages import DOCS, machine, write_section

SECTIONS = {
    "nsga2": speed.nsga2,
    "resources": resources.resources,
}

if __name__ == "__main__":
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
