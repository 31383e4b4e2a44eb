"""A study or a tuning from a TOML file."""

import inspect
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import look_up
from jaxmo.core.problem import Problem
from jaxmo.core.variables import Integer, Real
from jaxmo.host.user_files import load_algorithm, load_operator, load_problem
from jaxmo.store.files import read_text
from jaxmo.study.design import cells
from jaxmo.study.design.sweep import sweep
from jaxmo.study.study import Study

_KEYS = {name: name for name in inspect.signature(Study).parameters}
# Of both kinds of file, the first four keys are needed.
_TUNING_KEYS = "algorithm", "problems", "max_evals", "max_runs", "key", "test_problems", "indicator"
_RANGE_KEYS = {name: name for name in ("low", "high", "log", "integer")}


def read_study(path: Path) -> Study:
    return _read(path, _KEYS, _study)


def read_tuning(path: Path) -> dict[str, Any]:
    """The arguments of `tune`."""
    return _read(path, {name: name for name in _TUNING_KEYS}, _tuning)


def _read(path: Path, keys: dict[str, str], make: Callable[[dict[str, Any], Path], Any]) -> Any:
    try:
        spec = _keyed("key", tomllib.loads(read_text(path)), keys)
        for key in list(keys)[:4]:
            if key not in spec:
                raise ValueError(f"{key} is missing; put it above the first [...] table")
        return make(spec, path.parent)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error


def _tuning(spec: dict[str, Any], folder: Path) -> dict[str, Any]:
    for key in spec.keys() & {"problems", "test_problems"}:
        made = [
            pair for entry in _entries(spec[key]) for pair in _variants(entry, _problems, folder)
        ]
        spec[key] = _labelled(made, cells.labelled_problems)
    if len(entries := _entries(spec["algorithm"])) != 1:
        raise ValueError("a tuning takes one [algorithm]")
    name = entries[0].pop("name").strip()
    fixed, settings = _with_operators(dict(_dotted(entries[0])), folder)
    if not settings:
        raise ValueError("give a setting under [algorithm] a list, or {low = 1, high = 100}")
    return spec | {"algorithm": load_algorithm(name, fixed, folder), "settings": settings}


def _study(spec: dict[str, Any], folder: Path) -> Study:
    problems = []
    sizes: dict[int, dict[str, Any]] = {}
    for entry in _entries(spec.pop("problems")):
        own: dict[str, Any] = {
            key: entry.pop(key) for key in ("max_evals", "pop_size") if key in entry
        }
        made = _variants(entry, _problems, folder)
        problems += made
        sizes |= {id(problem): own for _, problem in made}
    algorithms = []
    with_own_size: set[int] = set()
    for entry in _entries(spec.pop("algorithms")):
        made = _variants(entry, _algorithms, folder)
        algorithms += made
        with_own_size |= {id(algorithm) for _, algorithm in made if "pop_size" in entry}
    budget = spec.pop("max_evals")

    def sized(algorithm: Algorithm) -> Callable[[Problem], Algorithm]:
        """A problem's `pop_size` stands in for the default one."""
        field = algorithm.__dataclass_fields__.get("pop_size")
        is_default = field is not None and getattr(algorithm, field.name) == field.default
        is_open = is_default and id(algorithm) not in with_own_size

        def make(problem: Problem) -> Algorithm:
            size = sizes[id(problem)].get("pop_size")
            return algorithm.replace(pop_size=size) if is_open and size is not None else algorithm

        return make

    def budget_of(problem: Problem) -> Any:
        return sizes[id(problem)].get("max_evals", budget)

    named_problems = _labelled(problems, cells.labelled_problems)
    example = next(iter(named_problems.values()))
    named_algorithms = _labelled(algorithms, lambda a: cells.labelled_algorithms(a, example))
    return Study(
        problems=named_problems,
        algorithms={label: sized(algorithm) for label, algorithm in named_algorithms.items()},
        max_evals=budget_of if any(sizes.values()) else budget,
        **spec,
    )


