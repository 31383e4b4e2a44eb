"""The contract suite. All checks use one function, varied through `args`, to compile little."""

import contextlib
import functools
import tempfile
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.algorithms.random_search import RandomSearch
from jaxmo.core.algorithm import Algorithm, Traits
from jaxmo.core.checks import key_words, one_of
from jaxmo.core.problem import Problem
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.indicators import coverage, gd, igd
from jaxmo.run import compiled, steps
from jaxmo.run.asktell import AskTell, Campaign
from jaxmo.run.loop import Loop, Segments
from jaxmo.run.optimize import optimize
from jaxmo.run.options import Options
from jaxmo.run.options import check_algorithm as checked
from jaxmo.run.stacks import Stack

_LOWER = np.array([-1.0, -2, -2, -2, -2, -2, -2, 0.25])
_UPPER = np.array([2.0, 1, 1, 1, 1, 1, 1, 0.25])  # the last variable is fixed
_MASKED_STEPS = 30
_CLOSE = {"rtol": 1e-4, "atol": 1e-5}


def _objectives(x: Array, args: dict[str, Array]) -> tuple[Array, Array]:
    """The front is f1 = t^2, -f2 = (1 - t)^2 for t = x[0] in [0, 1]; f2 is maximised."""
    # On a grid all arithmetic is exact, so programs that round differently select alike.
    x = jnp.where(args["on_grid"], jnp.round(x * 256) / 256, x)
    distance = ((x[1:-1] - 0.3125) ** 2).sum()
    f = jnp.stack([x[0] ** 2 + distance, -((1 - x[0]) ** 2) - distance]) * args["units"]
    g = jnp.stack([args["least"] - x[0], -1.0])
    f = jnp.where((x[1] < args["fails_below"]) & (x[2] < 0), f.at[0].set(jnp.nan), f)
    return f, jnp.where((x[1] < args["fails_below"]) & (x[2] >= 0), g.at[1].set(jnp.nan), g)


def _problem(
    units: Any = (1, 1), least: float = -9.0, fails_below: float = -9.0, on_grid: bool = False
) -> Problem:
    args = {
        "units": np.array(units, float),
        "least": least,
        "fails_below": fails_below,
        "on_grid": on_grid,
    }
    options: Any = {"args": args, "maximize": (False, True), "constrained": True}
    return Problem(_objectives, lower=_LOWER, upper=_UPPER, **options)


def _run(algorithm: Algorithm, key: int = 0, budget: int = 0, **variation: Any) -> Result:
    budget = budget or algorithm.usual_evals
    return _quietly(_problem(**variation), algorithm, key=key, max_evals=budget)


def _quietly(*args: Any, **options: Any) -> Result:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*stay unused")
        return optimize(*args, **options)


def _budget(algorithm: Algorithm, n_steps: int) -> int:
    """For the first designs and that many steps."""
    shapes = compiled.prepared(_problem(), algorithm)[1]
    return shapes.n_first + n_steps * shapes.n_step


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _require_same(a: Result, b: Result, message: str, **tolerance: float) -> None:
    for p, q in zip(*(jax.tree.leaves(r.replace(state=None)) for r in (a, b)), strict=True):
        limits = tolerance or {"rtol": 0, "atol": 0}
        _require(np.allclose(p, q, equal_nan=True, **limits), message)  # type: ignore[arg-type]


def _require_sound(result: Result, problem: Problem) -> Solutions:
    for rows in (result.front, result.population):
        again = problem.evaluate(rows.x)  # untrimmed, since each shape compiles
        for name in "fg":
            held, true = (
                np.asarray(getattr(r, name))[np.asarray(rows.mask)] for r in (rows, again)
            )
            same = np.allclose(held, true, equal_nan=True, **_CLOSE)  # type: ignore[arg-type]
            _require(same, f"{name} does not belong to x")
    return result.front.trim()


def compiles_once(algorithm: Algorithm) -> None:
    """Another seed, budget, instance or numeric setting compiles nothing."""
    events: list[str] = []

    def listen(event: str, duration_secs: float, **_: Any) -> None:
        events.append(event)

    other = jax.tree.map(lambda value: value * 1, algorithm.replace())
    _run(algorithm)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        _run(other, key=1, budget=algorithm.usual_evals + 1, least=0.0)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    _require(not any("backend_compile" in name for name in events), "a second run compiled again")


def state_keeps_its_shape(algorithm: Algorithm) -> None:
    try:
        task, (run, *_) = compiled.prepared(_problem(), algorithm)
    except TypeError as error:
        raise AssertionError(error) from None
    asked, x, request = compiled.proposed.eval_shape(run, task.job, None, np.int32(1))
    values = compiled.evaluated.eval_shape(x, request, task.asker(asked), task.objective)
    told = steps.absorb.eval_shape(task.job, asked, values, None)
    before, after = (
        jax.tree.flatten(jax.tree.map(lambda a: f"{a.shape}{a.dtype}", r)) for r in (run, told)
    )
    _require(before == after, "a step changed the structure, a shape or a dtype of the state")


