"""What a Python function's code does and which names it touches, read from its bytecode.

Variables are written `name`, attributes `.name` and the text keys of a dictionary `[name]`.
"""

import dataclasses
import dis
import functools
import inspect
from types import CodeType
from typing import Any

_ADDING = frozenset({".append", ".appendleft", ".extend", ".insert", ".add", ".update", ".clear"})
_TAKING = frozenset({".pop", ".popleft", ".popitem", ".setdefault", ".remove", ".discard"})
CHANGING = _ADDING | _TAKING
ANY_ARGUMENT = "*"


@dataclasses.dataclass
class Usage:
    """What some code does to names."""

    mentioned: set[str] = dataclasses.field(default_factory=set)
    read: set[str] = dataclasses.field(default_factory=set)  # other than to add to them
    assigned: set[str] = dataclasses.field(default_factory=set)
    filled: set[str] = dataclasses.field(default_factory=set)  # containers changed in place

    def add(self, other: "Usage") -> None:
        for name, names in vars(other).items():
            getattr(self, name).update(names)

    def __len__(self) -> int:
        return sum(map(len, vars(self).values()))


@dataclasses.dataclass
class Reading:
    """`text` leaves out the file, lines, comments, docstring and what variables are called."""

    text: list[str] = dataclasses.field(default_factory=list)
    outer: list[str] = dataclasses.field(default_factory=list)  # global and enclosing variables
    imports: list[str] = dataclasses.field(default_factory=list)
    usage: Usage = dataclasses.field(default_factory=Usage)


def read(code: CodeType) -> Reading:
    reading = Reading()
    _read_into(reading, code, set(code.co_freevars))
    return reading


@functools.lru_cache(maxsize=1024)
def _operations(code: CodeType, file: str) -> list[dis.Instruction]:
    return [op for op in dis.get_instructions(code) if op.opname != "EXTENDED_ARG"]


def _read_into(reading: Reading, code: CodeType, enclosing: set[str]) -> None:
    operations = _operations(code, code.co_filename)
    parameters = inspect.getargs(code).args
    reading.text.append(f"{parameters[1:]}{code.co_exceptiontable!r}")
    outer = {*enclosing, *(op.argval for op in operations if _is_global(op))}
    for op in operations:
        argument: Any = op.arg
        if op.opcode in dis.hasconst:
            argument = code.co_consts[op.arg or 0]
            if isinstance(argument, CodeType):
                _read_into(reading, argument, enclosing & set(argument.co_freevars))
                continue
            argument = sorted(map(repr, argument)) if type(argument) is frozenset else argument
        elif _is_global(op) or (op.opcode in dis.hasfree and op.argval in enclosing):
            reading.outer += [op.argval] * (op.argval not in reading.outer)
            argument = reading.outer.index(op.argval)
        elif op.opcode in dis.hasname:
            argument = op.argval
            reading.imports += [argument] * (op.opname == "IMPORT_NAME")
        reading.text.append(f"{op.opname} {argument!r}")
    reading.usage.add(_usage(operations, outer, parameters))


def _usage(operations: list[dis.Instruction], outer: set[str], parameters: list[str]) -> Usage:
    usage = Usage()
    loads: dict[int, str] = {}
    stands_for: dict[str, str] = {}  # locals, as after `calls = self.calls`
    # The parts of `a.b[c]` all begin where it does in the source, and the last is the container.
    beginning_at: dict[Any, list[int]] = {}
    for i, op in enumerate(operations):
        name, start = _name(op), op.positions and op.positions[::2]
        parts = beginning_at.setdefault(start, [])
        usage.mentioned.update(filter(None, [name]))
        if name in CHANGING and i - 1 in loads:
            target = loads.pop(i - 1) if name in _ADDING else loads[i - 1]
            usage.filled |= {target, ANY_ARGUMENT} if target in parameters else {target}
        elif name and op.opname.startswith("LOAD"):
            loads[i] = stands_for.get(name, name)
            parts.append(i)
        elif name and op.opname.startswith("STORE") and (name[0] == "." or name in outer):
            usage.assigned.add(name)
            if parts and loads.get(parts[-1]) == name:  # as in `n += 1`
                del loads[parts[-1]]
        elif name and op.opname.startswith("STORE") and i - 1 in loads:
            stands_for[name] = loads[i - 1]
        elif op.opname in ("STORE_SUBSCR", "DELETE_SUBSCR") and parts and parts[-1] in loads:
            target, key = loads.pop(parts[-1]), operations[parts[-1] + 1]
            if key.opcode in dis.hasconst and isinstance(key.argval, str):
                usage.assigned.add(f"[{key.argval}]")
                loads.pop(parts[-1] + 1, None)
            else:
                usage.filled.add(target)
        elif op.opname == "LOAD_CONST" and isinstance(op.argval, str):
            loads[i] = f"[{op.argval}]"
    usage.read.update(loads.values())
    return usage


def _is_global(op: dis.Instruction) -> bool:
    return op.opname in ("LOAD_GLOBAL", "STORE_GLOBAL", "LOAD_NAME")


def _name(op: dis.Instruction) -> str | None:
    if op.opcode in dis.haslocal or op.opcode in dis.hasfree or _is_global(op):
        return op.argval[-1] if isinstance(op.argval, tuple) else op.argval
    return f".{op.argval}" if op.opcode in dis.hasname else None
