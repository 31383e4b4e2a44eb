"""How COCO scores bbob-biobj. Its best known values are asked of the package coco-experiment."""

import functools
import importlib.util
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmo.core.problem import Problem
from jaxmo.problems.bbob import is_bbob

SIZES, N_INSTANCES = (2, 3, 5, 10, 20, 40), 10  # for others it has only a placeholder
# The 58 shortfalls whose first reaching COCO times.
TARGETS = np.r_[-np.logspace(-4, -5, 6), 0, np.logspace(-5, 0, 51)]


class Reference(NamedTuple):
    ideal: list[float]
    nadir: list[float]
    volume: float  # the best known, between those two at 0 and 1

    def shortfall(self, f: np.ndarray) -> float:
        """Of objectives `(n, 2)`."""
        place = (np.asarray(f, float) - self.ideal) / np.subtract(self.nadir, self.ideal)
        return self.volume - float(achieved(place[None], np.ones((1, len(f)), bool))[0])


def achieved(place: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """For scaled fronts `(runs, n, 2)`: the volume, or minus the least distance to having any."""
    import moocore

    outside = np.linalg.norm(np.maximum(place - 1, 0), axis=-1).min(1, initial=np.inf, where=mask)
    return [
        moocore.hypervolume(f[own], ref=[1, 1]) if own.any() else 0
        for f, own in zip(place, mask, strict=True)
    ] - outside


def reference(problem: Problem) -> Reference | None:
    """None unless it is a problem for which COCO has values, and the package is installed."""
    if not is_bbob(problem) or importlib.util.find_spec("cocoex") is None:
        return None
    args: Any = problem.args
    if problem.n_var not in SIZES or args["instance"] > N_INSTANCES:
        return None
    asked = _asked(int(args["function"]), int(args["instance"]), problem.n_var)
    return Reference(np.asarray(args["objectives"]["least"], float).tolist(), *asked)


@functools.cache
def _asked(function: int, instance: int, n_var: int) -> tuple[list[float], float]:
    """COCO tells the best known volume only in the header of its observer's file."""
    import cocoex

    level = cocoex.log_level("error")
    options = f"dimensions:{n_var} function_indices:{function}"
    with tempfile.TemporaryDirectory() as folder:
        suite = cocoex.Suite("bbob-biobj", f"instances:{instance}", options)
        observer = cocoex.Observer("bbob-biobj", f'outer_folder: "{folder}" log_nondominated: none')
        problem = suite.get_problem(0, observer)
        problem(np.zeros(n_var))
        nadir = problem.largest_fvalues_of_interest.tolist()
        problem.free()
        text = next(Path(folder).rglob("*_hyp.dat")).read_text()
    cocoex.log_level(level)
    return nadir, float(re.findall(r"reference value = (\S+)", text)[0])
