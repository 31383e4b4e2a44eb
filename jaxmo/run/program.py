"""The compiled program of many runs: a loop over groups, each a `vmap` of whole runs."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmo.core.digest import to_plain
from jaxmo.core.result import Result
from jaxmo.kernels.compiling import for_each_kind, jit_for_cpu
from jaxmo.kernels.forms import forms_for
from jaxmo.kernels.native import put
from jaxmo.run import loop
from jaxmo.run.job import Plan


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Program:
    """The static description of a chunk: `n_groups` times `width` vmapped runs."""

    treedef: Any
    per_run: tuple[bool, ...]
    without: tuple[str, ...]  # fields of the result
    width: int
    n_groups: int


def run_groups(platform: str, program: Program, *args: Any) -> Result:
    """`_run_groups`, compiled for a device of that platform."""
    with forms_for(platform):
        return _compiled(program, *args)(platform)(program, *args)


@for_each_kind
def _compiled() -> Callable[[str], Any]:
    def run(*args: Any) -> Result:
        return _run_groups(*args)

    return functools.cache(lambda platform: (jit_for_cpu if platform == "cpu" else jax.jit)(run))


def _run_groups(
    program: Program,
    leaves: list[Array],
    keys: Array,
    plan: Plan,
    max_evals: Array,
    n_groups: Array,
) -> Result:
    """Run the first `n_groups` groups; per-run arrays are `(groups, width, ...)`."""

    def one(leaves: list[Array], key: Array) -> Result:
        problem, algorithm = program.treedef.unflatten(leaves)
        result = loop.whole_run(problem, algorithm, key, max_evals, plan)
        return jax.tree.map(to_plain, result.replace(**dict.fromkeys(program.without)))

    def group(i: Array) -> Result:
        at = (i,) if program.width > 1 else (i, 0)
        mine = [
            leaf[at] if own else leaf for leaf, own in zip(leaves, program.per_run, strict=True)
        ]
        if program.width == 1:  # without vmap, gathers and loops stay in their cheapest form
            return jax.tree.map(lambda leaf: leaf[None], one(mine, keys[at]))
        return jax.vmap(one, ([0 if own else None for own in program.per_run], 0))(mine, keys[at])

    def fill(i: Array, out: Result) -> Result:
        return jax.tree.map(lambda slots, new: put(slots, i, new), out, group(i))

    group = jax.jit(group)
    shapes = group.eval_shape(n_groups)  # type: ignore[attr-defined]
    out = jax.tree.map(lambda a: jnp.zeros((program.n_groups, *a.shape), a.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), n_groups, fill, out)
