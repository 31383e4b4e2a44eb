"""A study's cells: every problem with every algorithm, labelled, fingerprinted and grouped."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxmo import algorithms as named_algorithms
from jaxmo import problems as named_problems
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import whole_number
from jaxmo.core.digest import digest
from jaxmo.core.identity import leave_out_changed
from jaxmo.core.objective import Objective, Objectives
from jaxmo.core.problem import Problem, check_problem
from jaxmo.core.pytree import Pytree, signature
from jaxmo.core.settings import every_setting
from jaxmo.kernels.machine import for_host_problems
from jaxmo.operators.operator import Operator
from jaxmo.run import gradients, job
from jaxmo.run.batches import kind_of
from jaxmo.run.options import MAX_EVALS, check_algorithm
from jaxmo.run.traced_algorithm import is_built_in
from jaxmo.store import fingerprint
from jaxmo.store.fingerprint import IDENTITY

# The stretch of a folder's history in which a problem's function has stayed the same.
ERA = "objective function's era"


@dataclasses.dataclass
class Cell:
    """One problem with one algorithm. `record` is what the study folder says of it."""

    record: dict[str, Any]
    problem: Any = None
    objective: Objective | None = None  # the trace that its fingerprint is of
    algorithm: Any = None
    program: Any = None  # cells with the same one share a compilation


def labelled_problems(given: Any) -> dict[str, Problem]:
    def check(item: Any) -> Problem:
        return check_problem(named_problems.get(item) if isinstance(item, str) else item)

    if isinstance(given, Mapping):
        return _non_empty("problems", {str(label): check(item) for label, item in given.items()})
    problems = [check(item) for item in _as_list(given)]
    labels = [with_options(p.name, dict(p.options)) for p in problems]
    for size in ("n_obj", "n_var"):
        values: dict[str, set[int]] = {}
        shared = Counter(labels)
        for label, p in zip(labels, problems, strict=True):
            values.setdefault(label, set()).add(getattr(p, size) if shared[label] > 1 else 0)
        labels = [
            with_options(p.name, dict(p.options) | {size: getattr(p, size)})
            if len(values[label]) > 1
            else label
            for label, p in zip(labels, problems, strict=True)
        ]
    return _non_empty("problems", dict(zip(_numbered(labels), problems, strict=True)))


def labelled_algorithms(given: Any, example: Problem) -> dict[str, Any]:
    """Algorithms, or functions that make one from a problem."""

    def check(item: Any) -> Any:
        item = named_algorithms.get(item) if isinstance(item, str) else item
        is_maker = callable(item) and not isinstance(item, type)
        return item if is_maker else check_algorithm(item)

    def label(item: Any) -> str:
        if isinstance(item, Algorithm):
            return label_of(item)
        name = getattr(item, "__name__", "<lambda>")
        return type(item(example)).__name__ if name == "<lambda>" else name

    if isinstance(given, Mapping):
        return _non_empty("algorithms", {str(name): check(item) for name, item in given.items()})
    items = [check(item) for item in _as_list(given)]
    labels = _numbered([label(item) for item in items])
    return _non_empty("algorithms", dict(zip(labels, items, strict=True)))


def label_of(algorithm: Pytree) -> str:
    """Its class, with the settings that are not the defaults."""
    own = (entry for entry in every_setting(algorithm) if "." not in entry[0])
    changed = {
        name: shown(value)
        for name, value, default, _ in own
        if shown(value) != (default if not isinstance(algorithm, Operator) else shown(default))
    }
    return with_options(type(algorithm).__name__, changed)


def shown(value: Any) -> Any:
    """A setting's value for a label or a table."""
    return label_of(value) if isinstance(value, Pytree) else _plain(value)


def settings_of(algorithm: Algorithm) -> dict[str, Any]:
    """The settings as JSON values, nested ones by their dotted names."""
    every = every_setting(algorithm)
    return {
        name: _plain(value)
        for name, value, _, field in every
        if not (value is None and "part" in field.metadata)
    }


def _plain(value: Any) -> Any:
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Pytree):
        return type(value).__name__
    if hasattr(value, "shape"):
        return str(np.asarray(value).tolist()) if value.size <= 6 else f"array {digest(value)[:6]}"
    return getattr(value, "__name__", str(value))


def with_options(name: str, options: dict[str, Any]) -> str:
    texts = (f"{k}={v:.10g}" if isinstance(v, float) else f"{k}={v}" for k, v in options.items())
    return f"{name}({', '.join(texts)})" if options else name


