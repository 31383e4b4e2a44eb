"""Checkpoints: one npz file with a JSON header, the run's state and its result so far."""

import dataclasses
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.digest import digest, from_plain, is_key, to_plain
from jaxmo.core.labels import Labels
from jaxmo.core.precision import in_users_precision
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.run import fingerprint, loop
from jaxmo.run.fingerprint import Parts
from jaxmo.run.loop import Plan
from jaxmo.run.steps import Run
from jaxmo.store import settings
from jaxmo.store.files import pack, require_writable, unpack, write_bytes
from jaxmo.store.functions import warn_of_edit

FORMAT, VERSION = "jaxmo checkpoint", 2
# Saving waits at least this long, and so long that it takes at most a twentieth of the time.
_LEAST_SECONDS, _WORK_PER_SAVE = 0.2, 20
_START, _SETTINGS = "starting designs", "algorithm or its settings"


def save(path: Any, parts: Parts, about: dict[str, Any], state: Any, result: Result | None) -> None:
    """`parts` are the fingerprints that a run must have to continue from it."""
    header = {"parts": parts, "versions": fingerprint.versions()} | about
    if result is not None:
        header["labels"] = dataclasses.asdict(result.front.labels)
        result = result.replace(state=None, history=None)
    leaves = jax.tree.leaves_with_path({"state": state, "result": result})
    arrays = {_name(at): np.asarray(to_plain(leaf)) for at, leaf in leaves}
    write_bytes(path, pack(FORMAT, VERSION, header, arrays))


def require_same_run(
    path: Any, header: dict[str, Any], parts: Parts, algorithm: Algorithm, accept_changes: bool
) -> None:
    stored = {fingerprint.SETTINGS: header["parts"].get(_SETTINGS)} | header["parts"]
    changed = fingerprint.changes(stored, parts, algorithm)
    only_code = set(changed) <= fingerprint.CODE_PARTS
    if changed and not (only_code and accept_changes):
        offer = ", or continue from it with accept_changes=True" if only_code else ""
        if fingerprint.FUNCTION in changed and fingerprint.HOST in parts:
            offer += ". With a version=, edits of a host function are allowed"
        what = ", ".join(changed).replace(fingerprint.SETTINGS, _SETTINGS, 1)
        raise ValueError(
            f"{path} belongs to another run{fingerprint.upgrade_note(header['versions'])}; what "
            f"differs: {what}. It is left as it is: name another file{offer}"
        )
    if fingerprint.is_edited(stored, parts) and not accept_changes:
        warn_of_edit(str(path))


def restore(path: Any, arrays: dict[str, np.ndarray], like: Any) -> Any:
    """The stored state in the structure of `like`. Renamed arrays are known by their order."""
    leaves, structure = jax.tree.flatten_with_path({"state": like})
    names = [_name(at) for at, _ in leaves]
    spare = (name for name in arrays if name.startswith("state.") and name not in names)

    def leaf(name: str, like: Any) -> Any:
        stored = arrays.get(name if name in arrays else next(spare, ""))
        if stored is not None and not is_key(like) and stored.dtype.kind == like.dtype.kind:
            stored = stored.astype(np.promote_types(stored.dtype, like.dtype))
            value = jnp.asarray(stored)
            if (value.shape, value.dtype) == (like.shape, stored.dtype):
                return value
        elif stored is not None and is_key(like) and stored.shape[:-1] == like.shape:
            return from_plain(jnp.asarray(stored), like)
        raise ValueError(
            f"{path} cannot be continued, as its {name} does not fit this run; "
            "load_checkpoint reads its front, which can start a new run as evaluated="
        )

    return structure.unflatten(map(leaf, names, (like for _, like in leaves)))["state"]


def load_checkpoint(path: Any) -> Result:
    """The result so far of any checkpoint, without its problem or algorithm."""
    header, arrays = read(path)
    if "labels" not in header:
        raise ValueError(f"{path} was saved before any design was evaluated")
    labels = Labels.from_json(header["labels"])

    def solutions(name: str) -> Solutions:
        fields = ("x", "f", "g", "violation", "mask")
        return Solutions(labels=labels, **{key: arrays[f"result.{name}.{key}"] for key in fields})

    counts = {key: arrays[f"result.{key}"] for key in ("n_evals", "n_failed", "stop_code")}
    return Result(front=solutions("front"), population=solutions("population"), **counts)


