"""Users' code, traced afresh and known by what it computes.

JAX finds a compiled program by the identity of a function, and so misses a global that has changed.
A `Computation` is found by its operations, and the arrays that it captured are its leaves.

This file alone reads jaxprs for that. What it does not recognise in one never compares equal to
anything else, which costs a compilation and no more.
"""

import functools
import hashlib
import itertools
import types
import weakref
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from jaxmo.core.digest import digest
from jaxmo.core.pytree import Pytree, static
from jaxmo.kernels.cache import OfTheUser

# JAX's own caches of traces, behind `jit` and `scan`, tell the values of this context apart.
_occasion, _occasions = jax.make_user_context(None), itertools.count()
_spelt = functools.cache(str)  # a dtype, which NumPy is slow to spell
_JAX = str(Path(jax.__file__).parent)
# Parameters that name, place or differentiate an operation, and leave its values alone.
_BESIDE_THE_VALUES = frozenset(
    """name inline keep_unused donated_invars in_shardings out_shardings in_layouts out_layouts
    ctx_mesh jvp_jaxpr_fun fwd_jaxpr_thunk bwd out_trees policy rule""".split()  # noqa: SIM905
)


class ByIdentity(OfTheUser):
    """Makes any callable hashable, so that it can be a static field."""

    def __init__(self, fn: Any) -> None:
        self.fn = fn

    def _identity(self) -> tuple[int, ...]:
        """A method or an inner function is made anew each time, from the same parts."""
        fn = self.fn
        if isinstance(fn, types.MethodType):
            return id(fn.__self__), id(fn.__func__)
        if isinstance(fn, types.FunctionType) and not (fn.__defaults__ or fn.__kwdefaults__):
            return id(fn.__code__), id(fn.__globals__), *map(id, fn.__closure__ or ())
        return (id(fn),)

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and self._identity() == other._identity()


class Operations(OfTheUser):
    """A jaxpr that equals another if it computes the same.

    Attributes:
        digest: the same in every process. Inputs count by their names, and only if they are read.
        callbacks: the Python functions whose values it uses, of which the digest knows nothing.
        shapes: of its result.
    """

    def __init__(self, jaxpr: Any, args: Any, shapes: Any) -> None:
        self.jaxpr, self.shapes = jaxpr, shapes
        self.callbacks: list[Any] = []
        self._opaque: list[ByIdentity] = []
        self._inner: dict[int, str] = {}
        names = [f"constant {i}" for i in range(len(jaxpr.constvars))] + _paths(args)
        self.digest = digest([self._text(jaxpr, names), *_paths(shapes)])
        inputs = tuple(var.aval for var in (*jaxpr.constvars, *jaxpr.invars))
        structure = jax.tree.structure(shapes)
        self._key: Hashable = self.digest, tuple(names), inputs, structure, tuple(self._opaque)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operations) and self._key == other._key

    def _text(self, jaxpr: Any, input_names: Any) -> str:
        names = dict(zip([*jaxpr.constvars, *jaxpr.invars], input_names, strict=False))

        def read(var: Any) -> str:
            name = _of_literal(var.val) if isinstance(var, Literal) else names[var]
            return f"{name}:{_spelt(var.aval.dtype)}{var.aval.shape}"

        lines = []
        for i, eqn in enumerate(jaxpr.eqns):
            settings = [
                f"{name}={self._of_setting(eqn, name)}"
                for name in sorted(eqn.params.keys() - _BESIDE_THE_VALUES)
            ]
            lines.append(" ".join([eqn.primitive.name, *settings, *map(read, eqn.invars)]))
            names.update((var, f"{i}.{j}") for j, var in enumerate(eqn.outvars))
        lines += map(read, jaxpr.outvars)
        return hashlib.sha256("\n".join(lines).encode()).hexdigest()

    def _of_setting(self, eqn: Any, name: str) -> str:
        if name != "callback":
            return self._of_value(eqn.params[name])
        fn = getattr(eqn.params[name], "callback_func", eqn.params[name])
        self._opaque.append(ByIdentity(fn))
        if eqn.outvars:
            self.callbacks.append(fn)
        return "a callback"

    def _of_value(self, value: Any) -> str:
        if isinstance(value, tuple | list):
            return f"({','.join(map(self._of_value, value))})"
        if isinstance(value, np.ndarray | jax.Array):
            return digest(value)
        if hasattr(value, "eqns"):
            if id(value) not in self._inner:
                text = self._text(getattr(value, "jaxpr", value), map(str, itertools.count()))
                self._inner[id(value)] = digest([text, *map(_copy, getattr(value, "consts", ()))])
            return self._inner[id(value)]
        if " at 0x" in (text := repr(value)):
            self._opaque.append(ByIdentity(value))
            return type(value).__name__
        return text


