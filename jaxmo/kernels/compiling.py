"""Programs that Python calls: traced for this machine, compiled in the background, and kept."""

import concurrent.futures
import contextlib
import dataclasses
import functools
import gc
import os
import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxmo.kernels import cache
from jaxmo.kernels.forms import chosen_forms, forms_for
from jaxmo.kernels.machine import default_device, device_of, n_cores, on_device
from jaxmo.kernels.sealing import sealed

T = TypeVar("T")

# JAX keeps every program of a function for as long as that lives, at some 20 MB and 300 memory
# mappings each. So each kind of call has a function of its own, and only the latest are kept.
MAX_PROGRAMS = 50

# Options of one executable, not of JAX. Each of these saves a quarter of the compiling at no cost.
# Unoptimised code compiles twice as fast again, and runs over ten times as slowly.
_FULL = {"xla_llvm_disable_expensive_passes": True, "xla_backend_optimization_level": 2}
_FULL |= {"xla_cpu_prefer_vector_width": 512}  # where the processor has such vectors
# For a program of hundreds of kernels around matrix products, these halve it again at no cost.
_SPRAWLING = {
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,  # jaxlib 0.10 still has the older, quicker ones
}
_CHEAP = _SPRAWLING | {"xla_backend_optimization_level": 0}


def for_each_kind(make: Callable[[], T]) -> Callable[..., T]:
    """A function that gives the same `make()` for pytrees of the same structure and shapes."""
    of_leaves = _for_each_structure(make)
    return lambda *trees: of_leaves(*jax.tree.flatten(trees)[::-1])


def _for_each_structure(make: Callable[[], T]) -> Callable[[Any, list[Any]], T]:
    kept: dict[Any, T] = {}  # the one used longest ago first
    lock = threading.Lock()

    def of(structure: Any, leaves: list[Any]) -> T:
        kind = structure, *(getattr(leaf, "shape", ()) for leaf in leaves)
        with lock:
            found = kept[kind] = kept.pop(kind) if kind in kept else make()
            while len(kept) > MAX_PROGRAMS:
                del kept[next(iter(kept))]
        return found

    return of


def cpu_options(cheaply: bool = False, sprawls: bool = False) -> dict[str, Any]:
    """Those of the options above that this XLA knows, and that the user has not set."""
    wanted = _CHEAP if cheaply else _FULL | (_SPRAWLING if sprawls else {})
    given = os.environ.get("XLA_FLAGS", "")
    return {name: v for name, v in wanted.items() if name not in given and _is_known(name, v)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Program:
    """Compiled for one device and one kind of arguments. The first call waits for the compiler.

    Attributes:
        shapes: of its result.
    """

    def __init__(self, shapes: Any, executable: concurrent.futures.Future) -> None:
        self.shapes, self._executable = shapes, executable
        self._structure = jax.tree.structure(shapes)

    def __call__(self, *args: Any) -> Any:
        return self.of_leaves(jax.tree.leaves(args))

    def of_leaves(self, leaves: list[Any]) -> Any:
        return jax.tree.unflatten(self._structure, self.on_leaves(*leaves))

    def wait_for_the_compiler(self) -> None:
        concurrent.futures.wait([self._executable])

    @functools.cached_property
    def on_leaves(self) -> Callable[..., list[Any]]:
        """From the arguments' leaves to the result's, for a loop in Python."""
        return self._executable.result()


class Staged:
    """A function under `jit`, as one kernel where it can be, which can also be compiled `cheaply`.

    The two executables may round differently, so the choice must follow from the run alone.
    The arrays of the first `n_donated` arguments are overwritten by the results.
    """

    def __init__(
        self,
        fn: Callable[..., Any],
        static: tuple[int, ...] = (),
        native: bool = True,
        n_donated: int = 0,
    ) -> None:
        def jitted() -> Any:
            @functools.wraps(fn)
            def unwrapped(*args: Any) -> Any:
                return fn(*(arg.value if isinstance(arg, _Fixed) else arg for arg in args))

            return jax.jit(sealed(unwrapped) if native else unwrapped)

        self._static, self._n_donated = static, n_donated
        self._kinds = _for_each_structure(lambda: _Kind(jitted()))
        self._name = fn.__qualname__
        self._module = fn.__module__ if fn.__module__.startswith("jaxmo.") else cache.OfTheUser()
        functools.update_wrapper(self, fn)

    def __call__(self, *args: Any, cheaply: bool = False, sprawls: bool = False) -> Any:
        wrapped = self._wrapped(args)
        leaves, structure = jax.tree.flatten(wrapped)
        if is_tracing() or (device := device_of(leaves)) is None:
            with for_this_machine():
                return self._kinds(structure, leaves).jitted(*wrapped)
        with on_device(device):
            return self._program(structure, leaves, cheaply, sprawls).of_leaves(leaves)

    def program(self, *args: Any, cheaply: bool = False, sprawls: bool = False) -> Program:
        """For arguments like these, which may be `ShapeDtypeStruct`s, on the default device."""
        leaves, structure = jax.tree.flatten(self._wrapped(args))
        return self._program(structure, leaves, cheaply, sprawls)

    def eval_shape(self, *args: Any) -> Any:
        wrapped = self._wrapped(args)
        leaves, structure = jax.tree.flatten(wrapped)
        kind = self._kinds(structure, leaves)
        with for_this_machine():
            trace = functools.partial(kind.jitted.eval_shape, *wrapped)
            if is_tracing():
                return trace()
            types = _types(leaves)
            if (key := (types, _context())) not in kind.shapes:
                about = self._module, self._name, structure, str(types)
                kind.shapes[key] = cache.remembered(about, trace)
        return kind.shapes[key]

    def __reduce__(self) -> str:
        return self._name

    def _program(self, structure: Any, leaves: list[Any], cheaply: bool, sprawls: bool) -> Program:
        kind, types = self._kinds(structure, leaves), _types(leaves)
        options = cpu_options(cheaply, sprawls) if default_device().platform == "cpu" else {}
        with kind.lock:
            if (key := (types, _context(), *options.items())) not in kind.programs:
                lower = functools.partial(self._lowered, kind.jitted, structure, types)
                about = self._module, self._name, structure, str(types), self._n_donated
                kind.programs[key] = _found_or_compiled(about, lower, options)
        return kind.programs[key]

    def _lowered(self, jitted: Any, structure: Any, types: Any) -> tuple[Any, Any]:
        """And the shapes of its result."""
        results = []

        def flat(*leaves: Any) -> list[Any]:
            out = jitted(*structure.unflatten(leaves))
            results.append(jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), out))
            return jax.tree.leaves(out)

        flat.__name__ = self._name
        n_donated = sum(arg.num_leaves for arg in structure.children()[: self._n_donated])
        like = [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in types]
        with for_this_machine():
            # With every argument kept, the text says which is which.
            lowered = jax.jit(flat, donate_argnums=range(n_donated), keep_unused=True).lower(*like)
        return lowered, results[0]

    def _wrapped(self, args: tuple[Any, ...]) -> list[Any]:
        static = [i % len(args) for i in self._static]
        return [_Fixed(arg) if i in static else arg for i, arg in enumerate(args)]


