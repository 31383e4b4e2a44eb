"""Whether 32 bits do for a JAX function. A trial in 64 tells, and is made only for a cause."""

import math
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from jaxmo.core.checks import float_dtype
from jaxmo.core.digest import is_key
from jaxmo.core.objective import Objective, evaluate
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.core.variables import Integer, Listed

_N_DESIGNS, _MOST_NUMBERS = 128, 10_000_000
_N_NOISY = 16  # designs, and draws of each
_FEWEST_STEPS = 32  # of an objective's range
_EPS, _LARGEST = 2.0**-23, float(np.finfo(np.float32).max)


def require_no_wrapping(problem: Any, objective: Objective) -> None:
    """Refuses a function whose whole numbers outgrow int32. `objective` is its trace."""
    if float_dtype() != np.float32 or not (largest := _largest_variable(problem.space)):
        return
    computation = objective.of_design
    jaxpr = computation.operations.jaxpr
    sizes = [*map(_size, computation.constants), *map(_size, jax.tree.leaves(objective.inputs))]
    if _largest_whole(jaxpr, [*sizes, largest, 1]) < 2**31:
        return
    corners = problem.space.at(np.repeat([[0], [1 - _EPS**2]], problem.n_var, axis=1))
    x = np.vstack([corners, _sample(problem.space)])
    # The two precisions draw other noise, so a difference must lie well beyond its scatter.
    x = np.stack([x[:_N_NOISY]] * _N_NOISY) if problem.noisy else x[None]
    both = np.reshape(_in_both_precisions(problem, x), (2, *x.shape[:2], -1))
    with np.errstate(invalid="ignore"):
        (narrow, wide), scatter = np.median(both, 1), np.nan_to_num(np.ptp(both, 1))
        is_off = abs(narrow - wide) > 0.1 * abs(wide) + _rounding(wide) + scatter.sum(0)
    if is_off.any():
        row, column = np.argwhere(is_off)[0]
        raise ValueError(
            f"{_name(problem, column)} of {problem.name} is {narrow[row, column]:.6g} where it "
            f"should be {wide[row, column]:.6g}, as whole numbers overflow int32. Convert the "
            "variable first, as in (1.0 * d) ** 4, or set JAX_ENABLE_X64=1"
        )


