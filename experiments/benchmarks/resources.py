"""Start-up and memory, each measured in a process of its own."""

import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from experiments.benchmarks.race import CORES, pinned
from experiments.pages import table

_ZDT1 = """
import numpy as np
def zdt1(x):
    g = 1 + 9 * x[1:].mean()
    return x[0], g * (1 - (x[0] / g) ** 0.5)
"""
_JAXMO = """
import jaxmo as mo
mo.optimize({}, mo.NSGA2(), key=0, max_evals=20_000).front.trim()
"""
_PYMOO = """
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.problems import get_problem
class OneByOne(ElementwiseProblem):
    def _evaluate(self, x, out):
        out["F"] = zdt1(x)
minimize({}, NSGA2(eliminate_duplicates=False), ("n_evals", 20_000), seed=0)
"""
_PROGRAMS = {
    "JAX": (_JAXMO.format('mo.problems.get("zdt1")'), _PYMOO.format('get_problem("zdt1")')),
    "Host": (
        _JAXMO.format("mo.Problem.from_host(zdt1, lower=np.zeros(30), upper=1, n_obj=2)"),
        _PYMOO.format("OneByOne(n_var=30, n_obj=2, xl=0, xu=1)"),
    ),
}


def alone(fn: Callable[..., Any], *args: Any, cores: Sequence[int] = CORES) -> Any:
    with pinned(cores) as process:
        return process.submit(fn, *args).result()


def best_time(fn: Callable[[], Any], repeats: int = 5) -> float:
    """The least of several timings, after a call that compiles."""
    fn()
    return min(timeit.repeat(fn, number=1, repeat=repeats))


def best_times(fns: Sequence[Callable[[], Any]], repeats: int = 5) -> list[float]:
    """The least timing of each function, taken in turn."""
    rounds = [[timeit.timeit(fn, number=1) for fn in fns] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def peak_gb() -> float:
    """Of this process. `getrusage` would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def _new_process(code: str, cores: Sequence[int], cache: str | None = None) -> Callable[[], Any]:
    """From starting Python to its exit, with modules byte-compiled as installed ones are."""
    unset = ("COMPILATION_CACHE", "DONTWRITEBYTECODE")
    env = {name: v for name, v in os.environ.items() if not any(part in name for part in unset)}
    env |= {"XDG_CACHE_HOME": cache} if cache else {"JAX_COMPILATION_CACHE_DIR": ""}
    code = f"import os; os.sched_setaffinity(0, {list(cores)})\n{_ZDT1}{code}"
    return lambda: subprocess.run([sys.executable, "-c", code], env=env, check=True)


def first_front(kind: str, cores: Sequence[int]) -> list[float]:
    """The seconds of jaxmo, with no cache, and of pymoo."""
    return best_times([_new_process(code, cores) for code in _PROGRAMS[kind]], 3)


def resources() -> str:
    rows = []
    for kind, cores in (("JAX", CORES[:1]), ("Host", CORES[:1]), ("JAX", CORES)):
        ours, theirs = _PROGRAMS[kind]
        with tempfile.TemporaryDirectory() as cache:
            runs = [
                _new_process(*each)
                for each in ((ours, cores), (ours, cores, cache), (theirs, cores))
            ]
            seconds = best_times(runs, 4)
        label = f"{kind} function, " + ("one core" if len(cores) == 1 else f"{len(cores)} cores")
        rows.append((label, *(f"{each:.1f}" for each in seconds)))
    return table(("seconds to the first front", "the first time", "later", "pymoo"), rows)


def _first_call(kind: str) -> float:
    import jax.numpy as jnp

    import jaxmo as mo

    def sums(x: list[Any]) -> Any:
        return [jnp.stack(x).sum(), ((jnp.stack(x) - 2) ** 2).sum()]

    variable = mo.Real(0, 4) if kind == "Real" else mo.Choice(list("abcde"))  # each by itself
    problem = mo.Problem(sums, variables=[variable] * 250)
    return timeit.timeit(lambda: mo.optimize(problem, key=0, max_evals=200).front.trim(), number=1)


def categories() -> str:
    real, choice = (min(alone(_first_call, kind) for _ in range(2)) for kind in ("Real", "Choice"))
    return f"The first call takes {real:.1f} s with 250 reals and {choice:.1f} s with 250 choices."
