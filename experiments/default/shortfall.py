"""COCO's score of all that a run evaluates, on bbob-biobj."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxmo as mo
from experiments.default import families
from experiments.pages import table
from jaxmo.kernels.forms import within
from jaxmo.problems import coco

CASES = (1, 10, 10_000), (7, 10, 10_000), (8, 5, 2_000), (9, 20, 20_000), (10, 3, 500)
N_SEEDS = 7


def _logging(cls: type[mo.Algorithm], max_evals: int) -> mo.Algorithm:
    """The algorithm, with every value that it is told kept in its state."""
    inner = cls()

    class Logging(mo.Algorithm):
        takes_every_kind, takes_any_order = True, cls.takes_any_order
        takes_any_number = cls.takes_any_number
        sample = staticmethod(inner.sample)

        def init(self, key: Any, space: Any, first: Any) -> Any:
            log = jnp.pad(first.f, ((0, max_evals - len(first)), (0, 0)), constant_values=jnp.inf)
            return inner.init(key, space, first), log, len(first)

        def ask(self, state: Any, progress: Any) -> Any:
            x, own = inner.ask(state[0], progress)
            return x, (own, *state[1:])

        def tell(self, state: Any, evaluated: Any) -> Any:
            log = lax.dynamic_update_slice_in_dim(state[1], evaluated.f, state[2], 0)
            return inner.tell(state[0], evaluated), log, state[2] + len(evaluated)

        def result(self, state: Any) -> Any:
            return inner.result(state[0])

    return Logging()


def _shortfall(cls: type[mo.Algorithm], instance: int, n_var: int, max_evals: int) -> float:
    problems = families.bbob([instance], n_var)
    options = {"seeds": N_SEEDS, "max_evals": max_evals, "keep_state": True}
    runs = mo.optimize_many(
        [p.replace(name="any") for p in problems], _logging(cls, max_evals), **options
    )
    gaps = [
        list(map(coco.reference(p).shortfall, logs))
        for p, logs in zip(problems, runs.state[1], strict=True)
    ]
    return np.exp(np.log(np.maximum(gaps, 1e-5)).mean())


def shortfalls() -> str:
    """Portfolio's form for a GPU runs on this machine's device, whatever that is."""
    columns = {
        "Portfolio": functools.partial(_shortfall, mo.Portfolio),
        "in its form for a GPU": within("gpu", functools.partial(_shortfall, mo.Portfolio)),
        "NSGA2": functools.partial(_shortfall, mo.NSGA2),
    }
    rows = [(*case, *(f"{of(*case):.4f}" for of in columns.values())) for case in CASES]
    return table(("instance", "variables", "evaluations", *columns), rows)