@dataclasses.dataclass
class Subject:
    """One problem of a study. `record` is what the folder says of it."""

    record: dict[str, Any]
    problem: Problem
    objective: Objective | None = None
    error: str | None = None

    def enter_era(self, era: str) -> None:
        self.record["parts"][ERA] = era
        self.record["key"] = key_of(self.record["parts"])

    def leave_out_changed(self) -> bool:
        """After its runs: what those have changed is no part of its identity. Was there any?"""
        if (identity := self.record.get("parts", {}).get(IDENTITY)) is None:
            return False
        return leave_out_changed(identity, fingerprint.identity_of(self.problem, self.objective))


class CellMaker:
    """Traces each function and each algorithm once, however many cells share it.

    Cells that are not `to_be_matched` with stored runs need no fingerprint of jaxmo's own code.
    """

    def __init__(self, n_records: int, keep_best: int | None, to_be_matched: bool = True) -> None:
        self._to_be_matched = to_be_matched
        self._options = {"n_records": str(n_records), "keep_best": str(keep_best)}
        self._objectives = Objectives()
        self._codes: dict[Any, str] = {}

    def subject(self, label: str, problem: Problem) -> Subject:
        """One that cannot run holds its error."""
        record = {"label": label, "options": dict(problem.options), "n_var": problem.n_var}
        try:
            objective = self._objectives.of(problem)
            parts = fingerprint.of_problem(problem, objective)
        except Exception as error:
            return Subject(record, problem, error=describe(error))
        like = objective and objective.shapes
        n_obj, n_con = (like.f.size, like.g.size) if like else (problem.n_obj, problem.n_con)
        record |= {"n_obj": n_obj, "n_con": n_con, "labels": dataclasses.asdict(problem.labels)}
        subject = Subject(record | {"parts": parts}, problem, objective)
        # Python code cannot be told from other code for certain, so its runs are for this label.
        subject.enter_era(digest([label, str(parts[IDENTITY])]) if IDENTITY in parts else "")
        return subject

    def cell(self, subject: Subject, name: str, algorithm: Any, max_evals: Any) -> Cell:
        """The last two may be functions of the problem. One that cannot run holds its error."""
        record = {"problem": subject.record["label"], "algorithm": name, "error": subject.error}
        cell = Cell(record, subject.problem, subject.objective)
        try:
            if subject.error is None:
                given = (value_for(subject.problem, each) for each in (algorithm, max_evals))
                self._fill(cell, subject, *given)
        except Exception as error:
            cell.record["error"] = describe(error)
        return cell

    def _fill(self, cell: Cell, subject: Subject, algorithm: Any, max_evals: Any) -> None:
        cell.algorithm, problem, about = check_algorithm(algorithm), subject.problem, subject.record
        max_evals = whole_number("max_evals", max_evals, 1, MAX_EVALS)
        cell.record |= {
            "class": type(algorithm).__name__,
            "settings": settings_of(algorithm),
            "max_evals": max_evals,
        }
        widths, shape = (about["n_obj"], about["n_con"]), signature(algorithm)
        with for_host_problems(problem.is_host):
            problem.space.require_resolved()
            suited, cell.objective = gradients.suited(algorithm, problem, subject.objective)
            kind = signature((problem.space, suited)), widths, problem.is_host
            if kind not in self._codes:
                like = job.values_like(problem.n_var, *widths)
                is_needed = self._to_be_matched or not is_built_in(algorithm)
                parts = job.algorithm_parts(suited, problem.space, like if is_needed else None)
                self._codes[kind] = parts[fingerprint.ALGORITHM_CODE]
        parts = {
            **{name: value for name, value in about["parts"].items() if name != IDENTITY},
            **self._options,
            **fingerprint.of_derivative(cell.objective),
            fingerprint.ALGORITHM_CODE: self._codes[kind],
            fingerprint.SETTINGS: fingerprint.of_settings(algorithm),
            "max_evals": str(max_evals),
        }
        if problem.noisy:  # so that no run whose front is of single draws stands for this one
            parts["noise"] = "averaged"
        cell.record |= {"parts": parts, "key": key_of(parts)}
        cell.program = kind_of(problem, cell.objective), shape


def key_of(parts: fingerprint.Parts) -> str:
    return digest([str(sorted(item for item in parts.items() if item[0] != IDENTITY))])


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}"


def value_for(problem: Problem, value: Callable[[Problem], Any] | Any) -> Any:
    return value(problem) if callable(value) else value


def _as_list(given: Any) -> list[Any]:
    """Sweeps may stand in the list unspread."""
    if not isinstance(given, list | tuple):
        return [given]
    return [item for part in given for item in _as_list(part)]


def _non_empty(kind: str, items: dict[str, Any]) -> dict[str, Any]:
    if not items:
        raise ValueError(f"a study needs at least one of its {kind}")
    return items


def _numbered(labels: list[str]) -> list[str]:
    """Repeated labels get a number."""
    taken: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for label in labels:
        unique = label
        while unique in taken:
            repeats[label] += 1
            unique = f"{label} #{repeats[label] + 1}"
        taken[unique] = None
    return list(taken)