def require_resolved_run(problem: Any, result: Result) -> None:
    """Failures give cause too, and so does a long run that has left most of its front empty."""
    n_found, n_rows = int(np.sum(np.asarray(result.front.mask))), len(result.front)
    is_sparse = n_found <= min(_FEWEST_STEPS, n_rows // 2) and int(result.n_evals) >= 50 * n_rows
    has_cause = bool(result.n_failed) or (
        is_sparse and not (problem.space.is_discrete or problem.noisy)
    )
    require_resolved(problem, result.front, has_cause)


def require_resolved(problem: Any, found: Solutions, has_cause: bool = False) -> None:
    """Refuses a function that overflows or collapses in float32, if `found` gives cause to look."""
    if found.f.dtype != np.float32:
        return
    mask = np.asarray(found.mask)
    values = np.concatenate([found.f, found.g], -1)[mask]
    if not has_cause and not _gives_cause(values, problem.space.is_discrete):
        return
    sample = _sample(problem.space)
    infinite = np.asarray(found.x)[mask][np.isinf(values).any(1)][: len(sample)]
    # In one shape, and so one program. A design on a bound may be infinite by rounding alone.
    narrow, wide = _in_both_precisions(problem, np.resize([*sample, *infinite], (2, *sample.shape)))
    is_lost = ~np.isfinite(narrow) & np.isfinite(wide)
    overflows = (is_lost & (abs(wide) > _LARGEST)).any(0)
    narrow, wide = narrow[: len(sample)], wide[: len(sample)]
    if not problem.noisy:
        overflows |= is_lost[: len(sample)].any(0)
    n_narrow, n_wide = _n_distinct(narrow), _n_distinct(wide)
    collapses = (4 * n_narrow <= len(sample)) & (2 * n_narrow <= n_wide)
    n_obj = found.f.shape[-1]
    collapses[n_obj:] &= ((narrow <= 0) != (wide <= 0)).any(0)[n_obj:]
    for fault, at in {"overflows": overflows, "loses its differences": collapses}.items():
        if at.any():
            own = wide[:, at.argmax()]
            raise ValueError(
                f"{_name(problem, at.argmax())} of {problem.name} {fault} in float32; in float64 "
                f"it runs from {np.nanmin(own):.12g} to {np.nanmax(own):.12g}. Rescale it or take "
                "its constant part away, or set JAX_ENABLE_X64=1"
            )


def _gives_cause(values: np.ndarray, is_discrete: bool) -> bool:
    """Of float32 values `(n, k)`: none, some that are not finite, or a column of very few."""
    if not len(values) or not np.isfinite(values).all():
        return True
    low, high = values.min(0).astype(float), values.max(0).astype(float)
    is_narrow = high - low <= _FEWEST_STEPS * _EPS * np.maximum(abs(low), abs(high))
    # What is left after large terms have cancelled has few digits.
    is_coarse = ~(np.ascontiguousarray(values).view(np.uint32) & 0xFFFF).any(0)
    return bool(is_narrow.any() or (is_coarse.any() and not is_discrete))


def _sample(space: Any) -> np.ndarray:
    n = int(np.clip(_MOST_NUMBERS // space.n_var, 8, _N_DESIGNS))
    return space.at(np.random.default_rng(0).random((n, space.n_var)))


def _in_both_precisions(problem: Any, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The objectives and constraints `(n, k)` of designs `(..., n_var)`, in float32 and float64."""

    def evaluated(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        key = jax.random.key(0, impl="threefry2x32") if problem.noisy else None
        found = evaluate(Objective.of(problem), x, key, cheaply=True)
        return np.asarray(found.x), np.hstack([found.f, found.g]).astype(float)

    x = x.reshape(-1, problem.n_var).astype(np.float32)
    with jax.core.eval_context():  # also under the user's `jit`
        mended, narrow = evaluated(x)
        try:
            with jax.enable_x64(True):
                widely_mended, wide = evaluated(x.astype(float))
        except TypeError:  # it has float32 written into it, so that is its true value
            return narrow, narrow
    # Each precision has anchors of its own, towards which `requires` draws a design.
    is_same = np.isclose(mended, widely_mended, 1e-4, 1e-6).all(1) | (problem.requires is None)
    return narrow, np.where(is_same[:, None], wide, narrow)


def _n_distinct(values: np.ndarray) -> np.ndarray:
    """`(k,)`, of values `(n, k)`, but for float64's own rounding."""
    ordered = np.sort(np.nan_to_num(values, posinf=0, neginf=0), axis=0)
    return 1 + (np.diff(ordered, axis=0) > 2.0**-48 * abs(ordered).max(0)).sum(0)


def _rounding(values: np.ndarray) -> np.ndarray:
    return 1e-4 * np.median(np.nan_to_num(abs(values), posinf=0), axis=0)


def _name(problem: Any, column: int) -> str:
    labels = problem.labels
    return (labels.objective_names(problem.n_obj) + labels.constraint_names(problem.n_con))[column]


def _largest_variable(space: Any) -> float:
    """Of those that the function gets as integers; 0 without any."""
    sizes = [0.0]
    for variable, own in space.leaves():
        if isinstance(variable, Integer):
            sizes += [_size(space.lower[own]), _size(space.upper[own])]
        elif isinstance(variable, Listed) and (table := variable.values.numbers) is not None:
            sizes.append(_size(table) if table.dtype.kind == "i" else 0)
    return max(sizes)


def _largest_whole(jaxpr: Any, input_sizes: list[float]) -> float:
    """A rough bound on the signed integers that it computes from inputs of those magnitudes."""
    sizes, largest = dict(zip([*jaxpr.constvars, *jaxpr.invars], input_sizes, strict=True)), 0.0
    for eqn in jaxpr.eqns:
        given = [_size(var.val) if isinstance(var, Literal) else sizes[var] for var in eqn.invars]
        size, name = max(given, default=1.0), eqn.primitive.name
        n = eqn.invars[0].aval.size if given else 1
        for value in jax.tree.leaves(list(eqn.params.values())):
            inner: Any = getattr(value, "jaxpr", value)
            if hasattr(inner, "eqns"):
                n_inputs = len(inner.constvars) + len(inner.invars)
                size = max(size, _largest_whole(inner, [max(given, default=1.0)] * n_inputs))
        if name in ("mul", "dot_general"):
            size = math.prod(given) * (1 if name == "mul" else n)
        elif name in ("add", "sub", "reduce_sum", "cumsum"):
            size = sum(given) * (n if "sum" in name else 1)
        elif name in ("square", "integer_pow", "reduce_prod", "cumprod"):
            power = n if "prod" in name else eqn.params.get("y", 2)
            size = 2 ** min(math.log2(max(size, 1)) * power, 64)
        elif name in ("shift_left", "while", "scan"):
            size = math.inf if size > 1 else size
        sizes.update(dict.fromkeys(eqn.outvars, size))
        if any(getattr(var.aval, "dtype", None) == np.int32 for var in eqn.outvars):
            largest = max(largest, size)
    return largest


def _size(values: Any) -> float:
    is_known = (
        not isinstance(values, jax.core.Tracer)
        and not is_key(values)
        and np.asarray(values).dtype.kind in "iuf"
    )
    return max(float(np.abs(np.asarray(values)).max(initial=0)), 1) if is_known else 1.0
