"""What each algorithm asks of a GPU, counted by running the kernels' GPU forms on any device."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax import lax

import jaxmo as mo
from experiments.pages import table
from jaxmo.algorithms import ALGORITHMS
from jaxmo.kernels.arrays import gpu_forms
from jaxmo.run import arguments, hardware, loop, steps

_CARD_BYTES, _USABLE = 24e9, 0.75  # JAX reserves three quarters of a card


@contextlib.contextmanager
def _counting(turns: list[int]) -> Iterator[None]:
    """Every turn of a loop that is traced within will add an entry to `turns`."""

    def counted(real: Callable[..., Any], place: int) -> Callable[..., Any]:
        def run(*args: Any, **options: Any) -> Any:
            def body(*values: Any) -> Any:
                jax.debug.callback(lambda: turns.append(1))
                return args[place](*values)

            is_unrolled = options.get("unroll") is True
            return real(
                *args[:place], args[place] if is_unrolled else body, *args[place + 1 :], **options
            )

        return run

    loops = {"while_loop": 1, "fori_loop": 2, "scan": 0}
    with mock.patch.multiple(
        lax, **{name: counted(getattr(lax, name), i) for name, i in loops.items()}
    ):
        yield


def gpu() -> str:
    problem, rows, turns, budget = mo.problems.get("zdt1"), [], [], np.int32(20_000)
    with gpu_forms(), _counting(turns):
        for cls in ALGORITHMS.values():
            algorithm, plan = cls(), loop.Plan()
            run = loop.start(problem, algorithm, arguments.key_words(0), plan)
            program = loop.advance.lower(problem, algorithm, run, budget, budget, plan).compile()
            jax.effects_barrier()
            turns.clear()
            end = jax.block_until_ready(program(problem, algorithm, run, budget, budget, plan))
            jax.effects_barrier()
            n_steps = int(end.n_evals - run.n_evals) // steps.batch_size(
                problem.space, algorithm, run
            )
            size = program.memory_analysis().temp_size_in_bytes + 3 * hardware.n_bytes(run)
            fit = float(f"{_USABLE * _CARD_BYTES / size:.2g}")
            rows.append(
                (
                    cls.__name__,
                    f"{n_steps:,}",
                    f"{len(turns) / n_steps - 1:.1f}",
                    f"{size / 1e6:.2f}",
                    f"{fit:,.0f}",
                )
            )
    return table(
        (
            "algorithm",
            "generations",
            "sequential steps in each",
            "MB a run",
            "runs on 24 GB (estimate)",
        ),
        rows,
    )
