"""Which precision a run searches in, and whether that resolves its variables."""

import contextlib
import warnings

import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import float_dtype, is_traced
from jaxmo.core.precision import in_float64
from jaxmo.core.problem import Problem
from jaxmo.core.space import Space
from jaxmo.core.values import Values
from jaxmo.run import steps
from jaxmo.run.job import Job

_FEWEST_STEPS, _FEW_STEPS = 32, 1000


def precision_of(problem: Problem, algorithm: Algorithm) -> contextlib.AbstractContextManager[None]:
    """float64 for a host problem, and the user's precision for any other."""
    return in_float64(problem.is_host and takes_float64(problem.space, algorithm, problem.n_obj))


def takes_float64(space: Space, algorithm: Algorithm, n_obj: int) -> bool:
    """A user's algorithm may be written for float32 alone."""
    if type(algorithm).__module__.startswith("jaxmo.") or float_dtype() == np.float64:
        return True
    with in_float64():
        if _keeps_precision(space, algorithm, n_obj):
            return True
    if not _keeps_precision(space, algorithm, n_obj):
        return True  # its fault is another, and the run will show it
    warnings.warn(
        f"{type(algorithm).__name__} does not work in float64, so designs and values are rounded "
        "to float32; try it with JAX_ENABLE_X64=1 to see why",
        stacklevel=1,
    )
    return False


def require_resolved(space: Space) -> None:
    """Refuse a range that holds next to no numbers of this precision, and warn of few."""
    if is_traced(space):
        return
    info, lower, upper = np.finfo(float_dtype()), np.asarray(space.lower), np.asarray(space.upper)
    step = np.maximum(np.maximum(abs(lower), abs(upper)) * float(info.eps), float(info.tiny))
    n_steps = np.where((lower == upper) | space.integer, np.inf, (upper - lower) / step)
    i = int(n_steps.argmin())
    if n_steps[i] < _FEW_STEPS:
        message = (
            f"{space.layout.describe(i)} has bounds [{lower[i]}, {upper[i]}], too narrow for "
            f"{info.dtype}, whose steps there are about {step[i]:.1g}. Search its offset from the "
            "lower bound in other units, or fix it with equal bounds"
        ) + ", or set JAX_ENABLE_X64=1" * (info.bits == 32)
        if n_steps[i] < _FEWEST_STEPS:
            raise ValueError(message)
        warnings.warn(message, stacklevel=1)


def _keeps_precision(space: Space, algorithm: Algorithm, n_obj: int) -> bool:
    job = Job(space=space, algorithm=algorithm)
    try:
        x, run = steps.propose.eval_shape(job, steps.shapes(job, n_obj, 0), np.int32(1))
        values = Values(x, np.zeros((len(x), n_obj)), np.zeros((len(x), 0)))
        front = steps.conclude.eval_shape(
            job, steps.absorb.eval_shape(job, run, values, None)
        ).front
    except Exception:  # whatever the user's code raises
        return False
    return front.x.dtype == front.f.dtype == float_dtype()
