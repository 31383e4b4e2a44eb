"""Write the tables of docs/optuna.md and the schedule's of docs/variables.md, or the named ones."""

import sys

from experiments.engineering.models import models
from experiments.engineering.schedules import schedules
from experiments.engineering.tables import tables
from experiments.pages import DOCS, write_section

if __name__ == "__main__":
    for page, section in (("optuna", tables), ("optuna", models), ("variables", schedules)):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            write_section(DOCS / f"{page}.md", section.__name__, section())