def _entries(given: Any) -> list[dict[str, Any]]:
    listed = given if isinstance(given, list) else [given]
    entries = [{"name": entry} if isinstance(entry, str) else entry for entry in listed]
    if not all(isinstance(entry, dict) for entry in entries):
        raise ValueError(f'expected names or tables such as {{name = "zdt1"}}, not {given!r}')
    entries = [_keyed("key", entry, None) for entry in entries]
    for entry in entries:
        if not isinstance(entry.get("name"), str):
            raise ValueError(f'the entry {entry} needs a name, as in name = "zdt1"')
    return entries


def _variants(
    entry: dict[str, Any], make: Callable[..., list[Any]], folder: Path
) -> list[tuple[str | None, Any]]:
    """An entry's objects, each with its label if it was given one."""
    name, label = entry.pop("name").strip(), entry.pop("label", None)
    sampling = {"n_samples": entry.pop("n_samples", None), "seed": entry.pop("sample_seed", 0)}
    made = make(name, dict(_dotted(entry)), sampling, folder)
    if label is not None and len(made) > 1:
        raise ValueError(f"the label {label!r} would name {len(made)} variants; leave it out")
    return [(label and str(label), item) for item in made]


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A table within is a range if it has a range's keys, and else an operator's settings."""
    for key, value in table.items():
        name = prefix.rstrip(".") if prefix and key == "name" else prefix + key
        if not isinstance(value, dict):
            yield name, value
        elif {"low", "high"} & (value := _keyed("key", value, None)).keys():
            if (
                not {"low", "high"}
                <= (value := _keyed("key of a range:", value, _RANGE_KEYS)).keys()
            ):
                raise ValueError(f"the range of {name} needs low and high")
            yield name, (Integer if value.pop("integer", False) else Real)(**value)
        else:
            yield from _dotted(value, f"{name}.")


def _split(values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    swept = {
        key: value for key, value in values.items() if isinstance(value, list | Real | Integer)
    }
    return {key: value for key, value in values.items() if key not in swept}, swept


def _problems(
    name: str, values: dict[str, Any], sampling: dict[str, Any], folder: Path
) -> list[Problem]:
    fixed, swept = _split(values)
    return sweep(lambda **options: load_problem(name, fixed | options, folder), **sampling, **swept)


def _algorithms(
    name: str, values: dict[str, Any], sampling: dict[str, Any], folder: Path
) -> list[Algorithm]:
    fixed, swept = _with_operators(values, folder)
    return sweep(load_algorithm(name, fixed, folder), **sampling, **swept)


def _with_operators(values: dict[str, Any], folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """`_split` for an algorithm, whose settings may be operators."""
    fixed, swept = _split(values)
    for key in [key for key in fixed if key.partition(".")[0] in swept]:
        swept[key] = [fixed.pop(key)]
    swept = {
        k: [load_operator(v, folder) for v in vs] if isinstance(vs, list) else vs
        for k, vs in swept.items()
    }
    return fixed, swept


def _labelled(
    pairs: list[tuple[str | None, Any]], derive: Callable[[list], dict]
) -> dict[str, Any]:
    unlabelled = [item for label, item in pairs if not label]
    derived = iter(derive(unlabelled) if unlabelled or not pairs else ())  # it refuses none at all
    labels = [label or next(derived) for label, _ in pairs]
    if len(set(labels)) < len(labels):
        raise ValueError(f"the label {max(labels, key=labels.count)!r} is used twice")
    return {label: item for label, (_, item) in zip(labels, pairs, strict=True)}


def _keyed(kind: str, table: dict[str, Any], valid: dict[str, str] | None) -> dict[str, Any]:
    """Keys in any letter case, with hyphens or underscores."""
    keyed = {
        look_up(kind, key, valid) if valid else key.lower().replace("-", "_"): value
        for key, value in table.items()
    }
    if len(keyed) < len(table):
        raise ValueError(f"a key is given twice among {', '.join(table)}")
    return keyed
