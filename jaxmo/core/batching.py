"""Input handling for functions on sets of points that take leading batch axes."""

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.checks import float_dtype, is_traced, signs
from jaxmo.kernels.compiling import is_tracing
from jaxmo.kernels.forms import by_platform

P = ParamSpec("P")

# How many pairs of rows the sets that are processed together may have: on a CPU few enough to
# stay in cache, on a GPU enough to fill it.
_CPU_PAIRS = 2**19
_GPU_PAIRS = 2**27


def in_given_precision(fn: Callable[P, Any]) -> Callable[P, Any]:
    """Concrete arrays of 64 bits, and lists, are computed so. The answer is then NumPy's."""
    return _widened(fn, lambda value: _bytes_a_number(value) == 8)


def in_float64(fn: Callable[P, Any]) -> Callable[P, Any]:
    """The same for all concrete input, where the answer may not fit in float32."""
    return _widened(fn, lambda _: True)


def _widened(fn: Callable[P, Any], is_wide: Callable[[Any], bool]) -> Callable[P, Any]:
    @functools.wraps(fn)
    def call(*args: P.args, **options: P.kwargs) -> Any:
        given = [*args, *options.values()]
        is_narrow = float_dtype() == np.float32 and any(map(is_wide, given))
        if not is_narrow or is_tracing() or is_traced(given):
            return fn(*args, **options)
        with jax.enable_x64(True):
            return jax.tree.map(lambda leaf: np.asarray(leaf)[()], fn(*args, **options))

    return call


def _bytes_a_number(value: Any) -> int:
    while isinstance(value, list | tuple) and value:
        value = value[0]
        if type(value) in (int, float):
            return 8
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    return value.dtype.itemsize if getattr(value, "ndim", 0) else 0


def as_points(f: Any, mask: Any, maximize: Any = False, name: str = "f") -> tuple[Array, Array]:
    """Minimised objectives `(..., n, n_obj)` and their mask `(..., n)`, checked."""
    if hasattr(f, "mask") and hasattr(f, "f"):
        raise TypeError(f"{name} must be an array: pass front.f, with mask=front.mask")
    f = jnp.asarray(f if isinstance(f, jax.Array) or is_traced(f) else np.asarray(f), float)
    if f.ndim < 2 or f.shape[-1] == 0:
        raise ValueError(
            f"{name} must have shape (..., n_points, n_obj), not {f.shape}; "
            "write one point as [[1, 2]] and one objective as [[1], [2]]"
        )
    factors = signs(maximize, f.shape[-1])
    f = jnp.where(factors < 0, -f, f) if (factors < 0).any() else f
    if mask is None:
        return f, jnp.ones(f.shape[:-1], bool)
    mask = jnp.asarray(mask, bool)
    if mask.shape[-1:] != f.shape[-2:-1]:
        raise ValueError(f"the mask has shape {mask.shape} but {name} has {f.shape}")
    return f, jnp.broadcast_to(mask, _broadcast([mask.shape, f.shape[:-1]]))


def over_batch(fn: Callable[..., Any], *args: tuple[Array | None, int]) -> Any:
    """Map `fn` over the broadcast leading axes of its arguments, a few sets at a time.

    Each argument comes with the number of trailing axes that `fn` takes of it.
    """
    batched = {i: (a, core) for i, (a, core) in enumerate(args) if a is not None and a.ndim > core}
    if not batched:
        return fn(*(array for array, _ in args))
    shape = _broadcast([a.shape[: a.ndim - core] for a, core in batched.values()])
    size = math.prod(shape)

    def flatten(array: Array, core: int) -> Array:
        tail = array.shape[array.ndim - core :]
        return jnp.broadcast_to(array, shape + tail).reshape(size, *tail)

    def one(items: dict[int, Array]) -> Any:
        return fn(*(items.get(i, array) for i, (array, _) in enumerate(args)))

    rows = max(a.shape[-2] for a, core in args if a is not None and core == 2)

    def in_groups(pairs: int) -> Callable[[Any], Any]:
        return lambda items: _map_in_groups(one, items, size, max(pairs // max(rows, 16) ** 2, 1))

    items = {i: flatten(*arg) for i, arg in batched.items()}
    out = by_platform(items, cpu=in_groups(_CPU_PAIRS), gpu=in_groups(_GPU_PAIRS))
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), out)


def _map_in_groups(fn: Callable[[Any], Any], items: Any, size: int, width: int) -> Any:
    if size <= width:
        return jax.vmap(fn)(items)
    # Padding the last group compiles `fn` once, where `lax.map(batch_size=)` would twice.
    rows = np.minimum(np.arange(size + -size % width), size - 1).reshape(-1, width)
    out = lax.map(lambda at: jax.vmap(fn)(jax.tree.map(lambda leaf: leaf[at], items)), rows)
    return jax.tree.map(lambda leaf: leaf.reshape(rows.size, *leaf.shape[2:])[:size], out)


def _broadcast(shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"the leading batch axes do not broadcast: {shapes}") from None
