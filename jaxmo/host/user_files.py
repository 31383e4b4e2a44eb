"""Problems and algorithms named in text: a built-in name, or `file.py:object`."""

import functools
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxmo import algorithms, problems
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import unknown
from jaxmo.core.problem import Problem

_loaded: dict[str, tuple[Path, bytes]] = {}


def load_problem(name: str, options: dict[str, Any], folder: Path = Path()) -> Problem:
    """A benchmark, or a file's `Problem` or function that makes one from the options."""
    if not _is_file(name):
        return problems.get(name, **options)
    found = _load_object(name, folder)
    if callable(found):
        try:
            found, options = found(**options), {}
        except TypeError as error:
            raise TypeError(
                f"{name} is a function that did not make a Problem ({error}); "
                "name a jaxmo.Problem(fn, lower=..., upper=...) instead"
            ) from error
    if not isinstance(found, Problem):
        raise TypeError(f"{name} is a {type(found).__name__}, not a jaxmo.Problem")
    if options:
        raise TypeError(f"{name} is a finished Problem and takes no options such as {min(options)}")
    return found


def load_algorithm(name: str, settings: dict[str, Any], folder: Path = Path()) -> Algorithm:
    """A built-in algorithm, or a file's algorithm or algorithm class."""
    settings = {key: load_operator(value, folder) for key, value in settings.items()}
    if not _is_file(name):
        return algorithms.get(name, **settings)
    found = _load_object(name, folder)
    if isinstance(found, type) and issubclass(found, Algorithm):
        plain = {key: value for key, value in settings.items() if "." not in key}
        return found(**plain).replace(**{key: settings[key] for key in settings.keys() - plain})
    if not isinstance(found, Algorithm):
        raise TypeError(f"{name} is a {type(found).__name__}, not a jaxmo.Algorithm")
    return found.replace(**settings)


def load_operator(value: Any, folder: Path) -> Any:
    """The object that a setting names as `file.py:object`; any other value as it is."""
    return _load_object(value, folder) if isinstance(value, str) and ".py:" in value else value


def _is_file(name: str) -> bool:
    return ":" in name or name.endswith(".py")


def _load_object(name: str, folder: Path) -> Any:
    file, _, attribute = name.rpartition(":")
    if not file or not attribute.isidentifier():
        raise ValueError(f"name the object in the file too, as in {file or name}:problem")
    path = (folder / file).resolve()
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {folder / file}")
    module = run_file(path, path.read_bytes())
    if not hasattr(module, attribute):
        public = [key for key in vars(module) if not key.startswith("_")]
        raise ValueError(unknown(f"object in {file}:", attribute, public))
    return getattr(module, attribute)


def files_named_in(pickled: bytes) -> list[tuple[Path, bytes]]:
    """What a new process must `run_file` before it can unpickle that."""
    return [file for name, file in _loaded.items() if name.encode() in pickled]


@functools.cache
def run_file(path: Path, source: bytes) -> ModuleType:
    """Runs the file once for each content, with its folder importable as for a script."""
    name = "_jaxmo_user_" + re.sub(r"\W", "_", path.stem)
    module = sys.modules[name] = ModuleType(name)
    module.__file__, _loaded[name] = str(path), (path, source)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise ValueError(f"{path.name} failed to load: {type(error).__name__}: {error}") from error
    return module
