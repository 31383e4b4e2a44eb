"""How time and memory grow, and the floor under a run's time."""

import time

from experiments.benchmarks.race import CORES
from experiments.benchmarks.resources import alone, best_time, peak_gb
from experiments.pages import table

_USUAL = {"seeds": 32, "pop_size": 100, "n_obj": 3, "n_var": 32}
_LARGER = {
    "seeds": [3200],
    "pop_size": [10_000],
    "n_obj": [10, 30],
    "n_var": [3200],
}


def _measure(
    seeds: int, pop_size: int, n_obj: int, n_var: int, generations: int = 20
) -> tuple[float, float, float]:
    import jaxmo as mo

    problem = mo.problems.get("dtlz2", n_obj=n_obj, n_var=n_var)
    algorithm = mo.NSGA2(pop_size=pop_size)
    began = time.perf_counter()
    mo.optimize_many(problem, algorithm, seeds=1, max_evals=pop_size)
    compiled = time.perf_counter()
    mo.optimize_many(problem, algorithm, seeds=seeds, max_evals=(generations + 1) * pop_size)
    return compiled - began, (time.perf_counter() - compiled) / seeds / generations, peak_gb()


def scaling() -> str:
    cases = [_USUAL] + [_USUAL | {name: size} for name, sizes in _LARGER.items() for size in sizes]
    cases = [case | {"seeds": 1} if case["pop_size"] > 1000 else case for case in cases]
    cases.append({"seeds": 1, "pop_size": 100_000, "n_obj": 3, "n_var": 12, "generations": 3})
    rows = []
    for case in cases:
        first, each, peak = alone(_measure, *case.values(), cores=CORES[:1])
        sizes = (f"{case[name]:,}" for name in _USUAL)
        rows.append((*sizes, f"{1e3 * each:,.3f}", f"{first:.1f}", f"{peak:.2f}"))
    header = ("seeds", "population", "objectives", "variables")
    return table((*header, "ms a generation", "first call (s)", "peak GB"), rows)


def _floor() -> tuple[float, float]:
    import jax
    import jax.numpy as jnp

    import jaxmo as mo
    from jaxmo.kernels.random import Random, to_unit

    problem = mo.problems.get("zdt1")

    def generation(_: int, carry: tuple) -> tuple:
        """NSGA-II's draws: 16 bits a variable, and 524 words for selection and mutation."""
        rng = Random(carry[0])
        x = to_unit(rng.halves((100, 30)), 16)
        return rng.next_key(), carry[1] + problem.evaluate(x).f, carry[2] ^ rng.bits((524,))

    start = jax.random.key(0), jnp.zeros((100, 2)), jnp.zeros(524, jnp.uint32)
    bare = jax.jit(lambda start: jax.lax.fori_loop(0, 200 * 32, generation, start))
    whole = best_time(lambda: mo.optimize_many(problem, mo.NSGA2(), seeds=32, max_evals=20_000))
    return best_time(lambda: jax.block_until_ready(bare(start))) / 32, whole / 32


def floor() -> str:
    bare, whole = alone(_floor, cores=CORES[:1])
    return (
        f"A run of NSGA-II on ZDT1 takes {1e3 * whole:.1f} ms. Drawing its random numbers and "
        f"evaluating its designs, and nothing else, takes {1e3 * bare:.1f} ms."
    )
