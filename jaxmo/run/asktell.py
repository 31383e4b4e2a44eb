"""Optimisation with the evaluations in the user's hands."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import as_flags
from jaxmo.core.problem import checked_scale, solutions_of
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions, flip
from jaxmo.core.space import Space
from jaxmo.run import arguments, steps


class AskTell:
    """An algorithm that proposes designs and is told their values, for a laboratory in the loop.

    With the same key and budget it makes the same choices as `optimize`. Without `max_evals` it
    never ends, and schedules such as a decaying mutation stay at their start.
    """

    def __init__(
        self,
        space: Space,
        algorithm: Algorithm,
        *,
        key: Any = 0,
        max_evals: int | None = None,
        maximize: Any = False,
        constraint_scale: Any = 1.0,
        x0: Any = None,
    ) -> None:
        if not isinstance(space, Space):
            raise TypeError("AskTell takes a Space(lower, upper), such as problem.space")
        self._space, self._algorithm = space, arguments.check_algorithm(algorithm)
        limit = arguments.MAX_EVALS if max_evals is None else max_evals
        self._max_evals = arguments.budget(limit, space, algorithm)
        self._maximize = as_flags("maximize", maximize)
        self._scale = checked_scale(constraint_scale)
        x0 = arguments.starting_designs(x0, space)
        x, self._keys = steps.first_designs(space, algorithm, arguments.key_words(key), x0)
        self._run: steps.Run | None = None
        self._pending: Any = x
        self._widths: tuple[int, int] | None = None

    @property
    def n_evals(self) -> int:
        """How many designs have been told."""
        return 0 if self._run is None else int(self._run.n_evals)

    @property
    def done(self) -> bool:
        """Whether the next batch would exceed the budget."""
        if self._run is None or self._pending is not None:
            return False
        per_step = steps.batch_size(self._space, self._algorithm, self._run)
        return self.n_evals + per_step > int(self._max_evals)

    def ask(self) -> np.ndarray:
        """The designs `(k, n_var)` to evaluate. Asking again before `tell` repeats them."""
        if self.done:
            raise RuntimeError(f"the budget of {self._max_evals} is spent; call result()")
        if self._pending is None:
            self._pending, self._run = steps.propose(
                self._space, self._algorithm, self._run, self._max_evals
            )
        return np.array(self._pending)

    def tell(self, f: Any, g: Any = None) -> None:
        """Report objectives `(k, n_obj)` and constraints `(k, n_con)` of the designs asked for.

        NaN marks a failed evaluation. After an error the same designs can be told again.
        """
        if self._pending is None:
            raise RuntimeError("tell() needs designs to report on; call ask() first")
        evaluated = self._solutions(f, g)
        if self._run is None:
            self._run = steps.begin(self._space, self._algorithm, self._keys, evaluated)
        else:
            self._run = steps.absorb(self._algorithm, self._run, evaluated)
        self._pending, self._widths = None, (evaluated.f.shape[1], evaluated.g.shape[1])

    def result(self) -> Result:
        """The result so far."""
        if self._run is None:
            raise RuntimeError("there is no result yet; call ask() and tell() first")
        return steps.conclude(self._algorithm, self._run, self._maximize)

    def _solutions(self, f: Any, g: Any) -> Solutions:
        k = len(self._pending)
        f, g = _rows("f", f, k), np.zeros((k, 0)) if g is None else _rows("g", g, k)
        if self._widths not in (None, (f.shape[1], g.shape[1])) or f.shape[1] == 0:
            raise ValueError(
                f"got {f.shape[1]} objectives and {g.shape[1]} constraints, "
                f"but earlier batches had {self._widths}"
            )
        told = solutions_of(self._pending, jnp.asarray(f, float), g, self._maximize, self._scale)
        return flip(told, self._maximize)


def _rows(name: str, values: Any, k: int) -> np.ndarray:
    array = np.asarray(values, float)
    if array.ndim not in (1, 2) or len(array) != k:
        raise ValueError(
            f"{name} needs one row for each of the {k} designs, not shape {array.shape}"
        )
    return array[:, None] if array.ndim == 1 else array