def _by_hand(problem: Problem, algorithm: Algorithm, key: int, max_evals: int) -> AskTell:
    """One that makes the compiled loop's choices: in its precision, and with repeats."""
    campaign = Campaign(
        space=problem.space,
        constraints=problem.constraints,
        labels=problem.labels,
        algorithm=algorithm,
        options=Options(),
        key=key_words(key),
        max_evals=max_evals,
        is_host=False,
    )
    return AskTell._of(campaign)


def _unclipped(search: AskTell) -> np.ndarray:
    buffer = search._buffer
    if buffer.run is None:
        return _LOWER
    return np.asarray(buffer._step(steps.propose, buffer.run, np.int32(search._max_evals))[0])


def _for_some_key(check: Callable[[int], None]) -> None:
    """Two programs may round a design to either side of a line of the grid, though seldom."""
    for key in range(2):
        with contextlib.suppress(AssertionError):
            return check(key)
    return check(2)


def ask_tell_agrees(algorithm: Algorithm) -> None:
    """A loop by hand matches the driver, sees `n_evals` designs, and all within bounds."""
    problem = _problem(fails_below=-1.0, on_grid=True)
    algorithm = algorithm.suited_to(Traits(problem.space, False, None, False, False))
    if algorithm.takes_gradients:  # which no loop by hand has
        return
    budget = _budget(algorithm, 3) + (not algorithm.takes_any_number)

    def check(key: int) -> None:
        options: Any = {"key": key, "max_evals": budget}
        by_hand = _by_hand(problem, algorithm, **options)
        n_evals = n_failed = 0
        while not by_hand.done:
            x, evaluated = _unclipped(by_hand), problem.evaluate(by_hand.ask())
            _require(((x >= _LOWER) & (x <= _UPPER)).all(), "a design is out of bounds or NaN")
            by_hand.tell(evaluated.f, evaluated.g)
            n_evals, n_failed = n_evals + len(evaluated), n_failed + int(evaluated.failed.sum())
        driven = _quietly(problem, algorithm, **options)
        _require(driven.n_evals == n_evals <= budget, "n_evals is not what the function saw")
        _require(driven.n_failed == n_failed, "n_failed is not what the function gave")
        own = by_hand._buffer.result(n_evals).replace(n_failed=n_failed)
        _require_same(driven, own, "ask/tell differs from the compiled loop", **_CLOSE)

    _for_some_key(check)


def resumes(algorithm: Algorithm) -> None:
    """A run that goes through a checkpoint file twice ends exactly as an uninterrupted one."""
    budget = algorithm.usual_evals
    with tempfile.TemporaryDirectory() as folder:
        options = {"key": 0, "max_evals": budget, "checkpoint": Path(folder, "run.npz")}
        try:
            for _ in range(2):  # each takes a step
                _quietly(_problem(), algorithm, max_seconds=0, **options)
            resumed = _quietly(_problem(), algorithm, **options)
        except (ValueError, TypeError) as error:
            raise AssertionError(f"its state does not survive a checkpoint: {error}") from None
    _require_same(resumed, _run(algorithm), "a resumed run differs")


def batches(algorithm: Algorithm) -> None:
    """Over a few steps a vmapped run matches a single one, to rounding."""
    budget = _budget(algorithm, 2)
    run = functools.partial(_run, algorithm, budget=budget, on_grid=True)
    batch = jax.jit(jax.vmap(run))(jnp.arange(3))
    message = "a batched run differs from a single one"
    _for_some_key(lambda key: _require_same(batch[2 - key], run(2 - key), message, **_CLOSE))


