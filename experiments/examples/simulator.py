"""A NumPy simulator that sometimes crashes, in a process pool, with a checkpoint and a log."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import jaxmo as mo


def reactor(x: np.ndarray) -> list[float]:
    """A batch reaction A -> B -> C that heats itself: the yield of B, and the time taken."""
    coolant, minutes, cooling = x
    a, b, temperature, step = 1.0, 0.0, coolant, minutes / 400
    for _ in range(400):
        first = 0.05 * np.exp(5000 * (1 / 330 - 1 / temperature)) * a
        second = 0.005 * np.exp(9000 * (1 / 330 - 1 / temperature)) * b
        a, b = a - step * first, b + step * (first - second)
        temperature += step * (120 * first - cooling * (temperature - coolant))
        if temperature > 400:
            raise FloatingPointError("thermal runaway")
    return [b, minutes]


def pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))  # JAX must not be forked


def main(folder: Path, max_evals: int = 1_200) -> mo.Result:
    problem = mo.Problem.from_host(
        reactor,
        lower=[300, 2, 0.1],
        upper=[370, 120, 1.0],
        n_obj=2,
        maximize=[True, False],
        objective_names=["yield", "minutes"],
        variable_names=["coolant (K)", "duration", "cooling"],
        executor=pool,
        timeout=10,
        log=folder / "reactor.jsonl",
        version=1,
    )
    result = mo.optimize(
        problem,
        mo.NSGA2(pop_size=40),
        key=0,
        max_evals=max_evals,
        checkpoint=folder / "reactor.npz",
    )
    print(result)
    mo.plot.front(result).figure.savefig(folder / "simulator.png", dpi=85)
    return result


if __name__ == "__main__":
    main(Path(*sys.argv[1:2]))
