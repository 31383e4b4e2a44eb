"""Whether a job fits in memory."""

import math
import re
from typing import Any

import jax

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import float_dtype
from jaxmo.kernels.compiling import for_each_kind
from jaxmo.kernels.machine import default_device, host_memory

# A step holds the old state, the pooled parents and children, and the new state.
_STATES_PER_RUN = 4
_SURE_TO_FIT = 2**26  # far less than JAX itself has taken
# XLA's allocator, the CUDA driver, its libraries and C++ each have their own words for it.
_OUT_OF_MEMORY = re.compile(
    "resource.exhausted|out.of.memory|failed to allocate|alloc(ation)?.failed|bad_alloc", re.I
)


def device_memory(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit") or host_memory()


def n_bytes(tree: Any) -> int:
    """The size of a pytree of arrays or of their shapes."""
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def working_memory(algorithm: Algorithm, run: Any) -> int:
    """An estimate of the bytes that one run needs, from the shapes of its state."""
    return _STATES_PER_RUN * n_bytes(run) + algorithm.scratch_values() * float_dtype().itemsize


def is_out_of_memory(error: BaseException | None) -> bool:
    """JAX raises that as its own runtime error, as a built-in one, or as the cause of another."""
    if error is None:
        return False
    says_so = isinstance(error, RuntimeError | ValueError) and _OUT_OF_MEMORY.search(str(error))
    return bool(says_so) or isinstance(error, MemoryError) or is_out_of_memory(error.__cause__)


def require_memory(what: str, needed: int, available: int, fix: str) -> None:
    if needed > available:
        raise MemoryError(
            f"{what} would need about {needed / 1e9:,.1f} GB, "
            f"and there are {available / 1e9:,.1f} GB; {fix}"
        )


def require_run_fits(algorithm: Algorithm, run: Any) -> None:
    if (needed := working_memory(algorithm, run)) > _SURE_TO_FIT:
        fix = "lower pop_size, archive_size, n_records or the number of variables"
        require_memory("one run", needed, device_memory(default_device()), fix)


def require_sizes_fit(algorithm: Algorithm) -> None:
    """Before any tracing, which can take long at absurd sizes."""
    if not (has_passed := _sizes_that_fit(algorithm)):
        require_run_fits(algorithm, None)
        has_passed.append(True)


_sizes_that_fit = for_each_kind(list[bool])
