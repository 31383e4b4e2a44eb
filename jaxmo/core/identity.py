"""The identity of Python code: the source of the user's functions, and the values they capture.

It cannot see files, programs or installed packages. A repeated evaluation is the evidence on those.
"""

import ast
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
import linecache
import operator
import os
import re
import site
import sys
import sysconfig
import tempfile
import time
import types
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import jax
import numpy as np

from jaxmo.core.digest import digest

# By where a thing was found, such as "function.prices['tin']", its digest. None is for a value that
# is left out. Two identities are compared where both have a digest.
Identity = dict[str, str | None]

_MAX_ITEMS, _MAX_DEPTH, _MAX_NAMED = 200_000, 50, 100
_DEADLINE_SECONDS = 30 * 86_400  # a reading of the clock, plus up to so much
_WRITTEN_OUT = (
    *(operator.itemgetter, operator.attrgetter),
    *(str, bytes, int, float, complex, type(None), type(...), range, slice, PurePath, enum.Enum),
    *(decimal.Decimal, fractions.Fraction, datetime.date, datetime.timedelta, np.dtype, re.Pattern),
)
_DATA_PACKAGES = ("scipy.interpolate", "numpy.polynomial", "sklearn", "argparse")
_WRAPPED = ("__wrapped__", "fget", "func", "pyfunc", "py_func")
_SETTING_UP = frozenset({"__init__", "__post_init__", "__new__", "__annotate_func__"})
_PYTHON = f" (in Python {sys.version_info.major}.{sys.version_info.minor})"
_sources: weakref.WeakKeyDictionary[types.CodeType, Any] = weakref.WeakKeyDictionary()


def identify(roots: dict[str, Any], *, with_code: bool = True) -> Identity:
    """Of some values and all within their reach. A function's source is read once, and kept."""
    used: set[str] = set()
    while True:  # the attributes that the code names decide which members count
        n_used, walk = len(used), _Walk(used, with_code)
        for name, value in roots.items():
            walk.visit(name, value)
        if len(used) == n_used:
            return walk.found


def differences(stored: Identity, current: Identity) -> list[str]:
    """The items of a container that is left out, since calls add to it, are left out too."""
    left_out = tuple(f"{place}[" for place, value in stored.items() if value is None)
    comparable = (place for place in current if current[place] and stored.get(place))
    changed = (place for place in comparable if stored[place] != current[place])
    return [place for place in changed if not place.startswith(left_out)]


def leave_out_changed(before: Identity, after: Identity) -> bool:
    """What calls have changed, such as a count, is no part of `before`. Was there any?"""
    changed = [place for place in before if before[place] and before[place] != after.get(place)]
    before.update(dict.fromkeys(changed))
    return bool(changed)


