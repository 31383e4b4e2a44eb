"""A bounded, private folder in which later processes find what this one has traced or compiled.

An entry is named by all that it follows from. Whatever goes wrong here costs only a compilation.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import sys
import types
import uuid
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import jaxlib
import numpy as np

from jaxmo.kernels.forms import chosen_forms
from jaxmo.kernels.machine import default_device, n_cores

T = TypeVar("T")

MAX_BYTES = 250_000_000
_OWN_PACKAGES = "jaxmo", "jax", "jaxlib", "numpy", "builtins", "copyreg", "functools"
_own_code: list[tuple[Any, dict[str, Any]]] = []  # modules and classes, with what they held
_own_source = hashlib.sha256()


class OfTheUser:
    """Holds code or objects of the user's, which may differ between processes under one name."""


def note_own_code() -> None:
    """Once jaxmo is imported. Its files may be edited later, and its functions replaced."""
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        _own_source.update(file.read_bytes())
    for module in [module for name, module in sys.modules.items() if name.startswith("jaxmo.")]:
        classes = [each for each in vars(module).values() if isinstance(each, type)]
        for owner in (module, *(each for each in classes if each.__module__ == module.__name__)):
            _own_code.append((owner, dict(vars(owner))))


def remembered(about: Any, make: Callable[[], T]) -> T:
    """`make()`, which follows from `about` and jaxmo's code alone."""
    name = name_of(about)
    if (value := read(name)) is None:
        value = make()
        write(name, value)
    return value


def name_of(about: Any) -> str | None:
    """None if it holds something of the user's, or if jaxmo's code is not as it was imported."""
    if folder() is None or not _is_own_code_intact():
        return None
    try:
        pickler = _OwnObjects(file := io.BytesIO())
        pickler.fast = True  # so that equal objects give equal bytes, however they are shared
        pickler.dump(about)
    except Exception:
        return None
    return name_of_text(_own_source.digest() + file.getvalue())


def name_of_text(text: bytes) -> str | None:
    """For what follows from that text, on this device and with these settings."""
    if folder() is None or (hardware := _hardware(device := default_device())) is None:
        return None
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    circumstances = (
        sys.version,
        [package.__version__ for package in (jax, jaxlib, np)],
        [os.environ.get(name) for name in ("XLA_FLAGS", "PJRT_NPROC")],
        sorted(settings.items()),
        hardware,
        chosen_forms(device.platform),
        n_cores(),
    )
    return hashlib.sha256(repr(circumstances).encode() + text).hexdigest()


def read(name: str | None) -> Any:
    """None if there is no such entry."""
    if name is None or (place := folder()) is None:
        return None
    with contextlib.suppress(Exception):
        data = (place / name).read_bytes()
        if data[:32] == hashlib.sha256(data[32:]).digest():
            os.utime(place / name)
            return pickle.loads(data[32:])
    return None


def write(name: str | None, value: Any) -> None:
    """The entries that were used longest ago make room for it."""
    if name is None or (place := folder()) is None:
        return
    with contextlib.suppress(Exception):
        data, partial = pickle.dumps(value), place / uuid.uuid4().hex
        try:
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(place / name)
        finally:
            partial.unlink(missing_ok=True)
        files = [(file.stat(), file.path) for file in os.scandir(place) if file.is_file()]
        limit = jax.config.values["jax_compilation_cache_max_size"]
        room = MAX_BYTES if limit < 0 else limit
        for about, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
            room -= about.st_size
            if room < 0:
                Path(path).unlink(missing_ok=True)


def folder() -> Path | None:
    """Within JAX's own cache, if the user has named one; None if they have switched that off."""
    given = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if given == "" or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    if given and "://" not in given:
        return _private(Path(given, "jaxmo")) if is_private(Path(given)) else None
    return _private(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxmo"))


def is_private(path: Path) -> bool:
    """Compiled programs are code, so they are never taken from a folder that others can write."""
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        about = path.stat()
    except OSError:
        return False
    if os.name == "posix" and (about.st_uid != os.getuid() or about.st_mode & 0o022):
        _warn_once(f"others can write to {path}, so it is not used as a cache")
        return False
    return True


def _private(path: Path) -> Path | None:
    return path if is_private(path) else None


@functools.cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=1)


@functools.cache
def _hardware(device: Any) -> tuple[Any, ...] | None:
    """With the processor's instruction sets, by the undocumented call that JAX's own cache uses."""
    with contextlib.suppress(Exception):
        from jaxlib.xla_client import get_topology_for_devices

        topology = get_topology_for_devices([device]).fingerprint()
        return topology, device.id, device.device_kind, device.client.platform_version
    return None


def _is_own_code_intact() -> bool:
    for owner, held in _own_code:
        now = vars(owner)
        if any(now.get(name) is not value for name, value in held.items()):
            return False
        if len(now) > len(held) and any(callable(now[name]) for name in now.keys() - held):
            return False
    return bool(_own_code)


class _OwnObjects(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        code = obj if isinstance(obj, type | types.FunctionType) else type(obj)
        if isinstance(obj, OfTheUser) or code.__module__.partition(".")[0] not in _OWN_PACKAGES:
            raise pickle.PicklingError
        return NotImplemented
