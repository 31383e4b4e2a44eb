"""What gradients gain on a beam of many segments, and what many variables cost."""

import time

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jaxmo as mo
from experiments.gradients.large_scale import METHODS, N_SEEDS
from experiments.pages import table
from jaxmo.run.memory import n_bytes

N_SEGMENTS = 10_000


def cantilever(n: int) -> tuple[mo.Problem, np.ndarray]:
    """Its mass against the logarithm of its tip's deflection; and the true front.

    At the optimum each segment's height is the fourth root of its weight in the deflection.
    """
    weights = (np.arange(n, 0, -1) - 0.5) ** 2 / n**3

    def values(height: jax.Array, xp: object = jnp) -> list[jax.Array]:
        return [height.mean(), xp.log((weights / height**3).sum())]

    best = (np.clip(root * (n * weights) ** 0.25, 0.1, 1) for root in np.geomspace(0.1, 3, 300))
    problem = mo.Problem(values, lower=np.full(n, 0.1), upper=1)
    return problem, np.array([values(height, np) for height in best])


def beam() -> str:
    problem, true = cantilever(N_SEGMENTS)

    def volume(f: np.ndarray) -> float:
        return moocore.hypervolume((f - true.min(0)) / np.ptp(true, axis=0), ref=1.1)

    budgets, rows = (250, 500, 1000, 64_000), []
    for name in ("default", "L-BFGS-B", "Adam", "Portfolio"):
        fronts = ([METHODS[name](problem, s, budget) for s in range(N_SEEDS)] for budget in budgets)
        rows.append((name, *(f"{np.median([*map(volume, f)]) / volume(true):.2f}" for f in fronts)))
    return table(("evaluations", *(f"{budget:,}" for budget in budgets)), rows)


def sizes() -> str:
    """The function is two sums of squares, so nearly all of the time is the optimiser's own."""
    rows = []
    for name, seen in {"gradients": lambda w: w, "none": jax.lax.stop_gradient}.items():
        for noisy in (False, True):

            def bowls(w: jax.Array, *_: object, seen: object = seen) -> list[jax.Array]:
                return [((seen(w) - end) ** 2).mean() for end in (0, 2)]

            cells = []
            for n in (10_000, 100_000):
                problem, seconds = mo.Problem(bowls, like=np.ones(n), noisy=noisy), []
                for budget in (500, 500, 2500):
                    began = time.perf_counter()
                    result = jax.block_until_ready(mo.optimize(problem, key=0, max_evals=budget))
                    seconds.append(time.perf_counter() - began)
                each = (seconds[2] - seconds[1]) / 2000
                cells.append(f"{1e3 * each:.2f} ms, {n_bytes(result.state) / 1e6:.0f} MB")
            rows.append((name + ", noisy" * noisy, *cells))
    return table(("an evaluation, and the state", "10,000 variables", "100,000"), rows)
