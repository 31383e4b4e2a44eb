"""Many runs in one call."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.aux import redeemed
from jaxmo.core.checks import is_traced, whole_number
from jaxmo.core.digest import from_plain, is_key, to_plain
from jaxmo.core.objective import Objectives
from jaxmo.core.problem import Problem, check_problem
from jaxmo.core.pytree import signature
from jaxmo.core.result import Result
from jaxmo.kernels.machine import host_memory
from jaxmo.run import defaults, memory
from jaxmo.run.batches import Batcher, Chunk, kind_of
from jaxmo.run.options import Options, check_algorithm, seed_array
from jaxmo.run.progress import progress_bar


def optimize_many(
    problem: Problem | Sequence[Problem],
    algorithm: Algorithm | Sequence[Algorithm] | None = None,
    *,
    seeds: int | Iterable[int],
    max_evals: int,
    x0: Any = None,
    evaluated: Any = None,
    keep_best: int | None = None,
    record: Callable[[Result], Any] | None = None,
    n_records: int = 20,
    target: Any = None,
    stall_evals: int | None = None,
    stall_tolerance: float = 1e-3,
    progress: bool = False,
    keep_state: bool = False,
    batch_width: int | None = None,
) -> Result:
    """Run many seeds on all cores and local devices, in bounded working memory.

    The result holds NumPy arrays with leading axes `(problems, algorithms, seeds)`; the first
    two are there only where a list was given. Lists must be like-shaped: they may differ in
    bounds, `args` and numeric settings. Seed `s` draws the random numbers of `optimize(key=s)`.

    The other arguments are those of `optimize`.

    Args:
        problem: a `Problem`, or a list of like-shaped ones.
        algorithm: the same.
        seeds: a count, or a sequence of ints.
        keep_state: also return each run's algorithm state.
        batch_width: how many runs are vmapped together; by default one on a CPU, and on a GPU
            as many as there are or as fit.

    Examples:
        >>> mo.optimize_many(mo.problems.get("zdt1"), seeds=3, max_evals=2000).front.f.shape
        (3, 100, 2)
    """
    if is_traced(problem, algorithm, seeds, max_evals, x0):
        raise TypeError("optimize_many cannot run under jit or vmap; vmap optimize instead")
    problems = list(map(check_problem, _listed("problems", problem)))
    objectives = list(map(Objectives().of, problems))
    _require_alike("problems", list(map(kind_of, problems, objectives)))
    algorithms = [
        check_algorithm(each or defaults.chosen(problems[0], problems[0].constraints, max_evals))
        for each in _listed("algorithms", algorithm)
    ]
    _require_alike("algorithms", list(map(signature, algorithms)))
    seeds = seed_array(seeds)
    if evaluated is not None and len(problems) > 1:
        raise ValueError("evaluated holds the values of one problem; pass one, or use x0")
    options = Options(
        x0=x0,
        evaluated=evaluated,
        keep_best=keep_best,
        record=record,
        n_records=n_records,
        target=target,
        stall_evals=stall_evals,
        stall_tolerance=stall_tolerance,
    )
    sizes = len(problems), len(algorithms), len(seeds)
    n_runs = math.prod(sizes)
    batcher = Batcher(
        problems,
        algorithms,
        max_evals,
        options,
        n_runs,
        objectives=objectives,
        without=() if keep_state else ("state",),
        width=None if batch_width is None else whole_number("batch_width", batch_width, 1),
    )
    memory.require_memory(
        f"the results of {n_runs:,} runs",
        n_runs * memory.n_bytes(batcher.shapes),
        host_memory(),
        "ask for fewer seeds at a time, or use a Study, which keeps results on disk",
    )
    runs = np.indices(sizes).reshape(3, -1).T
    runs[:, 2] = seeds[runs[:, 2]]

    def room(like: Any) -> np.ndarray:
        like = jax.eval_shape(to_plain, like) if is_key(like) else like
        return np.empty((n_runs, *like.shape), like.dtype)

    out = jax.tree.map(room, batcher.shapes)

    def store(start: int, chunk: Chunk) -> int:
        for whole, part in zip(jax.tree.leaves(out), jax.tree.leaves(chunk.results), strict=True):
            whole[start : start + len(part)] = part
        return len(chunk.results)

    with progress_bar(progress, n_runs, "runs") as bar:
        for n_finished in batcher.run(runs, store):
            bar.update(n_finished)

    listed = (isinstance(problem, Sequence), isinstance(algorithm, Sequence), True)
    shape = tuple(n for n, is_axis in zip(sizes, listed, strict=True) if is_axis)

    def finish(leaf: Any, like: Any) -> Any:
        return from_plain(leaf.reshape(shape + leaf.shape[1:]), like)

    results = jax.tree.map(finish, out, batcher.shapes)
    return redeemed(results, batcher.aux) if batcher.is_host and problems[0].has_aux else results


def _listed(kind: str, given: Any) -> list[Any]:
    items = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not items:
        raise ValueError(f"the list of {kind} is empty")
    return items


def _require_alike(kind: str, signatures: list[Any]) -> None:
    for i, each in enumerate(signatures):
        if each != signatures[0]:
            raise ValueError(
                f"{kind} 0 and {i} differ in more than numbers (in function, class or a size), "
                "so they cannot share a batch; run them separately, or use a Study"
            )
