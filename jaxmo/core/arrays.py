"""Array helpers that keep XLA on its fast paths."""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

_gpu_forms_forced = contextvars.ContextVar("gpu_forms_forced", default=False)


def by_platform(*args: Any, cpu: Callable[..., Any], gpu: Callable[..., Any]) -> Any:
    """Call the form of a kernel that suits the platform for which the program is lowered."""
    if _gpu_forms_forced.get():
        return gpu(*args)
    return lax.platform_dependent(*args, cpu=cpu, default=gpu)


@contextlib.contextmanager
def gpu_forms() -> Iterator[None]:
    """Use the GPU form of every kernel on any device, to test it. Clears JAX's caches."""
    token = _gpu_forms_forced.set(True)
    jax.clear_caches()
    try:
        yield
    finally:
        _gpu_forms_forced.reset(token)
        jax.clear_caches()


def take(tree: Any, index: Array) -> Any:
    """Rows `index` of every leaf. The caller guarantees that they exist."""

    def rows(leaf: Array) -> Array:
        return (
            jnp.asarray(leaf).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        )

    return jax.tree.map(rows, tree)


def concatenate(*trees: Any) -> Any:
    """The rows of like pytrees, one after another."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *trees)


def select(condition: Array, if_true: Any, if_false: Any) -> Any:
    """Row by row, one of two like pytrees; `condition` spans the leading axes."""

    def rows(a: Array, b: Array) -> Array:
        return jnp.where(jnp.expand_dims(condition, range(condition.ndim, a.ndim)), a, b)

    return jax.tree.map(rows, if_true, if_false)


@jax.jit
def materialize(tree: Any) -> Any:
    """The same values, which XLA must store instead of computing them again in each reader.

    The CPU compiler fuses a producer into every consumer, even into the inner loop of a pairwise
    kernel, and drops `lax.optimization_barrier` before it does. It cannot see through a call that
    is marked as not to be inlined. A compiler that ignored the mark would only be slower.
    """

    def through_call(tree: Any) -> Any:
        with set_xla_metadata(inlineable="false"):
            return _identity(tree)

    return by_platform(tree, cpu=through_call, gpu=lambda tree: tree)


@jax.jit
def _identity(tree: Any) -> Any:
    return tree


def map_rows(fn: Callable[..., Array], *stacks: Array) -> Array:
    """`vmap` with one kernel for all rows; on a CPU, long rows take turns to stay in cache."""
    if stacks[0].shape[1] <= 256:
        return jax.vmap(fn)(*stacks)
    return by_platform(*stacks, cpu=lambda *s: lax.map(lambda row: fn(*row), s), gpu=jax.vmap(fn))


def power(base: Array, exponent: Any) -> Array:
    """`base ** exponent` for a positive base, by a form that vectorises on a CPU."""
    return jnp.exp(jnp.log(base) * exponent)


def sin_turns(t: Array) -> Array:
    """`sin(t * pi / 2)` for `t` in [-1, 1].

    XLA's CPU sine is a scalar library call. In float32 this polynomial is as exact, to a few
    units in the last place, and vectorises.
    """
    angle = t * (math.pi / 2)
    if angle.dtype != jnp.float32:
        return jnp.sin(angle)
    square, series = angle * angle, jnp.ones_like(angle)
    for k in (12, 10, 8, 6, 4, 2):  # Taylor's series by Horner's rule
        series = 1 - square * (1 / (k * (k + 1))) * series
    return angle * series
