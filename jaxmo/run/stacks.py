"""One call of a step for a stack of runs: in turn on a CPU, and vmapped on a GPU."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.kernels.compiling import Program, Staged
from jaxmo.kernels.native import at, put, repeat


class PerRun(NamedTuple):
    """In place of a leaf, an array with a row for each run. Other leaves are shared by all."""

    rows: Any


@dataclasses.dataclass(frozen=True)
class Stack:
    """Room for `size` runs; with None, for one run whose arrays have no leading axis."""

    size: int | None = None
    is_vmapped: bool = False

    def program(self, step: Staged, *args: Any, n_changed: int = 0, **options: bool) -> Program:
        """It takes `args` and then the number of runs. The first `n_changed` are overwritten."""
        return _staged(step, n_changed).program(
            *args, np.int32(0), step, n_changed, self, **options
        )


def rows_of(tree: Any, index: Any = slice(None)) -> Any:
    """Without the marks, in NumPy: those runs' values."""

    def rows(leaf: Any) -> Any:
        return np.asarray(leaf.rows)[index] if _is_per_run(leaf) else leaf

    return jax.tree.map(rows, tree, is_leaf=_is_per_run)


@functools.cache
def _staged(step: Staged, n_changed: int) -> Staged:
    """One for each step, since each keeps only so many programs."""
    return Staged(_for_each_run, static=(-3, -2, -1), native=False, n_donated=n_changed)


def _for_each_run(*args: Any) -> Any:
    *given, n_runs, step, n_changed, stack = args
    if stack.is_vmapped:
        axes = jax.tree.map(lambda a: 0 if _is_per_run(a) else None, given, is_leaf=_is_per_run)
        return jax.tree.map(PerRun, jax.vmap(step, tuple(axes))(*given))
    if stack.size is None and not n_changed:
        return step(*given)

    def room(like: Any) -> Any:
        if stack.size is None:
            return jnp.zeros(like.shape, like.dtype)
        return PerRun(jnp.zeros((stack.size, *like.shape), like.dtype))

    def with_run(i: Array, changed: list[Any]) -> list[Any]:
        """A leaf that the step has left alone is not written."""
        own = _row([*changed[:n_changed], *given[n_changed:]], i)
        old = [*jax.tree.leaves(own[:n_changed]), *[None] * len(slots := jax.tree.leaves(changed))]
        leaves = [
            rows if new is was else new if stack.size is None else put(rows, i, new)
            for rows, was, new in zip(slots, old, jax.tree.leaves(step(*own)), strict=False)
        ]
        return jax.tree.structure(changed).unflatten(leaves)

    shapes = jax.tree.map(room, step.eval_shape(*_row(given, n_runs)))
    parts = list(shapes) if n_changed else [shapes]
    changed = repeat(n_runs, with_run, [*given[:n_changed], *parts[n_changed:]])
    return jax.tree.structure(shapes).unflatten(jax.tree.leaves(changed))


def _row(tree: Any, i: Array) -> Any:
    return jax.tree.map(lambda a: at(a.rows, i) if _is_per_run(a) else a, tree, is_leaf=_is_per_run)


def _is_per_run(node: Any) -> bool:
    return isinstance(node, PerRun)
