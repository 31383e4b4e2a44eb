"""Write the tables of docs/gradients.md, or the named ones."""

import sys

from experiments.gradients.large_scale import lsmop
from experiments.gradients.sizes import beam, sizes
from experiments.gradients.suites import suites
from experiments.pages import DOCS, machine, write_section

if __name__ == "__main__":
    for section in (beam, lsmop, suites, sizes):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            write_section(DOCS / "gradients.md", section.__name__, section())
    write_section(DOCS / "gradients.md", "machine", machine(["scipy", "evomo"]))
