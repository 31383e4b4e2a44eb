"""An instance of each algorithm."""

from jaxmo.algorithms import ALGORITHMS

# Costly checks always run on these, and on the others with --thorough.
FIRST_OF_A_KIND = "portfolio", "nsga2", "paes", "smpso"


def algorithm(name, n_obj=2):
    needed = {"rnsga2": {"aspirations": [[0.3] * n_obj, [0.1] * n_obj]}}
    return ALGORITHMS[name](**needed.get(name, {}))
