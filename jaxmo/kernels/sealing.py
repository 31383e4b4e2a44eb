"""Kernels for whole steps, which get only what they read and give only what they make.

A step hands most of a state through. As an argument or a result, all that would be copied.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import native


class Flow(NamedTuple):
    """By their places among the leaves of a function's arguments."""

    read: set[int]
    handed_through: list[int | None]  # for each leaf of its result


def sealed(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`fn` of pytrees of arrays. On a CPU it rounds alike wherever it is called."""
    plain = jax.jit(fn)

    def lean(*args: Any) -> Any:
        traced, (leaves, structure) = plain.trace(*args), jax.tree.flatten(args)
        if len(traced.jaxpr.in_avals) > len(leaves):  # it captures traced values
            return plain(*args)
        read, sources = flow_of(traced.jaxpr.jaxpr)
        # XLA makes a constant of an empty array, and then aborts on the argument that is unread.
        read = {i for i in read if np.size(leaves[i])}

        @functools.wraps(fn)
        def made_of(given: dict[int, Any]) -> list[Any]:
            whole = [given[i] if i in read else _blank(leaves[i]) for i in places]
            out = jax.tree.leaves(plain(*jax.tree.unflatten(structure, whole)))
            return [leaf for leaf, source in zip(out, sources, strict=True) if source is None]

        places = range(len(leaves))
        made = iter(native(made_of, is_sealed=True)({i: leaves[i] for i in read}))
        out = (next(made) if source is None else leaves[source] for source in sources)
        return jax.tree.unflatten(jax.tree.structure(traced.out_info), out)

    return functools.wraps(fn)(lambda *args: by_platform(*args, cpu=lean, gpu=fn))


def flow_of(jaxpr: Any) -> Flow:
    """It looks into calls of `jit`, and takes any other operation to read all that it gets."""
    sources = {id(var): i for i, var in enumerate(jaxpr.invars)}
    read: set[int | None] = set()
    for eqn in jaxpr.eqns:
        given = [sources.get(id(var)) for var in eqn.invars]
        if eqn.primitive.name != "jit":
            read.update(given)
        elif any(source is not None for source in given):
            inner = flow_of(eqn.params["jaxpr"].jaxpr)
            read.update(given[i] for i in inner.read)
            for var, i in zip(eqn.outvars, inner.handed_through, strict=True):
                if i is not None and (source := given[i]) is not None:
                    sources[id(var)] = source
    return Flow({i for i in read if i is not None}, [sources.get(id(v)) for v in jaxpr.outvars])


def _blank(leaf: Any) -> Any:
    """Of the same type, so that JAX finds its trace again."""
    like = jax.typeof(leaf)
    return lax.full_like(jax.ShapeDtypeStruct(like.shape, like.dtype, weak_type=like.weak_type), 0)