class RunCheckpoint:
    """The checkpoint of one call of `optimize`."""

    def __init__(
        self,
        path: Any,
        problem: Problem,
        algorithm: Algorithm,
        key: Any,
        max_evals: Any,
        make_plan: Callable[[], Plan],
        accept_changes: bool,
    ) -> None:
        require_writable(path)
        function, plan = fingerprint.of_function(problem, accept_changes), make_plan()
        self.problem, self._make_plan = problem.replace(function=function.pinned), make_plan
        self._path, self._algorithm, self._plan = Path(path), algorithm, plan
        self._max_evals, self._accept_changes = int(max_evals), accept_changes
        n_obj, n_con = self.problem.n_obj, self.problem.n_con
        self._parts = fingerprint.of_numbers(problem, n_obj) | {
            **function.parts,
            fingerprint.ALGORITHM_CODE: fingerprint.of_algorithm(
                problem.space, algorithm, n_obj, n_con
            ),
            fingerprint.SETTINGS: settings.described(algorithm),
            "key": digest(key),
            _START: fingerprint.of_start(plan),
            "keep_best": str(plan.keep_best),
            fingerprint.RECORD: self._of_result_function(plan.recorder and plan.recorder.take),
            "n_records": str(plan.recorder and plan.recorder.n_records),
        }
        predicate = plan.stop and plan.stop.predicate and plan.stop.predicate.fn
        self._stop = digest([plan.stop, self._of_result_function(predicate)])
        self._next_save = -math.inf

    def load(self) -> Run | None:
        if not self._path.exists():
            return None
        problem, algorithm, plan = self.problem._traceable(), self._algorithm, self._plan
        (header, arrays), parts = read(self._path), self._parts
        if header["version"] == 1:
            with in_users_precision():
                start = self._make_plan()
                parts = parts | {_START: digest([start.x0, start.known])}
        require_same_run(self._path, header, parts, algorithm, self._accept_changes)
        like, same_stop = loop.shapes(problem, algorithm, plan), header["stop"] == self._stop
        run = restore(self._path, arrays, like if same_stop else like.replace(watch=None))
        if run.n_evals > self._max_evals:
            raise ValueError(
                f"{self._path} has already spent {run.n_evals} evaluations; raise max_evals, "
                "or read it with load_checkpoint"
            )
        if not same_stop:
            run = run.replace(stop_code=jnp.int32(0))
            run = (
                plan.stop.begin(run, loop.result_of(problem, algorithm, run)) if plan.stop else run
            )
        if plan.recorder and (header["max_evals"] != self._max_evals or not same_stop):
            run = plan.recorder.respace(run, jnp.int32(self._max_evals))
        return run

    def save(self, run: Run, force: bool) -> None:
        if force or time.monotonic() >= self._next_save:
            result = loop.result_of(self.problem, self._algorithm, run)
            jax.block_until_ready(result)
            began, about = time.monotonic(), {"max_evals": self._max_evals, "stop": self._stop}
            save(self._path, self._parts, about, run, result)
            wait = _WORK_PER_SAVE * (time.monotonic() - began)
            self._next_save = began + max(wait, _LEAST_SECONDS)

    def _of_result_function(self, fn: Any) -> str:
        if fn is None:
            return ""
        problem, plan = self.problem._traceable(), self._plan
        run = loop.shapes(problem, self._algorithm, plan)
        result = loop.conclude.eval_shape(problem.space, self._algorithm, run, problem.labels)
        return fingerprint.of_program(fn, result)


def read(path: Any) -> tuple[dict, dict]:
    return unpack(Path(path).read_bytes(), FORMAT, VERSION, str(path))


def _name(at: Any) -> str:
    return jax.tree_util.keystr(at, simple=True, separator=".")