class Computation(Pytree):
    """What a function computed when it was traced. It is called as that function was."""

    constants: list[Any]
    operations: Operations = static()

    def __call__(self, *args: Any) -> Any:
        out = jax.core.eval_jaxpr(self.operations.jaxpr, self.constants, *jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), out)

    @property
    def shapes(self) -> Any:
        return self.operations.shapes

    def fingerprint(self) -> str:
        return digest([self.operations.digest, self.constants])


def trace(fn: Callable[..., Any], *args: Any, may_change: bool = True) -> Computation:
    """`fn` as it is now, for arguments like these, which may be `ShapeDtypeStruct`s.

    Unless it `may_change`, JAX's earlier traces of its parts will do.
    """

    def traced(fn: Callable[..., Any]) -> tuple[Any, Any]:
        return jax.make_jaxpr(lambda *args: fn(*args), return_shape=True)(*args)

    def afresh() -> tuple[Any, Any]:
        with _occasion(next(_occasions)):
            return traced(fn)

    program, shapes = traced(fn)
    # Tracing `jax.numpy` itself anew takes five times as long, so that waits for a cause.
    has_own_calls = not all(map(_is_jax_own, _nested(program)))
    if may_change and has_own_calls:
        _forget_conversions(program)
        program, shapes = afresh()
    if _forget_conversions(program) and may_change:
        program, shapes = afresh() if has_own_calls else traced(fn)
        _forget_conversions(program)
    if has_own_calls and any(getattr(inner, "consts", None) for _, inner in _nested(program)):
        program = traced(lambda *args: _inlined(program, jax.tree.leaves(args)))[0]
    constants = list(map(_copy, program.consts))
    return Computation(constants=constants, operations=Operations(program.jaxpr, args, shapes))


def _nested(program: Any) -> Iterator[tuple[Any, Any]]:
    """Each program within, at any depth and once, with the operation that calls it."""
    seen, waiting = set(), [program]
    while waiting:
        for eqn in waiting.pop().eqns:
            for value in eqn.params.values():
                for inner in value if isinstance(value, tuple) else (value,):
                    if hasattr(inner, "eqns") and id(inner) not in seen:
                        seen.add(id(inner))
                        waiting.append(inner)
                        yield eqn, inner


def _forget_conversions(program: Any) -> bool:
    """Whether JAX remembered any of its constants as the conversion of a NumPy array.

    While any trace holds one, JAX reuses it, even after an edit in place or a change of precision.
    It forgets by the callback of a weak reference, which is called here ahead of time.
    """
    programs = [program, *(inner for _, inner in _nested(program))]
    constants = [each for inner in programs for each in getattr(inner, "consts", ())]
    converted = {id(each): each for each in constants if type(each).__name__ == "TypedNdArray"}
    references = [ref for each in converted.values() for ref in weakref.getweakrefs(each)]
    for reference in references:
        if type(reference.__callback__).__name__ == "nb_func":
            reference.__callback__(reference)
    return bool(references)


def _is_jax_own(call: tuple[Any, Any]) -> bool:
    """Any other may be an old trace of the user's code."""
    eqn, inner = call
    source = getattr(getattr(inner, "jaxpr", inner).debug_info, "func_src_info", "")
    return eqn.primitive.name == "jit" and f" at {_JAX}" in source


def _inlined(program: Any, args: list[Any]) -> list[Any]:
    """Runs it without its calls of `jit`, which would keep their captured arrays to themselves."""
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *args], strict=True))

    def read(var: Any) -> Any:
        return var.val if isinstance(var, Literal) else values[var]

    for eqn in jaxpr.eqns:
        inner = eqn.params["jaxpr"] if eqn.primitive.name == "jit" else None
        if inner is not None and not _is_jax_own((eqn, inner)):
            out = _inlined(inner, list(map(read, eqn.invars)))
        else:
            inputs = [var for var in eqn.invars if not isinstance(var, Literal)]
            alone = jaxpr.replace(constvars=[], invars=inputs, outvars=eqn.outvars, eqns=[eqn])
            out = jax.core.eval_jaxpr(alone, [], *map(read, inputs))
        values.update(zip(eqn.outvars, out, strict=True))
    return list(map(read, jaxpr.outvars))


def _of_literal(value: Any) -> str:
    array = np.asarray(value)
    return digest(array) if array.ndim else array.tobytes().hex()


def _copy(constant: Any) -> Any:
    """The user may go on to change a NumPy array in place."""
    return constant if isinstance(constant, jax.Array) else np.array(constant)


def _paths(tree: Any) -> list[str]:
    return [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(tree)]
