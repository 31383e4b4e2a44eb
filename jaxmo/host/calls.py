"""One call of a host function, and what it returned as each design's values or its failure."""

import copy
import dataclasses
import math
import numbers
import operator
import subprocess
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmo.core.problem import HostOptions
from jaxmo.core.values import split_aux, split_values

_STDERR_CHARS = 2000


@dataclasses.dataclass
class Failure:
    """`is_result` if the function itself called the design failed, which no retry would change."""

    error: BaseException
    is_result: bool = False
    text: str = ""  # made where the error is, as pickling loses a solver's output

    def __post_init__(self) -> None:
        self.text = self.text or repr(self.error) + _standard_error(self.error)


class Call(NamedTuple):
    """`mark` is the environment variable by which the programs that it starts are known."""

    fn: Callable[..., Any]
    args: tuple[Any, ...]
    x64: bool  # JAX's precision is a setting of each thread
    timeout: float | None
    mark: str

    def __call__(self) -> Any:
        """What the function returns, or its failure."""
        try:
            with jax.enable_x64(self.x64):
                return self.fn(*self.args)
        except (Exception, SystemExit) as error:
            return Failure(error)

    def timed_out(self) -> Failure:
        return Failure(TimeoutError(f"the function took more than {self.timeout:g} s"))


def _standard_error(error: BaseException | None) -> str:
    """The end of what a solver printed, if its failure is the error or led to it."""
    while error is not None:
        if isinstance(error, subprocess.CalledProcessError | subprocess.TimeoutExpired):
            printed = error.stderr or error.output or ""
            text = printed.decode(errors="replace") if isinstance(printed, bytes) else printed
            return f"; it printed: {text[-_STDERR_CHARS:].strip()}" if text else ""
        error = error.__cause__ or error.__context__
    return ""


def is_bare_nan(out: Any) -> bool:
    is_number = isinstance(out, numbers.Real) or getattr(out, "shape", None) == ()
    return is_number and out is not np.ma.masked and math.isnan(out)


def without_aux(out: Any, host: HostOptions, k: int) -> tuple[Any, list[Any]]:
    """What a call for `k` designs returned as its usual output, and each design's other outputs."""
    if out is None or isinstance(out, Failure) or is_bare_nan(out):
        return out, [None] * k
    try:
        out, aux = split_aux(out)
        if not host.batched:
            return out, [copy.deepcopy(aux)]  # the function may fill the same arrays again
        is_column = lambda node: isinstance(node, list)  # noqa: E731
        rows = (operator.itemgetter(i) for i in range(k))
        return out, [copy.deepcopy(jax.tree.map(row, aux, is_leaf=is_column)) for row in rows]
    except (TypeError, ValueError, IndexError) as error:
        return Failure(error), [None] * k


def of_design(out: Any, host: HostOptions) -> Any:
    """Values `(n_obj + n_con,)` or a `Failure`, from a call for one design."""
    if not host.batched:
        return _of_row(out, host)
    outcomes = _of_row(out, host) if is_bare_nan(out) else of_batch(out, host, 1)
    return outcomes if isinstance(outcomes, Failure | np.ndarray) else outcomes[0]


def of_batch(out: Any, host: HostOptions, k: int) -> list[Any] | Failure:
    """`of_design` for each of `k` designs, unless the whole call has failed."""
    if isinstance(out, Failure):
        return out
    if isinstance(out, list) and len(out) == k and not host.n_con:
        return [_of_row(row, host) for row in out]
    try:
        if out is None:
            raise TypeError("the function returned None")
        if host.n_con and not (isinstance(out, tuple | list) and len(out) == 2):
            raise ValueError("with n_con above 0 the function must return the pair (f, g)")
        pair = out if host.n_con else (out, np.zeros((k, 0)))
        # A tuple holds one array an objective; a vector is one objective or constraint.
        arrays = (np.column_stack(a) if isinstance(a, tuple) else a for a in pair)
        filled: list[Any] = [np.ma.filled(np.ma.asarray(a, float), np.nan) for a in arrays]
        f, g = (np.column_stack([a]) for a in filled)
        return list(_joined(f, g, host, k))
    except (TypeError, ValueError, OverflowError) as error:
        return Failure(error)


def _of_row(out: Any, host: HostOptions) -> Any:
    if isinstance(out, Failure):
        return out
    if out is None:
        return Failure(TypeError("the function returned None; it must return its objectives"))
    try:
        if host.n_obj + host.n_con > 1 and is_bare_nan(out):
            return Failure(ValueError("the function returned a single NaN"), is_result=True)
        f, g = split_values(out, host.n_con > 0, np)
        return _joined(f[None], g[None], host, 1)[0]
    except (TypeError, ValueError, OverflowError) as error:
        return Failure(error)


def _joined(f: np.ndarray, g: np.ndarray, host: HostOptions, k: int) -> np.ndarray:
    if (f.shape, g.shape) != ((k, host.n_obj), (k, host.n_con)):
        raise ValueError(
            f"for {k} design(s) the function returned objectives {f.shape} and constraints "
            f"{g.shape}, but n_obj is {host.n_obj} and n_con is {host.n_con}"
        )
    return np.concatenate([f, g], 1)
