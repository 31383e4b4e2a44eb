"""The pure steps of a run, shared by the compiled loop, the host loop and ask/tell."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.categories import decode, encode, search_space
from jaxmo.core.labels import Labels
from jaxmo.core.pytree import Pytree
from jaxmo.core.result import History, Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints
from jaxmo.kernels.arrays import select
from jaxmo.kernels.compiling import Staged, is_tracing
from jaxmo.kernels.random import Random
from jaxmo.pareto.archive import empty, keep_best, update_crowding_archive
from jaxmo.pareto.dominance import front_of

# In numbers that a step handles, as measured for the built-in algorithms.
_CHEAP_WORK, _STEP_WORK, _FEWEST_CHEAP_STEPS = 40_000_000, 2_000, 200


class Run(Pytree):
    """An algorithm's state with what the driver keeps beside it."""

    state: Any
    key: Array
    n_evals: Array
    n_failed: Array
    stop_code: Array
    best: Solutions | None = None  # the best-so-far archive
    history: History | None = None
    n_recorded: Array | None = None
    watch: Any = None  # what the stopping rules remember


@Staged
def first_designs(
    space: Space, algorithm: Algorithm, key: Array, x0: Array | None
) -> tuple[Array, Array]:
    """The first designs, led by the rows of `x0`, and the keys that `begin` needs."""
    keys, searched = Random(key).keys(4), search_space(space)
    x = _designs(space, algorithm, "sample", algorithm.sample(keys[0], searched), Random(keys[1]))
    if x0 is not None:
        if len(x0) > len(x):
            raise ValueError(
                f"there are {len(x0)} starting designs but {type(algorithm).__name__} starts from "
                f"{len(x)}; pass fewer in x0, or raise pop_size"
            )
        x = x.at[: len(x0)].set(space.snap(Random(keys[1]), space.clip(x0)))
    return x, keys[2:]


@functools.partial(Staged, static=(4,))
def begin(
    space: Space, algorithm: Algorithm, keys: Array, first: Solutions, n_best: int | None
) -> Run:
    """A run whose first designs have been evaluated."""
    first = relabel(first)
    return Run(
        state=algorithm.init(keys[0], search_space(space), first.replace(x=encode(space, first.x))),
        key=keys[1],
        n_evals=jnp.int32(len(first)),
        n_failed=first.failed.sum(dtype=jnp.int32),
        stop_code=jnp.int32(0),
        best=None if n_best is None else update_crowding_archive(empty(first, n_best), first),
    )


@functools.partial(Staged, static=(4,))
def valued(constraints: Constraints, x: Array, f: Any, g: Any, labels: Labels) -> Solutions:
    """Designs with the values that were found for them outside JAX."""
    return constraints.solutions(x, f, g, labels)


@Staged
def propose(space: Space, algorithm: Algorithm, run: Run, max_evals: Array) -> tuple[Array, Run]:
    """The next designs to evaluate."""
    x, state = algorithm.ask(run.state, run.n_evals.astype(float) / max_evals.astype(float))
    rng = Random(run.key)
    x = _designs(space, algorithm, "ask", x, rng)
    return x, run.replace(state=state, key=rng.next_key() if any(space.integer) else run.key)


@Staged
def absorb(space: Space, algorithm: Algorithm, run: Run, evaluated: Solutions) -> Run:
    """The run after the proposed designs have been evaluated."""
    evaluated = relabel(evaluated)
    return run.replace(
        state=algorithm.tell(run.state, evaluated.replace(x=encode(space, evaluated.x))),
        n_evals=run.n_evals + len(evaluated),
        n_failed=run.n_failed + evaluated.failed.sum(dtype=jnp.int32),
        best=None if run.best is None else update_crowding_archive(run.best, evaluated),
    )


@functools.partial(Staged, static=(3,))
def conclude(space: Space, algorithm: Algorithm, run: Run, labels: Labels) -> Result:
    """The result so far, in the user's signs."""
    front, population = (s.replace(x=decode(space, s.x)) for s in algorithm.result(run.state))
    return Result(
        front=finished_front(front if run.best is None else run.best, labels),
        population=blank_masked(relabel(population, labels)),
        n_evals=run.n_evals,
        n_failed=run.n_failed,
        stop_code=run.stop_code,
        history=run.history,
        state=run.state,
    )


def first_size(space: Space, algorithm: Algorithm) -> int:
    """How many designs the algorithm starts from."""
    key = jax.ShapeDtypeStruct((2,), jnp.uint32)
    return len(first_designs.eval_shape(space, algorithm, key, None)[0])


def batch_size(space: Space, algorithm: Algorithm, run: Run) -> int:
    """How many designs each step evaluates."""
    return len(propose.eval_shape(space, algorithm, run, jax.ShapeDtypeStruct((), jnp.int32))[0])


def runs_once_cheaply(space: Space, algorithm: Algorithm) -> bool:
    """Whether what happens once in a run is best left unoptimised."""
    return not is_tracing() and n_cheap_steps(space, algorithm) > 0


class Pace:
    """Which of the steps that Python takes run unoptimised: the first ones, whatever the budget."""

    def __init__(self, space: Space, algorithm: Algorithm) -> None:
        self._space, self._algorithm = space, algorithm
        self._n_cheap, self._per_step = n_cheap_steps(space, algorithm), 0

    def per_step(self, run: Run) -> int:
        self._per_step = self._per_step or batch_size(self._space, self._algorithm, run)
        return self._per_step

    def is_cheap(self, run: Run | None) -> bool:
        return (0 if run is None else int(run.n_evals) // self.per_step(run)) < self._n_cheap


def n_cheap_steps(space: Space, algorithm: Algorithm) -> int:
    """How many steps on unoptimised code lose about the time that optimising it would take."""
    n = first_size(space, algorithm)
    n_steps = _CHEAP_WORK // (
        n * n // 2 + n * space.n_var + algorithm.scratch_values() + _STEP_WORK
    )
    return n_steps if n_steps >= _FEWEST_CHEAP_STEPS else 0


@functools.partial(Staged, static=(1,), native=False)
def finished_front(rows: Solutions, labels: Labels) -> Solutions:
    """Filtered here too, so that a user's own algorithm cannot return a wrong front."""
    front = front_of(rows)
    return blank_masked(relabel(keep_best(front, front.f[:, 0], len(front)), labels))


def blank_masked(solutions: Solutions) -> Solutions:
    blank = jax.tree.map(lambda a: a if a.dtype == bool else jnp.full_like(a, jnp.nan), solutions)
    return select(solutions.mask, solutions, blank)


def _designs(space: Space, algorithm: Algorithm, method: str, x: Array, rng: Random) -> Array:
    """What an algorithm proposed, with whole integers and one category a variable."""
    searched = search_space(space)
    if jnp.ndim(x) != 2 or x.shape[1] != searched.n_var or len(x) == 0:
        raise ValueError(
            f"{type(algorithm).__name__}.{method} must give designs of shape "
            f"(n, {searched.n_var}) with n > 0, not {jnp.shape(x)}"
        )
    return decode(space, searched.snap(rng, jnp.asarray(x, float)), rng)
