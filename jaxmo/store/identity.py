"""The identity of a Python function: a hash of its code and of the values within its reach.

What the function itself changes, such as a count of its calls, is no part of it, and nor is what
differs in every process, such as a connection. Those that may bear on its results are `doubts`.
"""

import collections
import contextlib
import dataclasses
import datetime
import decimal
import enum
import fractions
import functools
import importlib.util
import inspect
import io
import logging
import operator
import re
import sys
import threading
import types
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmo.core.digest import digest
from jaxmo.core.problem import ByIdentity
from jaxmo.store import bytecode
from jaxmo.store.environment import is_installed, without_ephemera

_MAX_ITEMS, _MAX_DEPTH = 200_000, 50
_WRITTEN_OUT = (
    *(operator.itemgetter, operator.attrgetter),
    *(str, bytes, int, float, complex, type(None), type(...), range, slice, PurePath, enum.Enum),
    *(decimal.Decimal, fractions.Fraction, datetime.date, datetime.timedelta, np.dtype, re.Pattern),
)
_SEQUENCES = (list, set, collections.deque)
_CONTAINERS = (*_SEQUENCES, dict, bytearray, np.ndarray)
_HARMLESS = (logging.Logger, type(threading.Lock()), type(threading.RLock()), io.TextIOWrapper)
_SETTING_UP = frozenset(
    {"__init__", "__post_init__", "__new__", "__setstate__", "__annotate_func__"}
)
# Installed objects that hold only data, such as a spline.
_FITTED = ("scipy.interpolate", "numpy.polynomial", "sklearn")
# Through these, a function reads what no look at the program can show.
_OUTSIDE_MODULES = frozenset("subprocess ctypes socket urllib http requests httpx".split())  # noqa: SIM905
_OUTSIDE_NAMES = frozenset(
    """open input eval exec globals getattr .open .environ .getenv .argv .system .popen .read_text
    .read_bytes .load .loadtxt .genfromtxt .read_csv .import_module""".split()  # noqa: SIM905
)


class Identity(NamedTuple):
    digest: str
    doubts: tuple[str, ...]


def identify(fn: Any, *context: str) -> Identity:
    """Of any callable. `context` is hashed with it."""
    usage, size = bytecode.Usage(), -1
    while len(usage) > size:  # what code does to a name decides how its value is looked at
        size, walk = len(usage), _Walk(usage)
        walk.visit(fn, "the function")
    doubts = dict.fromkeys([*walk.doubts, *sorted(usage.mentioned & _OUTSIDE_NAMES)])
    return Identity(digest([*context, *walk.tokens]), tuple(name.strip(".[]") for name in doubts))


