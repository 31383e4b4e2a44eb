"""What tells a run from any other, and continuing it from its checkpoint."""

import inspect
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo import algorithms
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.aux import AuxTable
from jaxmo.core.digest import digest
from jaxmo.core.encoding import AsReals
from jaxmo.core.labels import PLAIN
from jaxmo.core.precision import in_users_precision
from jaxmo.core.problem import Problem
from jaxmo.core.values import Values
from jaxmo.host.novelty import Novelty
from jaxmo.run import loop, steps
from jaxmo.run.job import Job, Plan, Run
from jaxmo.store import checkpoint, fingerprint, settings
from jaxmo.store.files import require_writable
from jaxmo.store.fingerprint import Parts

# Saving waits at least this long, and so long that it takes at most a twentieth of the time.
_LEAST_SECONDS, _WORK_PER_SAVE = 0.2, 20
_START = "starting designs"


def code_of(job: Job, n_obj: int, n_con: int) -> str:
    """The fingerprint of the algorithm's steps."""

    def one_step(job: Job, key: Any, f: Any, g: Any) -> Any:
        def valued(x: Any) -> Values:
            return Values(x, x[:, :1] + f[None], x[:, :1] + g[None])

        def step(staged: Any, *args: Any) -> Any:  # as a kernel it would keep unread settings
            return inspect.unwrap(staged)(job, *args)

        x, keys = inspect.unwrap(steps.sample)(job.space, job.algorithm, key)
        run = step(steps.begin, keys[2:], valued(x), None)
        x, run = step(steps.propose, run, key[0].astype(jnp.int32))
        return step(steps.conclude, step(steps.absorb, run, valued(x), None))

    values = np.zeros(2, np.uint32), np.zeros(n_obj), np.zeros(n_con)
    return fingerprint.of_program(one_step, job.replace(plan=Plan(), labels=PLAIN), *values)


def algorithm_of(path: Any, default: Algorithm) -> Algorithm:
    """That of the checkpoint, if there is one and it can be told."""
    if not Path(path).is_file():
        return default
    stored = checkpoint.stored_settings(checkpoint.read(path)[0])
    candidates = default, settings.rebuilt(stored), *map(algorithms.default, (2, 3))
    return next((a for a in candidates if a and settings.changed(stored, a) is None), default)


def name_in_a_log(job: Job, key: Any, is_default: bool) -> str:
    """Neither an upgrade nor another budget changes it."""
    chosen = "" if is_default else str(settings.described(job.algorithm, with_defaults=False))
    flags, space = str(job.labels.maximize), fingerprint.of_space(job.space)
    return digest([key, chosen, flags, space, _start_of(job.plan)])[:12]


class Checkpoint:
    """Writes and reads the runs of one job, which have the shapes of `like`, if any."""

    def __init__(self, job: Job, like: Any, max_evals: Any, parts: Parts, prefix: str) -> None:
        self._job, self._max_evals, self._prefix, plan = job, int(max_evals), prefix, job.plan
        self._like, front = like, like and steps.conclude.eval_shape(job, like).front
        self.parts = parts | {
            fingerprint.ALGORITHM_CODE: front and code_of(job, front.f.shape[1], front.g.shape[1]),
            fingerprint.SETTINGS: settings.described(job.algorithm),
        }
        self.records = {
            fingerprint.RECORD: self._of_result_function(plan.recorder and plan.recorder.take),
            "n_records": str(plan.recorder and plan.recorder.n_records),
        }
        predicate = plan.stop and plan.stop.predicate and plan.stop.predicate.fn
        self._stop = digest([plan.stop, self._of_result_function(predicate)])

    def write(
        self, path: Any, run: Run | None, novelty: Novelty | None, about: Any, **arrays: Any
    ) -> None:
        header = {"parts": self.parts, "max_evals": self._max_evals, "stop": self._stop} | about
        seen = novelty and np.array(sorted(novelty.seen), np.uint64)
        result = None if run is None else loop.result_of(self._job, run)
        checkpoint.save(path, header, {self._prefix: run, "seen": seen} | arrays, result)

    def read(self, path: Any, header: Any, arrays: Any, novelty: Novelty | None) -> Run | None:
        """The stored run, adjusted to the job's budget and stopping rules."""
        if self._like is None:
            return None
        job, like, prefix = self._job, self._like, self._prefix
        same_stop = header.get("stop") == self._stop
        has_projection = any(name.startswith(f"{prefix}.projection.") for name in arrays)
        like = like.replace(
            watch=like.watch if same_stop else None,
            projection=like.projection if has_projection else None,
        )
        is_coded = (
            header["version"] == 1 and job.algorithm.takes_every_kind and any(job.space.n_choices)
        )
        run = checkpoint.restore(path, arrays, prefix, like, self._uncoded if is_coded else None)
        if self._like.projection and not has_projection:
            blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), self._like.projection)
            run = run.replace(projection=blank.replace(is_open=~blank.is_open))
        if not same_stop:
            run = steps.with_new_watch(job, run.replace(stop_code=jnp.int32(0)))
        if job.plan.recorder and (header["max_evals"] != self._max_evals or not same_stop):
            given = run.history, run.n_recorded, run.n_evals, jnp.int32(self._max_evals)
            history, n_recorded = job.plan.recorder.respaced(*given)
            run = run.replace(history=history, n_recorded=n_recorded)
        if novelty and "seen" in arrays:
            novelty.seen = set(arrays["seen"].tolist())
        elif novelty:  # all that is known of what has been seen
            novelty.add(arrays["result.population.x"][arrays["result.population.mask"]])
        return run

    def _uncoded(self, name: str, stored: np.ndarray, like: Any) -> np.ndarray:
        """Version 1 kept a real for each category in every algorithm's state."""
        space = self._job.space
        if not name.startswith(f"{self._prefix}.state."):
            return stored
        if name.endswith((".space.lower", ".space.upper")):
            return np.asarray(getattr(space, name.rpartition(".")[2]), like.dtype)
        if name.endswith(".x") and like.shape[-1] == space.n_var:
            return np.asarray(AsReals(space).decode(jnp.asarray(stored, like.dtype)))
        is_strategy = name.endswith((".x", ".steps", ".angles"))  # of the numbers, which came first
        return stored[..., : like.shape[-1]] if is_strategy else stored

    def _of_result_function(self, fn: Any) -> str:
        if fn is None or self._like is None:
            return ""
        return fingerprint.of_program(fn, steps.conclude.eval_shape(self._job, self._like))