@dataclasses.dataclass
class _Kind:
    """What is kept for arguments of one structure and shapes."""

    jitted: Any
    programs: dict[Any, Program] = dataclasses.field(default_factory=dict)
    shapes: dict[Any, Any] = dataclasses.field(default_factory=dict)
    lock: Any = dataclasses.field(default_factory=threading.Lock)


def _found_or_compiled(
    about: Any, lower: Callable[[], tuple[Any, Any]], options: dict[str, Any]
) -> Program:
    """jaxmo's own code is found without tracing it, and the user's by its lowered text."""
    name, device = cache.name_of((about, options)), default_device()
    lowered = None
    if name is None:
        lowered, shapes = lower()
        text = f"{options}{lowered.args_info}{lowered.out_info}{lowered.as_text()}"
        name = None if "callback" in text else cache.name_of_text(text.encode())
    with contextlib.suppress(Exception):  # there is none, or it does not load
        stored_shapes, (data, takes, gives) = cache.read(name)
        if b"lapack_" in data:
            _load_lapack()
        loaded = deserialize_and_load(data, takes, gives, device.client, [device])
        executable: concurrent.futures.Future = concurrent.futures.Future()
        executable.set_result(loaded)
        return Program(shapes if lowered else stored_shapes, executable)
    is_by_text = lowered is not None
    if lowered is None:
        lowered, shapes = lower()
    if name and jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        # What comes from JAX's own cache loses its code when it is stored again, so miss that.
        options = options | {"xla_disable_hlo_passes": uuid.uuid4().hex}

    def compiled() -> Any:
        _compilers().submit(int)  # which raises once Python is exiting, and so spares it the wait
        executable = lowered.compile(options)
        with contextlib.suppress(Exception):
            stored = serialize(executable)
            cache.write(name, (None if is_by_text else shapes, stored))
        return executable

    return Program(shapes, _compilers().submit(compiled))


@functools.cache
def _load_lapack() -> None:
    """JAX does so when it lowers a factorisation. Until then, a program with one would crash."""
    like = jax.ShapeDtypeStruct((2, 2), np.float32)
    jax.jit(lax.linalg.cholesky).trace(like).lower(lowering_platforms=("cpu",))


@functools.cache
def _compilers() -> concurrent.futures.Executor:
    """Tracing holds the interpreter's lock and compiling does not, so the two go side by side."""
    return concurrent.futures.ThreadPoolExecutor(n_cores(), "jaxmo compiler")


def _types(leaves: list[Any]) -> tuple[Any, ...]:
    return tuple((a.shape, a.dtype, a.weak_type) for a in map(jax.typeof, leaves))


def _context() -> tuple[Any, ...]:
    """What else makes a program of the same arguments another."""
    config: Any = jax.config
    device = default_device()
    settings = config.jax_enable_x64, config.jax_threefry_partitionable
    return device, chosen_forms(device.platform), *settings


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Fixed:
    value: Any


@contextlib.contextmanager
def for_this_machine() -> Iterator[None]:
    """Where the device of a call is known, trace only its forms. Matrix products are in full
    precision unless the user has chosen another: a GPU's own default keeps three digits.
    """
    forms = contextlib.nullcontext() if is_tracing() else forms_for(default_device().platform)
    precision = jax.config.jax_default_matmul_precision or "highest"  # type: ignore[attr-defined]
    was_collecting = gc.isenabled()
    gc.disable()  # it would take a third of the time to visit, again and again, what is traced
    try:
        with forms, jax.default_matmul_precision(precision), jax.disable_jit(False):
            yield
    finally:
        if was_collecting:
            gc.enable()


def is_tracing() -> bool:
    """Whether the caller is under `jit`, even with no traced argument."""
    return isinstance(lax.stop_gradient(np.float32(0)), jax.core.Tracer)
