"""Designs that are optimal on paper lie on the front, and are feasible, when compiled."""

import jax
import numpy as np
import pytest

import jaxmo as mo


def wfg(problem, positions):
    y = np.full((len(positions), problem.n_var), 0.35)
    y[:, :4] = positions[:, None]
    if problem.name == "wfg8":
        for i in range(4, problem.n_var):
            u = y[:, :i].mean(1)
            y[:, i] = 0.35 ** (1 / np.where(u <= 0.5, 0.02 + 1.96 * u, 98 * u - 48))
    if problem.name == "wfg9":
        for i in range(problem.n_var - 2, 3, -1):
            y[:, i] = 0.35 ** (1 / (0.02 + 1.96 * y[:, i + 1 :].mean(1)))
    return y * problem.upper


def ends(distance):
    return lambda p: [[t, *[distance] * (p.n_var - 1)] for t in (0, 1)]


OPTIMA = {
    **{f"wfg{i}": lambda p: wfg(p, np.array([1.0])) for i in range(1, 10)},
    **{f"zdt{i}": ends(0) for i in (1, 2, 4, 6)},
    "zdt3": lambda p: np.zeros((1, p.n_var)),
    **dict.fromkeys(
        ["dtlz1", "dtlz2", "dtlz3", "dtlz4", "dtlz5", "c1dtlz1", "c1dtlz3", "c2dtlz2"], ends(0.5)
    ),
    "dtlz6": ends(0),
    "dtlz7": lambda p: np.zeros((1, p.n_var)),
    "bnh": lambda p: [[0, 0], [3, 3], [5, 3]],
    "osy": lambda p: [
        [5, 1, 5, 0, 5, 0],
        [5, 1, 1, 0, 1, 0],
        [0, 2, 1, 0, 1, 0],
        [1, 1, 1, 0, 1, 0],
    ],
    "srn": lambda p: [[-2.5, 2.5], [-2.5, 10]],
    "disc_brake": lambda p: [[80, 110, 3000, 11], [55, 75, 2000, 2]],
}


@pytest.mark.parametrize("is_float64", [False, True])
@pytest.mark.parametrize("name", OPTIMA)
def test_known_optima(name, is_float64):
    with jax.enable_x64(is_float64 or name == "wfg1"):  # no float32 is near enough to its optimum
        problem = mo.problems.get(
            name, **({"n_obj": 2} if name[0] in "wc" or "dtlz" in name else {})
        )
        at = jax.jit(problem.evaluate)(np.array(OPTIMA[name](problem), float))
        f, violation = np.asarray(at.f), np.asarray(at.violation)
    assert (violation == 0).all()
    if problem.true_front is not None:
        front = problem.pareto_front(5000)
        gaps = abs(f[:, None] - front) / np.ptp(front, axis=0)
        assert gaps.max(-1).min(-1).max() < 2e-3
