"""The pure steps of a run, shared by the compiled loop and by ask/tell."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.arrays import select
from jaxmo.core.pytree import Pytree
from jaxmo.core.random import Random
from jaxmo.core.result import History, Result
from jaxmo.core.solutions import Solutions, flip
from jaxmo.core.space import Space
from jaxmo.pareto.archive import keep_best
from jaxmo.pareto.dominance import front_of


class Run(Pytree):
    """An algorithm's state with the driver's own counts."""

    state: Any
    key: Array
    n_evals: Array
    n_failed: Array
    history: History | None = None
    n_recorded: Array | None = None


@jax.jit
def first_designs(
    space: Space, algorithm: Algorithm, key: Array, x0: Array | None
) -> tuple[Array, Array]:
    """The first designs, led by the rows of `x0`, and the keys that `begin` needs."""
    keys = Random(key).keys(4)
    x = _checked(algorithm, "sample", algorithm.sample(keys[0], space), space)
    if x0 is not None:
        if len(x0) > len(x):
            raise ValueError(
                f"x0 has {len(x0)} rows but {type(algorithm).__name__} starts from {len(x)}; "
                "pass fewer, or raise pop_size"
            )
        x = x.at[: len(x0)].set(space.clip(x0))
    return space.snap(Random(keys[1]), x), keys[2:]


@jax.jit
def begin(space: Space, algorithm: Algorithm, keys: Array, first: Solutions) -> Run:
    """A run whose first designs have been evaluated (and are minimised)."""
    state = algorithm.init(keys[0], space, first)
    n_failed = first.failed.sum(dtype=jnp.int32)
    return Run(state=state, key=keys[1], n_evals=jnp.int32(len(first)), n_failed=n_failed)


@jax.jit
def propose(space: Space, algorithm: Algorithm, run: Run, max_evals: Array) -> tuple[Array, Run]:
    """The next designs to evaluate."""
    x, state = algorithm.ask(run.state, run.n_evals.astype(float) / max_evals.astype(float))
    x = _checked(algorithm, "ask", x, space)
    if not any(space.integer):
        return x, run.replace(state=state)
    rng = Random(run.key)
    return space.snap(rng, x), run.replace(state=state, key=rng.next_key())


@jax.jit
def absorb(algorithm: Algorithm, run: Run, evaluated: Solutions) -> Run:
    """The run after the proposed designs have been evaluated (and are minimised)."""
    return run.replace(
        state=algorithm.tell(run.state, evaluated),
        n_evals=run.n_evals + len(evaluated),
        n_failed=run.n_failed + evaluated.failed.sum(dtype=jnp.int32),
    )


@functools.partial(jax.jit, static_argnames="maximize")
def conclude(algorithm: Algorithm, run: Run, maximize: bool | tuple[bool, ...]) -> Result:
    """The result so far, in the user's signs."""
    front, population = algorithm.result(run.state)
    # Filtered here too, so that a user's own algorithm cannot return a wrong front.
    front = front_of(front)
    front = keep_best(front, front.f[:, 0], len(front))
    return Result(
        front=_blank_masked(flip(front, maximize)),
        population=_blank_masked(flip(population, maximize)),
        n_evals=run.n_evals,
        n_failed=run.n_failed,
        history=run.history,
        state=run.state,
    )


def batch_size(space: Space, algorithm: Algorithm, run: Run) -> int:
    """How many designs each step evaluates."""
    return len(propose.eval_shape(space, algorithm, run, jax.ShapeDtypeStruct((), jnp.int32))[0])


def _blank_masked(solutions: Solutions) -> Solutions:
    blank = jax.tree.map(lambda a: a if a.dtype == bool else jnp.full_like(a, jnp.nan), solutions)
    return select(solutions.mask, solutions, blank)


def _checked(algorithm: Algorithm, method: str, x: Array, space: Space) -> Array:
    if jnp.ndim(x) != 2 or x.shape[1] != space.n_var or len(x) == 0:
        raise ValueError(
            f"{type(algorithm).__name__}.{method} must give designs of shape "
            f"(n, {space.n_var}) with n > 0, not {jnp.shape(x)}"
        )
    return jnp.asarray(x, float)
