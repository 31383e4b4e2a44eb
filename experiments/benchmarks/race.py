"""Timing libraries side by side: pinned processes, interleaved repeats."""

import concurrent.futures
import contextlib
import dataclasses
import multiprocessing
import os
import time
from collections.abc import Sequence

from experiments.benchmarks import discrete
from experiments.benchmarks.contenders import EVOX_WIDTH, LIBRARIES
from experiments.benchmarks.work import Fronts, Work

CORES = sorted(os.sched_getaffinity(0))
REPEATS = 6
SECONDS_A_REPEAT = 0.3
SECONDS_A_LIBRARY = 5  # a slow one makes fewer repeats


@dataclasses.dataclass
class Score:
    first_call: float
    rate: float = 0.0  # runs a second, in the best repeat
    fronts: Fronts = dataclasses.field(default_factory=list)


def pinned(cores: Sequence[int]) -> concurrent.futures.Executor:
    """A new process that may use only these cores."""
    context = multiprocessing.get_context("spawn")
    return concurrent.futures.ProcessPoolExecutor(1, context, os.sched_setaffinity, (0, cores))


def _timed(library: str, work: Work, seeds: Sequence[int]) -> tuple[float, Fronts]:
    if library == "jaxmo":
        import jaxmo  # noqa: F401 (importing is not part of the first call)
    began = time.perf_counter()
    libraries = discrete.LIBRARIES if work.problem in discrete.REFERENCES else LIBRARIES
    fronts = libraries[library](work, seeds)
    return time.perf_counter() - began, fronts


def race(
    work: Work, libraries: Sequence[str], n_cores: int = 1, min_runs: int = 1
) -> dict[str, Score]:
    """jaxmo gets one process on all the cores; a peer gets one process a core."""
    cores = CORES[:n_cores]
    with contextlib.ExitStack() as stack:
        groups = {name: [cores] if name == "jaxmo" else [[c] for c in cores] for name in libraries}
        workers = {n: [stack.enter_context(pinned(g)) for g in groups[n]] for n in libraries}

        def run(name: str, first_seed: int, each: int) -> tuple[float, Fronts]:
            starts = range(first_seed, first_seed + each * len(workers[name]), each)
            jobs = [
                worker.submit(_timed, name, work, range(start, start + each))
                for worker, start in zip(workers[name], starts, strict=True)
            ]
            times, fronts = zip(*(job.result() for job in jobs), strict=True)
            return max(times), [front for part in fronts for front in part]

        scores, sizes, spent = {}, {}, dict.fromkeys(libraries, 0.0)
        for name in libraries:
            width = EVOX_WIDTH if "vmapped" in name else 1
            seconds, fronts = run(name, 0, 1)
            scores[name] = Score(first_call=seconds)
            if name == "jaxmo" or "compiled" in name or seconds < SECONDS_A_LIBRARY:
                width *= 4 * n_cores if name == "jaxmo" and work.max_evals < 10**5 else 1
                seconds, fronts = run(name, 0, width)
            if seconds > SECONDS_A_REPEAT:  # long enough to count as the first repeat
                scores[name].rate, scores[name].fronts, spent[name] = (
                    len(fronts) / seconds,
                    fronts,
                    seconds,
                )
            sizes[name] = width * max(round(SECONDS_A_REPEAT / seconds), 1)
        for _ in range(REPEATS):
            for name, score in scores.items():
                if spent[name] < SECONDS_A_LIBRARY or len(score.fronts) < min_runs:
                    seconds, fronts = run(name, len(score.fronts), sizes[name])
                    score.rate = max(score.rate, len(fronts) / seconds)
                    score.fronts += fronts
                    spent[name] += seconds
    return scores
