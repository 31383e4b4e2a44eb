"""Check and time jaxmo on this machine's GPU: `make gpu`. It needs no peer and no network.

Without a card, the GPU forms of the kernels run on the CPU in its place. That proves the command,
and its times mean nothing.
"""

import argparse
import concurrent.futures
import dataclasses
import functools
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import stats

import jaxmo as mo
from experiments.benchmarks.waiting import Paper
from experiments.pages import DOCS, as_shown, machine, table, write_section
from jaxmo.algorithms import FOR_CHEAP_FUNCTIONS
from jaxmo.kernels.forms import within
from jaxmo.kernels.machine import n_cores
from jaxmo.run import compiled
from jaxmo.run.memory import is_out_of_memory

_SECONDS = 540  # no measurement starts after this
# PAES's mutation draws other numbers on a GPU, and Portfolio thins its members in rounds there.
_OWN_WAY = {"paes", "portfolio", "hybrid"}
_TIMED = "portfolio", "nsga2"


@dataclasses.dataclass(frozen=True)
class Sizes:
    seeds: int = 64
    check_evals: int = 6_000
    run_evals: int = 20_000
    widths: tuple[int, ...] = (256, 1024, 4096, 16_384, 65_536)
    populations: tuple[int, ...] = (1024, 8192, 32_768)
    n_var: int = 500
    cpu_runs: int = 256  # a core
    paper: Paper = dataclasses.field(default_factory=Paper)


SMALL = Sizes(16, 600, 400, (2,), (24,), 10, 4, Paper(("NSGA2",), ("zdt1", "zdt2"), 2, 400))


def _outcomes(name: str, sizes: Sizes, width: int | None) -> tuple[Any, Any, Any]:
    """The populations after a few steps, and the same longer runs twice."""
    problem, algorithm = mo.problems.get("dtlz2"), as_shown(name, 3)
    run = functools.partial(
        mo.optimize_many, problem, algorithm, seeds=sizes.seeds, batch_width=width
    )
    shapes = compiled.prepared(problem, algorithm)[1]
    early = run(max_evals=shapes.n_first + max(2 * shapes.n_step, 10)).population.f
    return early, *(run(max_evals=sizes.check_evals).front for _ in range(2))


def _verdict(name: str, card: Sequence[Any], cpu: Sequence[Any]) -> tuple[bool, list[str]]:
    # Rounding can tip a comparison, after which a run goes its own way; most have not yet.
    agree = np.isclose(card[0], cpu[0], rtol=1e-3, atol=1e-4, equal_nan=True).all((1, 2)).mean()
    ours, theirs = (
        np.asarray(mo.indicators.hypervolume(f.f, ref=2.5, mask=f.mask)) for f in (card[1], cpu[1])
    )
    is_as_good = stats.mannwhitneyu(ours, theirs).pvalue > 1e-4
    repeats = all(
        a.tobytes() == b.tobytes() for a, b in zip(*map(jax.tree.leaves, card[1:]), strict=True)
    )
    passes = bool((agree >= 0.5 or name in _OWN_WAY) and is_as_good and repeats)
    return passes, [
        FOR_CHEAP_FUNCTIONS[name].__name__,
        "another form" if name in _OWN_WAY else f"{agree:.0%}",
        f"{np.median(ours):.3f}",
        f"{np.median(theirs):.3f}",
        "yes" if repeats else "**no**",
        "passes" if passes else "**fails**",
    ]