def front_is_sound(algorithm: Algorithm) -> None:
    """Designs are within bounds, `f` belongs to `x`, and the front is the best that it holds."""
    result = _run(algorithm)
    front = _require_sound(result, _problem())
    x = np.concatenate([front.x, result.population.trim().x])
    _require(((x >= _LOWER) & (x <= _UPPER)).all(), "a design is out of bounds or NaN")
    _require(len(front) > 1 and result.n_failed == 0, "the run found no front")
    _require(result.n_evals <= algorithm.usual_evals, "the budget was exceeded")
    # A bounded archive may have let a member of the population go, but not many.
    for so_far in (
        _run(algorithm, budget=max(algorithm.usual_evals // 4, _budget(algorithm, 1))),
        result,
    ):
        f = (np.asarray(rows.f) * [1, -1] for rows in (so_far.population, so_far.front))
        share = coverage(*f, strict=True)
        _require(share <= 0.1, f"the population dominates {share:.0%} of the front")


def ignores_masked_rows(algorithm: Algorithm) -> None:
    """Whatever lies in the masked rows of the state's `Solutions`, after any step."""
    task, shapes = compiled.prepared(_problem(), algorithm)
    budget = _budget(algorithm, _MASKED_STEPS)
    loop = Loop(task, key_words(0), shapes, budget, Stack(), is_joined=not shapes.is_even)

    def finish(junk: float | None) -> Result:
        def spoil(node: Any) -> Any:
            if not isinstance(node, Solutions) or junk is None:
                return node
            mask = np.asarray(node.mask)
            x, f, g = (np.where(mask[..., None], a, junk) for a in (node.x, node.f, node.g))
            return node.replace(x=x, f=f, g=g, violation=np.where(mask, node.violation, junk))

        segments = Segments(loop, task, key_words(0))
        has_ended = False
        while not has_ended:
            has_ended = segments.advance(by_steps=True, on_a_copy=True)
            is_rows = lambda node: isinstance(node, Solutions)  # noqa: E731
            segments.standing = jax.tree.map(spoil, segments.standing, is_leaf=is_rows)
        return segments.result()

    for junk in (np.nan, -1e9):
        _require_same(finish(junk), finish(None), f"{junk} in masked rows changed the run")


def meets_constraints(algorithm: Algorithm) -> None:
    front = _require_sound(_run(algorithm, least=0.5), _problem(least=0.5))
    _require(len(front) and (front.violation == 0).all(), "the front is not feasible")
    result = _run(algorithm, least=3.0)
    least = result.population.least_violation()
    _require(least > 0 and not result.front.mask.any(), "an infeasible run is not marked so")
    _require(least < 1.05, "an infeasible run did not lessen its violation")


def survives_failures(algorithm: Algorithm) -> None:
    result = _run(algorithm, fails_below=-0.5)
    front = _require_sound(result, _problem(fails_below=-0.5))
    _require(0 < result.n_failed < result.n_evals, "failures were not counted")
    _require(len(front) and not front.failed.any(), "the front is empty or holds a failure")
    result = _run(algorithm, fails_below=9.0)
    _require(result.n_failed == result.n_evals, "failures were not counted")
    _require(not result.front.mask.any(), "a run that always failed has a front")
    _require(np.isfinite(result.population.trim().x).all(), "failures led to NaN designs")


def survives_equal_values(algorithm: Algorithm) -> None:
    result = _run(algorithm, units=(0, 0))
    _require(result.n_failed == 0, "equal objective values led to NaN designs")
    _require(result.front.mask.sum() == 1, "equal objective values must give a front of one row")


def ignores_units(algorithm: Algorithm) -> None:
    units = np.array([1024, 1 / 64])
    plain, scaled = _run(algorithm), _run(algorithm.in_units(units), units=units)
    same = np.array_equal(plain.front.x, scaled.front.x, equal_nan=True)
    _require(same, "rescaling the objectives by powers of two changed the designs")


def beats_random_search(algorithm: Algorithm) -> None:
    t = np.linspace(0, 1, 200)
    true_front = np.stack([t**2, -((1 - t) ** 2)], axis=1)
    distance: Any = igd if algorithm.covers_the_front else gd

    def score(algorithm: Algorithm) -> float:
        fronts = [_run(algorithm, key).front for key in range(5)]
        return float(
            np.median([distance(front.f, true_front, mask=front.mask) for front in fronts])
        )

    own, baseline = score(algorithm), score(RandomSearch())
    _require(
        own < baseline / 2,
        f"{distance.__name__.upper()} {own:.3g} is not half of random search's {baseline:.3g}",
    )


def lowers_for_cuda(algorithm: Algorithm) -> None:
    """Batched over seeds it exports for CUDA, which also rules out host callbacks."""
    fronts = jax.jit(jax.vmap(lambda key: _run(algorithm, key).front.f))
    with jax.enable_x64(False):
        text = jax.export.export(fronts, platforms=["cuda"])(np.arange(2)).mlir_module()
    _require("xf64>" not in text and "<f64>" not in text, "the CUDA program computes in float64")


_CHECKS: dict[str, Callable[[Algorithm], None]] = {
    check.__name__: check
    for check in (
        state_keeps_its_shape,
        compiles_once,
        front_is_sound,
        ask_tell_agrees,
        resumes,
        batches,
        ignores_masked_rows,
        meets_constraints,
        survives_failures,
        survives_equal_values,
        ignores_units,
        beats_random_search,
        lowers_for_cuda,
    )
}
CHECKS = tuple(_CHECKS)


def check_algorithm(algorithm: Algorithm, *, skip: Iterable[str] = ()) -> None:
    """Run the contract suite; an `AssertionError` names the first check that fails.

    Args:
        algorithm: an instance. `RandomSearch` need not beat itself.
        skip: the names in `CHECKS` of those to leave out.

    Examples:
        >>> mo.testing.check_algorithm(mo.NSGA2(), skip=mo.testing.CHECKS[1:])
    """
    algorithm = checked(algorithm)
    skipped = {
        one_of("check", name, CHECKS) for name in ([skip] if isinstance(skip, str) else skip)
    }
    if isinstance(algorithm, RandomSearch):
        skipped.add("beats_random_search")
    for name, check in _CHECKS.items():
        try:
            if name not in skipped:
                check(algorithm)
        except AssertionError as error:
            raise AssertionError(f"{type(algorithm).__name__} fails {name}: {error}") from None
