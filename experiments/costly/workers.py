"""How busy a pool is kept by a simulator whose run times vary tenfold."""

import concurrent.futures
import time

import numpy as np

import jaxmo as mo
from experiments.benchmarks.resources import alone
from experiments.pages import table

_N_WORKERS, _SHORTEST = 8, 0.15


def _busy_share(algorithm: mo.Algorithm, in_flight: int | None) -> float:
    spans, rng = [], np.random.default_rng(0)

    def simulate(x: np.ndarray) -> list[float]:
        began = time.perf_counter()
        time.sleep(_SHORTEST * 10 ** rng.random())
        spans.append((began, time.perf_counter()))
        return [x[0], 1 - x[0] ** 0.5 + x[1:].sum()]

    with concurrent.futures.ThreadPoolExecutor(_N_WORKERS) as pool:
        options = {"n_obj": 2, "executor": pool, "in_flight": in_flight}
        problem = mo.Problem.from_host(simulate, lower=[0] * 5, upper=1, **options)
        mo.optimize(problem, algorithm, key=0, max_evals=160)
    return np.diff(spans).sum() / (_N_WORKERS * np.ptp(spans))


def workers() -> str:
    cases = [
        (mo.NSGA2(pop_size=_N_WORKERS), None),
        (mo.NSGA2(pop_size=20), _N_WORKERS),
        (mo.BayesOpt(), _N_WORKERS),
    ]
    rows = [(type(a).__name__, n or "", f"{alone(_busy_share, a, n):.0%}") for a, n in cases]
    return table(("algorithm", "`in_flight`", "workers busy"), rows)
