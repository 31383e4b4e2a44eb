"""Serialising work for a Ray worker, which has the installed packages but not the user's files."""

import csv
import functools
import site
import sys
import sysconfig
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any


def with_own_code(work: Any) -> bytes:
    """`work` in Ray's serialisation, with the code that it needs from the user's own modules."""
    from ray import cloudpickle

    modules = _own_modules()
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(work)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _own_modules() -> list[ModuleType]:
    installed, own = _installed_paths(), []
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        if file.endswith(".py") and module.__name__ == name != "__main__":
            path = Path(file).resolve()
            if installed.isdisjoint([path, *path.parents]):
                own.append(module)
    return own


@functools.cache
def _installed_paths() -> set[Path]:
    paths: set[Any] = {sysconfig.get_path("stdlib"), Path(__file__).parents[2]}
    paths |= {*site.getsitepackages(), site.getusersitepackages()}
    # Clusters often install packages elsewhere, and put them on PYTHONPATH.
    for package in metadata.distributions():
        record = csv.reader((package.read_text("RECORD") or "").splitlines())
        top_level = {row[0].split("/")[0] for row in record if row} - {"", ".."}
        paths |= {package.locate_file(name) for name in top_level}
    return {Path(path).resolve() for path in paths}