class _Walk:
    def __init__(self, used: set[str], with_code: bool) -> None:
        self.found: Identity = {}
        self._used, self._with_code, self._n_items, self._depth = used, with_code, 0, 0
        self._met: dict[int, Any] = {}

    def visit(self, place: str, value: Any) -> None:
        self._n_items += 1
        if isinstance(value, _WRITTEN_OUT):
            self.found[place] = None if _is_of_this_process(value) else digest(repr(value))
        elif isinstance(value, jax.core.Tracer):
            self.found[place] = None
        elif isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype != object:
            self._array(place, value)
        elif self._n_items < _MAX_ITEMS and self._depth < _MAX_DEPTH:
            self._depth += 1
            self.found[place] = digest(self._compound(place, value))
            self._depth -= 1

    def _array(self, place: str, value: Any) -> None:
        """A short one number by number, since calls may write into a part of it."""
        is_short = isinstance(value, np.ndarray) and value.size <= _MAX_NAMED
        self.found[place] = digest(f"{value.dtype}{value.shape}" if is_short else value)
        for i, item in enumerate(value.ravel().tolist() if is_short else ()):
            self.found[f"{place}[{i}]"] = digest(repr(item))

    def _compound(self, place: str, value: Any) -> str:
        """Visits what it holds, and says what it is."""
        if isinstance(value, Mapping) and _is_installed(type(value)):
            pairs = list(value.items())
            if len(pairs) > _MAX_NAMED or not all(isinstance(key, str) for key, _ in pairs):
                return self._as_one([item for pair in pairs for item in pair])
            for key, item in sorted(pairs, key=operator.itemgetter(0)):
                self.visit(f"{place}[{key!r}]", item)
            return str(sorted(key for key, _ in pairs))
        if isinstance(value, set | frozenset):
            return self._as_one(sorted(value, key=repr))
        if isinstance(value, np.ndarray):
            return self._as_one(list(value.ravel()))
        if type(value) is list and len(value) <= _MAX_NAMED and id(value) not in self._met:
            self._met[id(value)] = value
            for i, item in enumerate(value):
                self.visit(f"{place}[{i}]", item)
            return f"a list of {len(value)}"
        if isinstance(value, tuple) or type(value) in (list, bytearray, collections.deque):
            return self._as_one(list(value))
        if id(value) in self._met:
            return "met before"
        self._met[id(value)] = value
        if isinstance(value, types.FunctionType):
            return self._function(place, value) if self._with_code else value.__name__
        if isinstance(value, type | types.ModuleType):
            return self._namespace(place, value)
        return self._object(place, value)

    def _as_one(self, items: list[Any]) -> str:
        if len(items) > _MAX_NAMED and set(map(type, items)) <= {int, float, str}:
            return repr(items)
        outer, self.found = self.found, {}
        for i, item in enumerate(items[:_MAX_ITEMS]):
            self.visit(str(i), item)
        inner, self.found = self.found, outer
        return str([entry for entry in inner.items() if not entry[0].endswith(_PYTHON)])

    def _members(self, place: str, members: Mapping[str, Any]) -> None:
        for name in sorted(members):
            self.visit(f"{place}.{name}", members[name])

    def _function(self, place: str, fn: types.FunctionType) -> str:
        code, captured = fn.__code__, {}
        for name, cell in zip(code.co_freevars, fn.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet assigned
                captured[name] = cell.cell_contents
        if _is_installed(fn):  # a decorator's wrapper, say, which holds the user's function
            self._members(place, captured)
            return fn.__name__
        if code not in _sources:
            _sources[code] = _source_of(code)
        source, variables, imports = _sources[code] or (None, None, ())
        names = [name for inner in _with_inner(code) for name in inner.co_names]
        self._used.update(names)
        if source is None:
            constants = (c for inner in _with_inner(code) for c in inner.co_consts)
            written = [c for c in constants if c is not fn.__doc__ and not inspect.iscode(c)]
            self.visit(f"{place}'s constants{_PYTHON}", [written, names])
        else:
            self.found[f"{place}'s source"] = source
        scope = fn.__globals__
        captured |= {
            name: scope[name] for name in (variables or names) if name in scope.keys() & names
        }
        captured |= {name: value for name, value in vars(fn).items() if not name.startswith("__")}
        parameters = code.co_varnames[: code.co_argcount]
        captured |= zip(parameters[::-1], (fn.__defaults__ or ())[::-1], strict=False)
        self._members(place, captured | (fn.__kwdefaults__ or {}))
        for module in imports:
            self._imported(f"{place}'s import {module}", module)
        return "a function"

    def _imported(self, place: str, module: str) -> None:
        """By its file, since whether it has been loaded yet differs from call to call."""
        spec = None if module == "__main__" else importlib.util.find_spec(module)
        file = str(spec.origin) if spec and spec.has_location else ""
        if file and not _is_installed_file(file) and (tree := _parsed(file)):
            self.found[place] = digest(list(_tokens(tree, {})))

    def _namespace(self, place: str, value: Any) -> str:
        """A class or a module: of the user's own, the members that their code can reach."""
        if _is_installed(value):
            return value.__name__
        scopes = [value] if inspect.ismodule(value) else value.__mro__[::-1]
        members = {
            k: v for scope in scopes if not _is_installed(scope) for k, v in vars(scope).items()
        }
        self._members(place, {k: v for k, v in members.items() if self._is_reached(k, v)})
        return "a namespace"

    def _is_reached(self, name: str, member: Any) -> bool:
        if not self._with_code:
            return not name.startswith("_") and isinstance(member, _WRITTEN_OUT)
        if name.startswith("__") and name.endswith("__"):  # Python itself calls these
            is_written = inspect.isfunction(member) and member.__code__.co_filename != "<string>"
            return name == "__call__" or (is_written and name not in _SETTING_UP)
        return name in self._used

    def _object(self, place: str, value: Any) -> str:
        kind = type(value)
        if isinstance(value, functools.partial):
            self._members(place, {"func": value.func} | value.keywords)
            self._members(place, {f"args[{i}]": arg for i, arg in enumerate(value.args)})
        elif isinstance(value, types.MethodType):
            self._members(place, {"self": value.__self__, "method": value.__func__})
        elif isinstance(value, types.BuiltinMethodType):
            self.visit(
                f"{place}.self", None if inspect.ismodule(value.__self__) else value.__self__
            )
            return value.__name__
        elif isinstance(value, np.ufunc):
            return value.__name__
        elif not _is_installed(kind) or _is_record(value):
            self.visit(f"{place}'s class", kind)
            state = object.__getstate__(value)
            attributes, slots = state if isinstance(state, tuple) else (state, None)
            self._members(place, (attributes or {}) | (slots or {}))
            if isinstance(value, Mapping | list):
                self.visit(f"{place}'s items", list(getattr(value, "items", value.__iter__)()))
        elif kind.__module__.startswith("pandas") and hasattr(value, "axes"):
            return value.to_csv()
        elif callable(value) or hasattr(kind, "__get__"):
            self._members(place, {n: getattr(value, n) for n in _WRAPPED if n in dir(value)})
        return "an object"


def _source_of(code: types.CodeType) -> tuple[str, set[str], list[str]] | None:
    """Its digest, the variables that it names, and the modules that it imports."""
    tree, name = _parsed(code.co_filename), code.co_name
    definitions = [
        node
        for node in (ast.walk(tree) if tree else ())
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == name
        and min(n.lineno for n in (node, *getattr(node, "decorator_list", ())))
        == code.co_firstlineno
    ]
    if len(definitions) > 1:  # lambdas on one line: the innermost that holds all of the code
        spans = [span for span in code.co_positions() if span[2] != span[3]]
        definitions = [node for node in definitions if all(_holds(node.body, s) for s in spans)]
    if not definitions:
        return None
    definition = definitions[-1]
    nodes = list(ast.walk(definition))
    # What its own variables are called is no part of it, unless a caller can name them.
    n_parameters = code.co_argcount + code.co_kwonlyargcount
    own = {*code.co_varnames, *code.co_cellvars} - {*code.co_varnames[1:n_parameters]}
    in_order = dict.fromkeys(n.id for n in nodes if isinstance(n, ast.Name) and n.id in own)
    numbers = {name: str(i) for i, name in enumerate([*code.co_varnames[:1], *in_order])}
    tokens = [
        token for part in (definition.args, definition.body) for token in _tokens(part, numbers)
    ]
    imports = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    imports += [str(n.module) for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    variables = {node.id for node in nodes if isinstance(node, ast.Name)}
    return digest(tokens), variables, [module.partition(".")[0] for module in imports]


def _holds(node: Any, span: Any) -> bool:
    first, last, start, end = span
    begins_before = (node.lineno, node.col_offset) <= (first, start)
    return begins_before and (last, end) <= (node.end_lineno, node.end_col_offset)


def _parsed(file: str) -> ast.AST | None:
    linecache.checkcache(file)
    return _tree("".join(linecache.getlines(file)))


@functools.lru_cache(maxsize=16)
def _tree(text: str) -> ast.AST | None:
    try:
        return ast.parse(text) if text else None
    except SyntaxError:  # the file is being edited, or is no Python
        return None


def _tokens(node: Any, numbers: dict[str, str]) -> Iterator[str]:
    """A syntax tree without its docstrings, and without the empty parts that new Pythons add."""
    if isinstance(node, list):
        yield from (token for item in node for token in _tokens(item, numbers))
    elif isinstance(node, ast.Constant):
        yield from [repr(node.value)] if node.value != "" else []
    elif isinstance(node, ast.Name | ast.arg):
        name = node.id if isinstance(node, ast.Name) else node.arg
        yield f"variable {numbers.get(name, name)}"
    elif not isinstance(node, ast.AST):
        yield repr(node)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        yield type(node).__name__
        for field, value in ast.iter_fields(node):
            if value is not None and value != []:
                yield from (field, *_tokens(value, numbers))
        yield "end"


def _with_inner(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in filter(inspect.iscode, code.co_consts):
        yield from _with_inner(constant)


def _is_record(value: Any) -> bool:
    is_data = type(value).__module__.startswith(_DATA_PACKAGES)
    return is_data or isinstance(value, types.SimpleNamespace) or dataclasses.is_dataclass(value)


def _is_installed(code: Any) -> bool:
    """Whether a function, class or module is part of Python or of a package."""
    if inspect.isclass(code):
        methods = (member for member in vars(code).values() if inspect.isfunction(member))
        code = sys.modules.get(code.__module__) or next(methods, None)
    if inspect.ismodule(code):
        is_builtin = code.__name__ in sys.builtin_module_names
        return is_builtin or _is_installed_file(str(vars(code).get("__file__")))
    return code is not None and _is_installed_file(code.__code__.co_filename)


@functools.lru_cache(maxsize=1024)
def _is_installed_file(file: str) -> bool:
    folders: list[Any] = [sysconfig.get_path("stdlib"), Path(__file__).parents[1]]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    path = Path(file).resolve()
    return file.startswith("<frozen") or any(
        path.is_relative_to(Path(f).resolve()) for f in folders
    )


def _is_of_this_process(value: Any) -> bool:
    """Whether a restart would make it anew: a temporary name, a reading of the clock, an id."""
    if isinstance(value, str | PurePath):
        numbers = map(int, re.findall(r"(?<![\d.])\d{10}(?:\d{3})?(?!\d)", str(value)))
        is_made_up = _made_up_names(datetime.date.today(), os.getpid()).search(str(value))
        return bool(is_made_up) or any(map(_is_of_this_process, numbers))
    if isinstance(value, datetime.datetime) and value.year > 2000:
        value = value.timestamp()
    if not isinstance(value, int | float) or not 1024 < value < 2**63 or value % 100 == 0:
        return False
    age = time.time() - _started() + 2
    clocks = [(time.time(), 1), (time.time(), 1e3), (time.time(), 1e9)]
    if round(value, 5) != value:  # these count from the machine's start, as a constant might
        if abs(time.time() - value) < _DEADLINE_SECONDS:
            return True
        clocks += [(time.perf_counter(), 1), (time.monotonic(), 1)]
    return value == os.getpid() or any(0 <= now - value / unit <= age for now, unit in clocks)


@functools.cache
def _started() -> float:
    import psutil

    return psutil.Process().create_time()


@functools.cache
def _made_up_names(today: datetime.date, pid: int) -> re.Pattern[str]:
    uuid = r"[0-9a-f]{8}-?[0-9a-f]{4}-?[14][0-9a-f]{3}-?[89ab][0-9a-f]{3}-?[0-9a-f]{12}"
    day = rf"{today:%Y[-_.]?%m[-_.]?%d}|{today:%b} +{today.day}"
    time_stamp = rf"({day})[T_ -]?\d\d[:_-]?\d\d"
    process = rf"|[_-]{pid}(?!\d)" if pid > 1024 else ""
    temporary = rf"(\btmp|{re.escape(tempfile.gettempdir())}[/\\]+[\w-]*)[a-z0-9_]{{8}}\b"
    return re.compile(f"{temporary}|{uuid}|{time_stamp}{process}")
