"""An instance of each algorithm."""

from jaxmo.algorithms import ALGORITHMS


def algorithm(name, n_obj=2):
    needed = {"rnsga2": {"aspirations": [[0.3] * n_obj, [0.1] * n_obj]}}
    return ALGORITHMS[name](**needed.get(name, {}))
