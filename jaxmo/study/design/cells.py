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
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import Pytree
from jaxmo.core.settings import every_setting
from jaxmo.operators.operator import Operator
from jaxmo.run import arguments, resuming
from jaxmo.run.job import Job
from jaxmo.run.precision import precision_of, require_resolved
from jaxmo.run.runner import signature
from jaxmo.store import fingerprint, settings


@dataclasses.dataclass
class Cell:
    """One problem with one algorithm. `record` is what the study folder says of it."""

    record: dict[str, Any]
    problem: Any = None
    algorithm: Any = None
    program: Any = None  # cells with the same one share a compilation


def labelled_problems(given: Any) -> dict[str, Problem]:
    def check(item: Any) -> Problem:
        problem = named_problems.get(item) if isinstance(item, str) else item
        arguments.check_problem(problem)
        return problem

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
        return item if is_maker else arguments.check_algorithm(item)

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


class CellMaker:
    """Fingerprints each function and each program once, however many cells share it."""

    def __init__(self, n_records: int, keep_best: int | None, accept_changes: bool) -> None:
        self._accept_changes = accept_changes
        self._options = {"n_records": str(n_records), "keep_best": str(keep_best)}
        self._functions: dict[Any, tuple[fingerprint.Function, int, int]] = {}
        self._programs: dict[Any, str] = {}

    def cells(
        self, label: str, given: Problem, algorithms: dict[str, Any], budgets: dict[str, Any]
    ) -> tuple[dict[str, Any], list[Cell]]:
        """What to record of a problem, and its cells. One that cannot run holds its error."""
        about: dict[str, Any] = {
            "label": label,
            "options": dict(given.options),
            "n_var": given.n_var,
        }
        problem, fault = given._anonymous(), None
        try:
            shape = signature(problem)
            if shape not in self._functions:
                function = fingerprint.of_function(problem, self._accept_changes)
                pinned = problem.replace(function=function.pinned)
                self._functions[shape] = function, pinned.n_obj, pinned.n_con
            function, n_obj, n_con = self._functions[shape]
            problem = problem.replace(function=function.pinned)
            about |= {"n_obj": n_obj, "n_con": n_con, "labels": dataclasses.asdict(problem.labels)}
            about["parts"] = fingerprint.of_numbers(problem, n_obj) | _own(function, label)
            about["key"] = identity(about["parts"])
        except Exception as error:
            fault = describe(error)
        cells = []
        for name, algorithm in algorithms.items():
            cell = Cell({"problem": label, "algorithm": name, "error": fault}, problem)
            try:
                if fault is None:
                    max_evals = value_for(given, budgets[name])
                    self._fill(cell, about, value_for(given, algorithm), max_evals)
            except Exception as error:
                cell.record["error"] = describe(error)
            cells.append(cell)
        return about, cells

    def _fill(self, cell: Cell, about: dict[str, Any], algorithm: Any, max_evals: Any) -> None:
        cell.algorithm, space = arguments.check_algorithm(algorithm), cell.problem.space
        max_evals = whole_number("max_evals", max_evals, 1, arguments.MAX_EVALS)
        cell.record |= {
            "class": type(algorithm).__name__,
            "settings": settings_of(algorithm),
            "max_evals": max_evals,
        }
        sizes = about["n_obj"], about["n_con"]
        code = (
            signature(space),
            signature(algorithm),
            sizes,
            cell.problem.is_host,
            signature(cell.problem.constraints),
        )
        with precision_of(cell.problem, algorithm):
            require_resolved(space)
            if code not in self._programs:
                self._programs[code] = resuming.code_of(Job.of(cell.problem, algorithm), *sizes)
        parts = {
            **about["parts"],
            **self._options,
            fingerprint.ALGORITHM_CODE: self._programs[code],
            fingerprint.SETTINGS: settings.described(algorithm),
            "max_evals": str(max_evals),
        }
        cell.record |= {"parts": parts, "key": identity(parts)}
        cell.program = signature(cell.problem), code[1]


def _own(function: fingerprint.Function, label: str) -> fingerprint.Parts:
    """A function that cannot be told from others for certain shares no runs beyond its label."""
    *_, name = function.parts
    labelled = {} if function.is_certain else {name: digest([function.parts[name], label])}
    return function.parts | labelled


def identity(parts: fingerprint.Parts) -> str:
    return digest([str(sorted(parts.items()))])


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
