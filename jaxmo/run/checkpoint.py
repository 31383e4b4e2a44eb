"""Checkpoints: one npz file with a JSON header, the run's state and its result so far."""

import dataclasses
import math
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.digest import digest, from_plain, to_plain
from jaxmo.core.labels import Labels
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.run import fingerprint, loop
from jaxmo.run.files import pack, require_writable, unpack, write_bytes
from jaxmo.run.loop import Plan
from jaxmo.run.steps import Run

FORMAT, VERSION = "jaxmo checkpoint", 1
# Saving waits at least this long, and so long that it takes at most a twentieth of the time.
_LEAST_SECONDS, _WORK_PER_SAVE = 0.2, 20


def save(
    path: Any, parts: dict[str, str], about: dict[str, Any], state: Any, result: Result | None
) -> None:
    """`parts` are the fingerprints that a run must have to continue from it."""
    header = {"parts": parts, "versions": fingerprint.versions()} | about
    if result is not None:
        header["labels"] = dataclasses.asdict(result.front.labels)
        result = result.replace(state=None, history=None)
    leaves = jax.tree.leaves_with_path({"state": state, "result": result})
    arrays = {_name(at): np.asarray(to_plain(leaf)) for at, leaf in leaves}
    write_bytes(path, pack(FORMAT, VERSION, header, arrays))


def load(path: Any, parts: dict[str, str], accept_changes: bool) -> tuple[dict, dict]:
    """The header and the arrays, if the checkpoint belongs to this run."""
    header, arrays = read(path)
    changed = fingerprint.changes(header["parts"], parts)
    only_code = set(changed) <= fingerprint.CODE_PARTS
    if changed and not (only_code and accept_changes):
        offer = ", or continue from it with accept_changes=True" if only_code else ""
        raise ValueError(
            f"{path} belongs to another run{fingerprint.upgrade_note(header['versions'])}; what "
            f"differs: {', '.join(changed)}. It is left as it is: name another file{offer}"
        )
    return header, arrays


def restore(path: Any, arrays: dict[str, np.ndarray], like: Any) -> Any:
    """The stored state in the structure of `like`."""

    def leaf(at: Any, like: Any) -> Any:
        stored = arrays.get(_name(at))
        value = None if stored is None else from_plain(jnp.asarray(stored), like)
        if value is None or (value.shape, value.dtype) != (like.shape, like.dtype):
            raise ValueError(
                f"{path} cannot be continued, as its {_name(at)} does not fit this run; "
                "load_checkpoint reads its front, which can start a new run as evaluated="
            )
        return value

    return jax.tree.map_with_path(leaf, {"state": like})["state"]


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
        plan: Plan,
        accept_changes: bool,
    ) -> None:
        require_writable(path)
        function = fingerprint.of_function(problem)
        self.problem = fingerprint.pinned(problem, function)
        self._path, self._algorithm, self._plan = Path(path), algorithm, plan
        self._max_evals, self._accept_changes = int(max_evals), accept_changes
        n_obj, n_con = self.problem.n_obj, self.problem.n_con
        self._parts = fingerprint.of_numbers(problem, n_obj) | {
            fingerprint.FUNCTION: function,
            fingerprint.ALGORITHM_CODE: fingerprint.of_algorithm(
                problem.space, algorithm, n_obj, n_con
            ),
            "algorithm or its settings": fingerprint.of_settings(algorithm),
            "key": digest(key),
            "starting designs": digest([plan.x0, plan.known]),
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
        header, arrays = load(self._path, self._parts, self._accept_changes)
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
