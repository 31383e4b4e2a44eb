"""Optimisation with the evaluations in the user's hands."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import float_dtype
from jaxmo.core.digest import digest
from jaxmo.core.precision import as_numpy, in_float64
from jaxmo.core.problem import labels_of
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints
from jaxmo.host.returns import is_bare_nan
from jaxmo.kernels.compiling import Staged
from jaxmo.run import arguments, checkpoint, fingerprint, hardware, steps
from jaxmo.run.precision import require_resolved, takes_float64
from jaxmo.store import settings


class AskTell:
    """An algorithm that proposes designs and is told their values, for a laboratory in the loop.

    It works in float64, and with the same key and budget makes the choices that `optimize` makes
    for a host problem. Without `max_evals` it never ends, and schedules such as a decaying mutation
    stay at their start. The other options are those of `Problem` and `optimize`.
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
        equality: Any = False,
        equality_tolerance: Any = 1e-4,
        objective_names: Sequence[str] | None = None,
        variable_names: Sequence[str] | None = None,
        x0: Any = None,
        keep_best: int | None = None,
    ) -> None:
        if not isinstance(space, Space):
            raise TypeError("AskTell takes a Space(lower, upper), such as problem.space")
        self._space, self._algorithm = space, arguments.check_algorithm(algorithm)
        self._is_float64 = self._wants_float64()
        self._labels = labels_of(space, maximize, objective_names, variable_names)
        self._constraints = Constraints(constraint_scale, equality, equality_tolerance)
        self._keep_best = arguments.archive_size(keep_best)
        with in_float64(self._is_float64):
            require_resolved(space)
            limit = arguments.MAX_EVALS if max_evals is None else max_evals
            self._max_evals = arguments.budget(limit, space, algorithm)
            rows = steps.first_size(space, algorithm) + (self._keep_best or 0)
            held = jax.ShapeDtypeStruct((rows, space.n_var), float_dtype())
            hardware.require_run_fits(algorithm, held)
            x0 = arguments.starting_designs(x0, space)
            self._pace = steps.Pace(space, algorithm)
        self._run: steps.Run | None = None
        x, self._keys = self._take(steps.first_designs, arguments.key_words(key), x0)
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
        with in_float64(self._is_float64):
            return self.n_evals + self._pace.per_step(self._run) > int(self._max_evals)

    def ask(self) -> np.ndarray:
        """The designs `(k, n_var)` to evaluate. Asking again before `tell` repeats them."""
        if self.done:
            raise RuntimeError(f"the budget of {self._max_evals} is spent; call result()")
        if self._pending is None:
            self._pending, self._run = self._take(steps.propose, self._run, self._max_evals)
        return np.clip(np.asarray(self._pending), self._space.lower, self._space.upper)

    def tell(self, f: Any, g: Any = None) -> None:
        """Report objectives `(k, n_obj)` and constraints `(k, n_con)` of the designs asked for.

        NaN, or None for a row, marks a failed evaluation.
        After an error the same designs can be told again.
        """
        if self._pending is None:
            raise RuntimeError("tell() needs designs to report on; call ask() first")
        evaluated = self._solutions(f, g)
        if self._run is None:
            self._run = self._take(steps.begin, self._keys, evaluated, self._keep_best)
        else:
            self._run = self._take(steps.absorb, self._run, evaluated)
        self._pending, self._widths = None, (evaluated.f.shape[1], evaluated.g.shape[1])

    def result(self) -> Result:
        """The result so far, in NumPy arrays."""
        if self._run is None:
            raise RuntimeError("there is no result yet; call ask() and tell() first")
        return as_numpy(self._take(steps.conclude, self._run, self._labels))

    def save(self, path: Any) -> None:
        """Write the state to a checkpoint file, designs that await their values included."""
        about = {
            "widths": self._widths,
            "n_pending": 0 if self._pending is None else len(self._pending),
        }
        state = {"keys": self._keys, "run": self._run, "pending": self._pending}
        result = None if self._run is None else self.result()
        checkpoint.save(path, self._parts(self._widths), about, state, result)

    def load(self, path: Any, *, accept_changes: bool = False) -> None:
        """Continue from a saved state. Make this optimiser as the saved one was made."""
        (header, arrays), run = checkpoint.read(path), None
        space, algorithm, widths = self._space, self._algorithm, header.get("widths")
        checkpoint.require_same_run(path, header, self._parts(widths), algorithm, accept_changes)
        with in_float64(self._is_float64):
            if widths is not None:
                sizes = [(steps.first_size(space, algorithm), n) for n in (space.n_var, *widths)]
                first = jax.eval_shape(Solutions.of, *map(np.zeros, sizes))
                run = steps.begin.eval_shape(space, algorithm, self._keys, first, self._keep_best)
            pending = np.zeros((header["n_pending"], space.n_var), float_dtype())
            like = {"keys": self._keys, "run": run, "pending": pending if len(pending) else None}
            state = checkpoint.restore(path, arrays, like)
        self._keys, self._run, self._pending = state["keys"], state["run"], state["pending"]
        self._widths = widths and tuple(widths)

    def _wants_float64(self) -> bool:
        return takes_float64(self._space, self._algorithm, n_obj=2)

    def _take(self, step: Staged, *args: Any) -> Any:
        with in_float64(self._is_float64):
            return step(self._space, self._algorithm, *args, cheaply=self._pace.is_cheap(self._run))

    def _parts(self, widths: Any) -> fingerprint.Parts:
        with in_float64(self._is_float64):
            code = widths and fingerprint.of_algorithm(self._space, self._algorithm, *widths)
        flags = str((self._labels.maximize, self._constraints.equality, self._keep_best))
        return {
            "bounds": fingerprint.of_space(self._space),
            "AskTell's options": digest([fingerprint.of_constraints(self._constraints), flags]),
            fingerprint.SETTINGS: settings.described(self._algorithm),
            fingerprint.ALGORITHM_CODE: code,
        }

    def _solutions(self, f: Any, g: Any) -> Solutions:
        x, (n_obj, n_con) = self.ask(), self._widths or (None, None)
        f = _rows("f", f, len(x), n_obj)
        g = np.zeros((len(x), 0)) if g is None else _rows("g", g, len(x), n_con)
        if self._widths not in (None, (f.shape[1], g.shape[1])) or f.shape[1] == 0:
            raise ValueError(
                f"got {f.shape[1]} objectives and {g.shape[1]} constraints, "
                f"but earlier batches had {self._widths}"
            )
        with in_float64(self._is_float64):
            cheaply = self._pace.is_cheap(self._run)
            return steps.valued(self._constraints, x, f, g, self._labels, cheaply=cheaply)


def _rows(name: str, values: Any, k: int, width: int | None) -> np.ndarray:
    if isinstance(values, list | tuple):
        failed = [row is None or is_bare_nan(row) for row in values]
        good = (
            np.shape(row) for row, has_failed in zip(values, failed, strict=True) if not has_failed
        )
        blank = np.full(next(good, () if width is None else width), np.nan)
        values = [
            blank if has_failed else row for row, has_failed in zip(values, failed, strict=True)
        ]
        if len({np.shape(row) for row in values}) > 1:
            raise ValueError(f"the rows of {name} differ in length; give None for a failed design")
    array = np.ma.array(values, dtype=float, copy=True).filled(np.nan)
    if array.ndim not in (1, 2) or len(array) != k:
        raise ValueError(
            f"{name} needs one row for each of the {k} designs, not shape {array.shape}"
        )
    return array[:, None] if array.ndim == 1 else array