def _seconds(run: Callable[[], Any]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def _rate(sizes: Sizes, name: str, n_runs: int, width: int | None) -> Callable[[], float]:
    """Compiles the algorithm on ZDT1, and gives the function that measures its runs a second."""
    run = functools.partial(
        mo.optimize_many, mo.problems.get("zdt1"), mo.algorithms.get(name), batch_width=width
    )
    run(seeds=1, max_evals=100)
    return lambda: n_runs / _seconds(lambda: run(seeds=n_runs, max_evals=sizes.run_evals))


def _cpu_rate(sizes: Sizes, name: str) -> float:
    return _rate(sizes, name, sizes.cpu_runs * n_cores(), None)()


def _study(sizes: Sizes) -> str:
    """In processes of their own, before this one has taken the card's memory."""
    rows = []
    for label, settings in {"the card": {}, "the CPU": {"JAX_PLATFORMS": "cpu"}}.items():
        with tempfile.TemporaryDirectory() as home:
            calls = (f"run({str(Path(home, name))!r}, shard='1/1')" for name in ("first", "later"))
            rows.append(
                (label, *(f"{sizes.paper.seconds(c, home, **settings):.0f}" for c in calls))
            )
    return table(("a paper's study, unscored: seconds", "the first time", "later"), rows)


def _generation(sizes: Sizes, name: str, pop_size: int) -> Callable[[], float]:
    """Likewise for the ms of a generation of one large run on DTLZ1."""
    problem = mo.problems.get("dtlz1", n_obj=3, n_var=sizes.n_var)
    algorithm = FOR_CHEAP_FUNCTIONS[name](pop_size=pop_size)

    def seconds(generations: int) -> float:
        budget = (generations + 1) * pop_size
        run = functools.partial(mo.optimize, problem, algorithm, key=0, max_evals=budget)
        return _seconds(lambda: jax.block_until_ready(run()))

    seconds(0)
    return lambda: 1e3 * max(seconds(50) - seconds(0), 0) / 50


def report(sizes: Sizes, names: Sequence[str]) -> tuple[bool, str]:
    """Whether every check passed, and the tables."""
    deadline, spawn = time.monotonic() + _SECONDS, multiprocessing.get_context("spawn")
    study = _study(sizes)
    on_cpu = concurrent.futures.ProcessPoolExecutor(
        max(n_cores() // 4, 1), spawn, _use_the_cpu_alone
    )
    # Compiling takes most of the time, so it is spread over threads; measuring is done alone.
    with on_cpu, concurrent.futures.ThreadPoolExecutor(max(n_cores() // 2, 1)) as threads:

        def on_card(fn: Callable[..., Any], *args: Any) -> concurrent.futures.Future:
            return threads.submit(within("gpu", fn), *args)

        def measured(compiled: concurrent.futures.Future, form: str) -> str:
            try:
                is_late = time.monotonic() > deadline
                return (
                    "out of time" if is_late else format(within("gpu", compiled.result())(), form)
                )
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                return "out of memory"

        cpu = [on_cpu.submit(_outcomes, name, sizes, None) for name in names]
        card = [on_card(_outcomes, name, sizes, sizes.seeds) for name in names]
        widths = {
            w: [on_card(_rate, sizes, name, max(2 * w, 4 * sizes.widths[0]), w) for name in _TIMED]
            for w in sizes.widths
        }
        verdicts = [
            _verdict(n, a.result(), b.result()) for n, a, b in zip(names, card, cpu, strict=True)
        ]
        concurrent.futures.wait(job for jobs in widths.values() for job in jobs)
        rates = [(f"{w:,}", *(measured(job, ",.0f") for job in jobs)) for w, jobs in widths.items()]
        on_cores = (f"{on_cpu.submit(_cpu_rate, sizes, name).result():,.0f}" for name in _TIMED)
        rates.append((f"the CPU's {n_cores()} cores", *on_cores))
        times = []
        for n in sizes.populations:
            jobs = [on_card(_generation, sizes, name, n) for name in ("nsga3", "rvea")]
            concurrent.futures.wait(jobs)
            times.append((f"{n:,}", *(measured(job, ".2f") for job in jobs)))

    checks = (
        "algorithm",
        "early runs as on the CPU",
        "hypervolume",
        "on the CPU",
        "same bits twice",
        "",
    )
    return all(passes for passes, _ in verdicts), "\n\n".join(
        [
            machine(),
            table(checks, [row for _, row in verdicts]),
            study,
            table(("ZDT1: batch width", "Portfolio, runs a second", "NSGA2"), rates),
            table(
                (f"DTLZ1, {sizes.n_var} variables: population", "NSGA3, ms a generation", "RVEA"),
                times,
            ),
        ]
    )


def _use_the_cpu_alone() -> None:
    jax.config.update("jax_platforms", "cpu")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="small sizes; also runs on a CPU")
    parser.add_argument(
        "--algorithms", nargs="+", choices=FOR_CHEAP_FUNCTIONS, default=list(FOR_CHEAP_FUNCTIONS)
    )
    parser.add_argument("--out", type=Path, default=Path("out/gpu.md"), help="where the tables go")
    args = parser.parse_args(argv)
    has_card = jax.default_backend() != "cpu"
    if not (has_card or args.small):
        parser.error('JAX finds no GPU; install ".[cuda]" or ".[cuda13]", or try ARGS=--small')
    args.out.parent.mkdir(parents=True, exist_ok=True)
    passes, text = report(SMALL if args.small else Sizes(), args.algorithms)
    text = text if has_card else f"No GPU: a CPU stood in for it.\n\n{text}"
    print(text)
    args.out.write_text(text + "\n")
    if has_card and not args.small and len(args.algorithms) == len(FOR_CHEAP_FUNCTIONS):
        write_section(DOCS / "gpu.md", "card", text)
    return 0 if passes else 1


if __name__ == "__main__":
    sys.exit(main())
