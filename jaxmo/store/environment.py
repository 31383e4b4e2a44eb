"""Telling a user's program from its surroundings: installed code, and values of one process."""

import datetime
import functools
import inspect
import os
import re
import site
import sys
import sysconfig
import tempfile
import time
from pathlib import Path, PurePath
from typing import Any

_UUID = r"[0-9a-f]{8}-?[0-9a-f]{4}-?[14][0-9a-f]{3}-?[89ab][0-9a-f]{3}-?[0-9a-f]{12}"
_TIME_STAMP = r"{:%Y-?%m-?%d}[T_ -]?\d\d[:-]?\d\d[:.\d-]*"


def is_installed(code: Any) -> bool:
    """Whether a function, class, module or file is part of Python or of a package."""
    if inspect.isclass(code):
        methods = (member for member in vars(code).values() if inspect.isfunction(member))
        code = sys.modules.get(code.__module__) or next(methods, None)
    if inspect.ismodule(code):
        is_builtin = code.__name__ in sys.builtin_module_names
        return is_builtin or _is_installed_file(str(vars(code).get("__file__")))
    return _is_installed_file(code.__code__.co_filename if inspect.isfunction(code) else str(code))


@functools.lru_cache(maxsize=1024)
def _is_installed_file(file: str) -> bool:
    folders: list[Any] = [sysconfig.get_path("stdlib"), Path(__file__).parents[1]]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    path = Path(file).resolve()
    return file.startswith("<frozen") or any(
        path.is_relative_to(Path(f).resolve()) for f in folders
    )


def without_ephemera(value: Any) -> str:
    """`repr(value)`, less what a program makes anew each time: clock readings, temporary names."""
    if isinstance(value, str | PurePath):
        return _made_up_names(datetime.date.today()).sub("...", repr(value))
    reading = (
        value.timestamp() if isinstance(value, datetime.datetime) and value.year > 2000 else value
    )
    if isinstance(reading, float) or (isinstance(reading, int) and abs(reading) < 2**63):
        age = time.time() - _started() + 2
        clocks = [(time.time(), 1), (time.time(), 1e3), (time.time(), 1e9)]
        # These count from the machine's start, so round numbers are likelier to be constants.
        clocks += [(time.perf_counter(), 1), (time.monotonic(), 1)] * (
            round(reading, 5) != reading and age < time.monotonic() / 2
        )
        if any(0 <= now - reading / unit <= age for now, unit in clocks):
            return "now"
        if isinstance(reading, int) and reading == os.getpid() and reading % 100 and reading > 1024:
            return "this process"
    return repr(value)


@functools.cache
def _started() -> float:
    import psutil

    return psutil.Process().create_time()


@functools.cache
def _made_up_names(today: datetime.date) -> re.Pattern[str]:
    folder, made_up = re.escape(repr(tempfile.gettempdir())[1:-1]), "[a-z0-9_]{8}"
    temporary = rf"\btmp{made_up}\b|{folder}[/\\]+[\w-]*{made_up}\b"
    return re.compile(f"{temporary}|{_UUID}|{_TIME_STAMP.format(today)}")
