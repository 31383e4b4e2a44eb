"""One call of a step for a stack of runs: in turn on a CPU, and vmapped on a GPU."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.kernels.compiling import Program, Staged
from jaxmo.kernels.native import at, materialize, put, repeat
from jaxmo.kernels.sealing import flow_of, sealed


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


def rows_of(tree: Any, index: slice) -> Any:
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
        bare = jax.tree.map(lambda a: a.rows if _is_per_run(a) else a, given, is_leaf=_is_per_run)
        return jax.tree.map(PerRun, jax.vmap(step, tuple(axes))(*bare))
    if stack.size is None:
        return step(*given)
    program, shapes = jax.make_jaxpr(step, return_shape=True)(*_row(given, n_runs))
    out = jax.tree.map(lambda a: PerRun(jnp.zeros((stack.size, *a.shape), a.dtype)), shapes)
    old, structure = jax.tree.flatten(given)
    n_old, sources = len(jax.tree.leaves(given[:n_changed])), flow_of(program.jaxpr).handed_through
    slots = dict(enumerate([*old[:n_old], *jax.tree.leaves(out)[n_old:]]))
    written = {j: rows for j, rows in slots.items() if j >= n_old or sources[j] != j}

    @sealed
    def in_turn(n_runs: Array, written: dict[int, Array], old: list[Array]) -> dict[int, Array]:
        def with_run(i: Array, written: dict[int, Array]) -> dict[int, Array]:
            now = [written.get(j, leaf) if j < n_old else leaf for j, leaf in enumerate(old)]
            new = jax.tree.leaves(step(*_row(jax.tree.unflatten(structure, now), i)))
            # Stored together they follow every read of the old rows, which can then be overwritten.
            stored = materialize({j: new[j] for j in written})
            return {j: put(rows, i, stored[j]) for j, rows in written.items()}

        return repeat(n_runs, with_run, written)

    leaves = (slots | in_turn(n_runs, written, old)).values()
    return jax.tree.unflatten(jax.tree.structure(out), leaves)


def _row(tree: Any, i: Array) -> Any:
    return jax.tree.map(lambda a: at(a.rows, i) if _is_per_run(a) else a, tree, is_leaf=_is_per_run)


def _is_per_run(node: Any) -> bool:
    return isinstance(node, PerRun)
