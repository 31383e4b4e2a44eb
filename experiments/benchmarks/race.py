"""Timing libraries side by side: pinned processes, interleaved repeats."""

import concurrent.futures
import contextlib
import dataclasses
import multiprocessing
import os
import time
from collections.abc import Sequence

from experiments.benchmarks.contenders import EVOX_WIDTH, LIBRARIES
from experiments.benchmarks.work import Fronts, Work

CORES = sorted(os.sched_getaffinity(0))
REPEATS = 3
SECONDS_A_REPEAT = 1.5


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
    fronts = LIBRARIES[library](work, seeds)
    return time.perf_counter() - began, fronts


def _runs_a_call(library: str, work: Work) -> int:
    if "vmapped" in library:
        return EVOX_WIDTH
    return 32 if library == "jaxmo" and work.pop_size < 1000 else 1


def race(
    work: Work, libraries: Sequence[str], n_cores: int = 1, min_runs: int = REPEATS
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

        scores, sizes, repeats = {}, {}, {}
        for name in libraries:
            width = _runs_a_call(name, work)
            seconds, fronts = run(name, 0, 1)
            scores[name], repeats[name] = Score(first_call=seconds), REPEATS
            if name == "jaxmo" or "compiled" in name or seconds < 4:
                seconds, fronts = run(name, 0, width)
            if seconds > 2 * SECONDS_A_REPEAT:  # long enough to count as the first repeat
                scores[name].rate, scores[name].fronts = len(fronts) / seconds, fronts
                repeats[name] -= 1
            least = -(-min_runs // (REPEATS * width))
            sizes[name] = width * max(round(SECONDS_A_REPEAT / seconds), least)
        for turn in range(REPEATS):
            for name, score in scores.items():
                if turn < repeats[name]:
                    seconds, fronts = run(name, len(score.fronts), sizes[name])
                    score.rate = max(score.rate, len(fronts) / seconds)
                    score.fronts += fronts
    return scores
