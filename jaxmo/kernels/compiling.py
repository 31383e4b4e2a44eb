"""Programs that Python calls: traced for this machine, and compiled with more or less care."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from jaxmo.kernels.forms import forms_for
from jaxmo.kernels.native import native_if_small

T = TypeVar("T")

# JAX keeps every program of a function for as long as that lives, at some 20 MB and 300 memory
# mappings each. So each kind of call has a function of its own, and only the latest are kept.
MAX_PROGRAMS = 50

# Options of one executable, not of JAX. The first saves a quarter of the compiling at no cost.
# Unoptimised code compiles three times as fast again, and runs over ten times as slowly.
_FULL = {"xla_llvm_disable_expensive_passes": True}
# For a program of hundreds of kernels around matrix products, these halve it again at no cost.
_SPRAWLING = {
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,  # jaxlib 0.10 still has the older, quicker ones
}
_CHEAP = _SPRAWLING | {"xla_backend_optimization_level": 0}


def for_each_kind(make: Callable[[], T]) -> Callable[..., T]:
    """A function that gives the same `make()` for pytrees of the same structure and shapes."""
    kept: dict[Any, T] = {}  # the one used longest ago first
    lock = threading.Lock()

    def of(*trees: Any) -> T:
        leaves, structure = jax.tree.flatten(trees)
        kind = structure, *(getattr(leaf, "shape", ()) for leaf in leaves)
        with lock:
            found = kept[kind] = kept.pop(kind) if kind in kept else make()
            while len(kept) > MAX_PROGRAMS:
                del kept[next(iter(kept))]
        return found

    return of


def jit_for_cpu(
    fn: Callable[..., Any], cheaply: bool = False, sprawls: bool = False, **options: Any
) -> Any:
    """`jax.jit` with those of the options above that this XLA knows. It cannot be nested."""
    wanted = _CHEAP if cheaply else _FULL | (_SPRAWLING if sprawls else {})
    known = {name: value for name, value in wanted.items() if _is_known(name, value)}
    return jax.jit(fn, compiler_options=known, **options)


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Staged:
    """A function under `jit`, as one kernel where it can be, which can also be compiled `cheaply`.

    The two executables may round differently, so the choice must follow from the run alone.
    """

    def __init__(
        self, fn: Callable[..., Any], static: tuple[int, ...] = (), native: bool = True
    ) -> None:
        def programs() -> tuple[Any, Callable[[bool, bool], Any]]:
            @functools.wraps(fn)
            def unwrapped(*args: Any) -> Any:
                return fn(*(arg.value if i in static else arg for i, arg in enumerate(args)))

            nested = jax.jit(native_if_small(unwrapped) if native else unwrapped)
            return nested, functools.cache(functools.partial(jit_for_cpu, nested))

        self._static, self._programs = static, for_each_kind(programs)
        functools.update_wrapper(self, fn)

    def __call__(self, *args: Any, cheaply: bool = False, sprawls: bool = False) -> Any:
        nested, for_cpu = self._programs(*(wrapped := self._wrapped(args)))
        with for_this_machine() as is_cpu:
            return (for_cpu(cheaply, sprawls) if is_cpu else nested)(*wrapped)

    def eval_shape(self, *args: Any) -> Any:
        wrapped = self._wrapped(args)
        with for_this_machine():
            return self._programs(*wrapped)[0].eval_shape(*wrapped)

    def _wrapped(self, args: tuple[Any, ...]) -> list[Any]:
        return [_Fixed(arg) if i in self._static else arg for i, arg in enumerate(args)]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Fixed:
    value: Any


@contextlib.contextmanager
def for_this_machine() -> Iterator[bool]:
    """Where a call is sure to run on a CPU, trace no GPU forms; yields whether that is so."""
    is_cpu = not is_tracing() and jax.default_backend() == "cpu"
    with forms_for("cpu") if is_cpu else contextlib.nullcontext():
        yield is_cpu


def is_tracing() -> bool:
    """Whether the caller is under `jit`, even with no traced argument."""
    return isinstance(lax.stop_gradient(np.float32(0)), jax.core.Tracer)
