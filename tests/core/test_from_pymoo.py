import numpy as np
import pytest
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem

import jaxmo as mo


class Mixed(ElementwiseProblem):
    def __init__(self):
        declared = {
            "y": variable.Real(bounds=(0, 5)),
            "n": variable.Integer(bounds=(1, 3)),
            "on": variable.Binary(),
            "way": variable.Choice(options=["up", "down"]),
        }
        super().__init__(vars=declared, n_obj=2, n_ieq_constr=1, n_eq_constr=1)

    def _evaluate(self, x, out, *_, **__):
        out["F"] = [x["y"] * x["n"], x["on"] + len(x["way"])]
        out["G"], out["H"] = [x["y"] - 4], [x["y"] - x["n"]]


def test_a_vectorised_problem_gives_its_own_values():
    theirs = get_problem("osy")
    x = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (5, 6))
    found, (f, g) = mo.Problem.from_pymoo(theirs).evaluate(x), theirs.evaluate(x)
    assert (found.f == f).all() and (found.g == g).all()
    with pytest.raises(TypeError, match="from_pymoo"):
        mo.optimize(theirs, key=0, max_evals=99)


def test_mixed_variables_and_equalities():
    problem = mo.Problem.from_pymoo(Mixed(), equality_tolerance=0.25)
    found = problem.evaluate({"y": 1.0, "n": 3, "on": True, "way": "down"})
    assert (found.f.tolist(), found.g.tolist()) == ([3, 5], [-3, 1.75])