class _Walk:
    def __init__(self, usage: bytecode.Usage) -> None:
        self.tokens: list[Any] = []
        self.doubts: list[str] = []
        self._usage, self._n_items = usage, 0
        self._open: list[int] = []
        self._described: dict[int, int] = {}

    def visit(self, value: Any, name: str) -> None:
        self._n_items += 1
        if isinstance(value, _WRITTEN_OUT):
            self._plain(value, name)
        elif id(value) in self._open:
            self.tokens.append(f"back to {self._open.index(id(value))}")
        elif self._n_items > _MAX_ITEMS or len(self._open) > _MAX_DEPTH:
            self.doubts.append(name)
        else:
            self._open.append(id(value))
            self._compound(value, name)
            self._open.pop()
            self.tokens.append("end")

    def _plain(self, value: Any, name: str) -> None:
        text = without_ephemera(value)
        self.tokens.append(text)
        if text != repr(value):
            self.doubts.append(name)

    def _compound(self, value: Any, name: str) -> None:
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            self._items(value.ravel(), name)
        elif isinstance(value, np.ndarray | np.generic | jax.Array):
            self.tokens.append(value)
        elif isinstance(value, Mapping) and _is_builtin(value):
            pairs = list(value.items())[:_MAX_ITEMS]
            self._named((f"[{k}]" if isinstance(k, str) else name, k, v) for k, v in pairs)
        elif isinstance(value, set | frozenset):
            self._items(sorted(value, key=repr), name)
        elif isinstance(value, tuple) or (type(value) in (*_SEQUENCES, bytearray)):
            self._items(value, name)
        elif isinstance(value, types.FunctionType | type | types.ModuleType):
            self._definition(value, name)
        elif isinstance(value, functools.partial):
            self.visit(value.func, name)
            self._named(_bound_arguments(value))
        elif isinstance(value, types.MethodType | types.BuiltinMethodType):
            self._method(value, name)
        elif not isinstance(value, _HARMLESS):
            self._object(value, name)

    def _items(self, items: Any, name: str) -> None:
        if len(items) > _MAX_ITEMS:
            self.doubts.append(name)
            return
        for item in items:
            self.visit(item, name)

    def _named(self, entries: Iterable[tuple[str, Any, Any]]) -> None:
        """(The name by which code knows it, its label, the value), less those that code changes."""
        usage = self._usage
        for name, label, value in entries:
            is_filled = (name in usage.filled and isinstance(value, _CONTAINERS)) or (
                bytecode.ANY_ARGUMENT in usage.filled and isinstance(value, _SEQUENCES)
            )
            if not (is_filled or name in usage.assigned):
                self.visit(label, name)
                self.visit(value, name)
            elif name in usage.read:
                self.doubts.append(name)

    def _attributes(self, attributes: Mapping[str, Any]) -> None:
        self._named((f".{name}", name, attributes[name]) for name in sorted(attributes))

    def _definition(self, value: Any, name: str) -> None:
        """A function, class or module: the user's own by content, an installed one by name."""
        if id(value) in self._described:
            self.tokens.append(f"as {self._described[id(value)]}")
            return
        self._described[id(value)] = len(self._described)
        is_own = not is_installed(value)
        if not is_own:
            module = getattr(value, "__module__", None) or value.__name__
            self.tokens.append(f"{module.partition('.')[0]} {value.__name__}")
            self.doubts += [name] * (module.partition(".")[0] in _OUTSIDE_MODULES)
        if isinstance(value, types.FunctionType):
            self._function(value, is_own)
        elif is_own:
            scopes = [value] if inspect.ismodule(value) else value.__mro__[::-1]
            members = {k: v for s in scopes if not is_installed(s) for k, v in vars(s).items()}
            self._attributes({k: v for k, v in members.items() if self._may_use(k, v)})

    def _may_use(self, name: str, member: Any) -> bool:
        if name.startswith("__") and inspect.isfunction(member) and name not in _SETTING_UP:
            return not member.__code__.co_filename.startswith("<string") or name == "__call__"
        return f".{name}" in self._usage.mentioned and not name.startswith("__")

    def _function(self, fn: types.FunctionType, is_own: bool) -> None:
        cells = _contents(fn)
        if not is_own:  # a decorator's wrapper, say, which holds the user's function
            is_nameless = "<" in fn.__code__.co_qualname or len(self._open) == 1
            self.tokens += bytecode.read(fn.__code__).text if is_nameless else []
            self._named((name, None, value) for name, value in cells.items())
            return
        reading, scope = bytecode.read(fn.__code__), fn.__globals__ | cells
        self._usage.add(reading.usage)
        self.tokens += reading.text
        self._named((name, None, scope.get(name, name)) for name in reading.outer)
        names = fn.__code__.co_varnames[: fn.__code__.co_argcount]
        defaults = dict(zip(names[::-1], (fn.__defaults__ or ())[::-1], strict=False))
        self._named((k, None, v) for k, v in (defaults | (fn.__kwdefaults__ or {})).items())
        self._attributes({k: v for k, v in vars(fn).items() if not k.startswith("__")})
        for module in reading.imports:
            self._imported(module.partition(".")[0])

    def _imported(self, module: str) -> None:
        """By its file, since whether it has been loaded yet differs from call to call."""
        spec = importlib.util.find_spec(module) if module not in ("", "__main__") else None
        if spec and spec.has_location and not is_installed(spec.origin):
            self.tokens.append(Path(str(spec.origin)).read_bytes())
            self.doubts.append(module)
        elif not spec or module in _OUTSIDE_MODULES:
            self.doubts.append(module or "a relative import")

    def _method(self, method: Any, name: str) -> None:
        if isinstance(method, types.MethodType):
            self.visit(method.__func__, name)
        else:
            self.tokens.append(method.__name__)
        if f".{method.__name__}" not in bytecode.CHANGING or isinstance(method, types.MethodType):
            self.visit(method.__self__, name)

    def _object(self, value: Any, name: str) -> None:
        if isinstance(value, functools.cached_property):
            self._usage.assigned.add(f".{value.attrname}")
        holders = ("__wrapped__", "fget", "func", "pyfunc", "py_func")
        is_installed_kind = is_installed(type(value))
        if isinstance(value, ByIdentity):
            self.visit(value.fn, name)
        elif not is_installed_kind or _is_record(value):
            self.visit(type(value), name)
            self._attributes(_state_of(value))
            if isinstance(value, Mapping | list):
                self.visit(dict(value) if isinstance(value, Mapping) else list(value), name)
        elif callable(value) or inspect.isdatadescriptor(value) or hasattr(type(value), "__get__"):
            inner = [getattr(value, holder) for holder in holders if holder in dir(value)]
            is_named = isinstance(value, np.ufunc | types.MemberDescriptorType)
            self._items([value.__name__] if is_named else inner, name)
            self.doubts += [name] * (not inner and not is_named)
        elif type(value).__module__.startswith("pandas") and hasattr(value, "axes"):
            hashes = sys.modules["pandas"].util.hash_pandas_object(value.astype(str))
            self.tokens += [str([list(axis) for axis in value.axes[1:]]), hashes.to_numpy()]
        else:
            self.tokens.append(type(value).__name__)
            self.doubts.append(name)


def _is_builtin(mapping: Mapping) -> bool:
    return type(mapping).__module__ in ("builtins", "collections")


def _is_record(value: Any) -> bool:
    is_namespace = isinstance(value, types.SimpleNamespace) or type(value).__name__ == "Namespace"
    is_fitted = type(value).__module__.startswith(_FITTED)
    return is_namespace or is_fitted or dataclasses.is_dataclass(value)


def _state_of(value: Any) -> dict[str, Any]:
    state = object.__getstate__(value)
    attributes, slots = state if isinstance(state, tuple) else (state, None)
    return (attributes or {}) | (slots or {})


def _contents(fn: types.FunctionType) -> dict[str, Any]:
    contents = {}
    for name, cell in zip(fn.__code__.co_freevars, fn.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            contents[name] = cell.cell_contents
    return contents


def _bound_arguments(partial: functools.partial) -> list[tuple[str, Any, Any]]:
    code = getattr(inspect.unwrap(partial.func), "__code__", None)
    names = code.co_varnames[inspect.ismethod(partial.func) : code.co_argcount] if code else ()
    by_place = [
        (names[i] if i < len(names) else "an argument", i, value)
        for i, value in enumerate(partial.args)
    ]
    return by_place + [(name, name, partial.keywords[name]) for name in sorted(partial.keywords)]