class RunCheckpoint:
    """The checkpoint of one call of `optimize`. Its `problem` runs the function that it names."""

    def __init__(
        self,
        path: Any,
        problem: Problem,
        job: Job,
        key: Any,
        max_evals: Any,
        make_plan: Callable[[], Plan],
        accept_changes: bool,
    ) -> None:
        require_writable(path)
        function = fingerprint.of_function(problem, accept_changes)
        self.problem, self._make_plan = problem.replace(function=function.pinned), make_plan
        self._path, self._accept_changes, self._next_save = Path(path), accept_changes, -math.inf
        self._algorithm, self._max_evals = job.algorithm, int(max_evals)
        parts = fingerprint.of_numbers(problem, self.problem.n_obj) | function.parts
        parts |= {
            "key": digest(key),
            _START: _start_of(job.plan),
            "keep_best": str(job.plan.keep_best),
        }
        like = loop.shapes(self.problem, job.algorithm, job.plan)
        self._file = Checkpoint(job, like, max_evals, parts, "state")
        self._file.parts |= self._file.records

    def load(self, route: Any) -> None:
        """Sets its `run`, `novelty`, `aux`, `trail` and `notes`, which `save` reads."""
        if not self._path.exists():
            return
        (header, arrays), parts = checkpoint.read(self._path), self._file.parts
        if header["version"] == 1:
            with in_users_precision():
                start = self._make_plan()
                parts = parts | {_START: digest([start.x0, start.known])}
        checkpoint.require_same_run(
            self._path, header, parts, self._algorithm, self._accept_changes
        )
        if (spent := arrays["state.n_evals"]) > self._max_evals:
            raise ValueError(
                f"{self._path} has already spent {spent} evaluations; raise max_evals, "
                "or read it with load_checkpoint"
            )
        route.run = self._file.read(self._path, header, arrays, route.novelty)
        route.aux, route.notes = route.aux and AuxTable(header.get("aux")), header.get("notes", {})
        if "trail" in arrays:
            route.trail.restore(arrays["trail"])

    def save(self, route: Any, *, force: bool) -> None:
        if force or time.monotonic() >= self._next_save:
            jax.block_until_ready(loop.result_of(self._file._job, route.run))  # so it is compiled
            began = time.monotonic()
            about = {"notes": route.notes} | ({"aux": route.aux.to_json()} if route.aux else {})
            self._file.write(
                self._path,
                route.run,
                route.novelty,
                about,
                trail=route.trail and route.trail.to_array(),
            )
            wait = _WORK_PER_SAVE * (time.monotonic() - began)
            self._next_save = began + max(wait, _LEAST_SECONDS)


def _start_of(plan: Plan) -> str:
    """The starting designs, whatever order the driver puts those with values in."""
    known = plan.known
    rows = None if known is None else np.unique(np.hstack([known.x, known.f, known.g]), axis=0)
    return digest([plan.x0, "and", rows])
