"""Optimisation with the evaluations in the user's hands."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import float_dtype, whole_number
from jaxmo.core.designs import as_rows
from jaxmo.core.digest import digest
from jaxmo.core.labels import Labels
from jaxmo.core.precision import in_float64
from jaxmo.core.problem import checked_repair
from jaxmo.core.result import Result
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints, Values
from jaxmo.host.returns import is_bare_nan
from jaxmo.run import arguments, defaults, hardware, steps
from jaxmo.run.job import Job
from jaxmo.run.precision import require_resolved, takes_float64
from jaxmo.run.resuming import Checkpoint, algorithm_of
from jaxmo.run.stepper import Stepper
from jaxmo.run.stream import Design, Stream
from jaxmo.store import checkpoint, fingerprint

_MOST_AT_ONCE = 100_000
_ROUNDING = 1e-4  # of a variable's range


class AskTell:
    """An algorithm that proposes designs and is told their values, for a laboratory in the loop.

    It works in float64, and with the same key and budget makes the choices that `optimize` makes
    for a host problem.

    Args:
        space: the variables.
        algorithm: by default `default_algorithm(space, max_evals)`, or that of what is loaded.
        key: an int or a JAX key.
        max_evals: the budget. Without one it never ends, and schedules such as a decaying mutation
            stay at their start.
        maximize: as in `Problem`.
        constraint_scale: as in `Problem`.
        equality: as in `Problem`. Batches then vary in size.
        equality_tolerance: as in `Problem`.
        objective_names: as in `Problem`.
        variable_names: as in `Problem`.
        constraint_names: as in `Problem`.
        repair: a Python function from a design to the design to ask for in its place.
        noisy: a design of an all-discrete space may be asked for again.
        x0: as in `optimize`.
        evaluated: as in `optimize`. A table needs `objective_names`.
        keep_best: as in `optimize`.
        record: as in `optimize`. It needs `max_evals`.
        n_records: as in `optimize`.
        target: as in `optimize`.
        stall_evals: as in `optimize`.
        stall_tolerance: as in `optimize`.

    Examples:
        >>> space = mo.Space(variables={"dose": mo.Real(1, 9), "salt": mo.Choice(["KCl", "NaCl"])})
        >>> lab = mo.AskTell(space, mo.NSGA2(pop_size=4), max_evals=8)
        >>> while not lab.done:
        ...     designs = [space.unflatten(row) for row in lab.ask()]
        ...     lab.tell([[x["dose"], len(x["salt"]) / x["dose"]] for x in designs])
        >>> lab.n_evals
        8
    """

    def __init__(
        self,
        space: Space,
        algorithm: Algorithm | None = None,
        *,
        key: Any = 0,
        max_evals: int | None = None,
        maximize: Any = False,
        constraint_scale: Any = 1.0,
        equality: Any = False,
        equality_tolerance: Any = 1e-4,
        objective_names: Sequence[str] | None = None,
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        repair: Callable[[Any], Any] | None = None,
        noisy: bool = False,
        x0: Any = None,
        evaluated: Any = None,
        keep_best: int | None = None,
        record: Callable[[Result], Any] | None = None,
        n_records: int = 20,
        target: Any = None,
        stall_evals: int | None = None,
        stall_tolerance: float = 1e-3,
    ) -> None:
        if not isinstance(space, Space):
            raise TypeError("AskTell takes a Space, such as problem.space or Space(variables=...)")
        if record is not None and max_evals is None:
            raise ValueError("records are spread over the budget, so record needs max_evals")
        checked_repair(repair)
        self._widths: Any = None  # of the objectives and the constraints, once they are known
        constraints = Constraints(constraint_scale, equality, equality_tolerance)
        labels = Labels.of(space, maximize, objective_names, variable_names, constraint_names)
        options = x0, evaluated, keep_best, record, n_records, target, stall_evals, stall_tolerance

        def start(algorithm: Algorithm) -> None:
            job = Job(space=space, algorithm=algorithm, constraints=constraints, labels=labels)
            self._is_float64 = self._wants_float64(job)
            with in_float64(self._is_float64):
                require_resolved(space)
                job = job.replace(plan=arguments.plan(job, None, *options))
                budget = arguments.budget(
                    arguments.MAX_EVALS if max_evals is None else max_evals, job
                )
                rows = steps.first_size(space, algorithm) + (job.plan.keep_best or 0)
                like = jax.ShapeDtypeStruct((rows, space.n_var), float_dtype())
                hardware.require_run_fits(algorithm, like)
            known = job.plan.known
            self._widths = None if known is None else (known.f.shape[1], known.g.shape[1])
            stepper = Stepper(
                job, arguments.key_words(key), budget, self._is_float64, repair, noisy
            )
            self._stepper, self._stream = stepper, Stream(stepper)
            if not len((first := stepper.propose()).slots):  # the known designs fill the first step
                stepper.tell(
                    first.slots, Values(first.x, *(np.zeros((0, n)) for n in self._widths))
                )

        self._start_anew = start if algorithm is None else None
        if algorithm is None:
            algorithm = defaults.chosen(space, constraints, max_evals)
        start(arguments.check_algorithm(algorithm))

    @property
    def n_evals(self) -> int:
        """How many designs have been told."""
        return self._stream.n_evals

    @property
    def done(self) -> bool:
        """Whether a stopping rule holds, or the next designs would exceed the budget."""
        return self._stream.is_done

    def ask(self, n: int | None = None) -> np.ndarray:
        """Designs `(k, n_var)` to evaluate.

        Args:
            n: give so many further ones, or as many as the budget has left. Without it, give those
                that await their values, or if there are none, the algorithm's next step.
        """
        stream = self._stream
        if self.done:
            spent = f"the budget of {self._stepper.max_evals} is spent"
            reason = self.result().stop_reason
            raise RuntimeError(
                f"{spent if reason == 'budget' else f'the run has ended ({reason})'}; call result()"
            )
        if n is None:
            designs = stream.running or stream.take()
        else:
            designs = stream.take(whole_number("n", n, 1, _MOST_AT_ONCE))
        return np.array([design.x for design in designs]).reshape(-1, self._stepper.job.space.n_var)

    def tell(self, f: Any, g: Any = None, *, x: Any = None) -> None:
        """Report values. After an error the same designs can be told again.

        Args:
            f: objectives `(k, n_obj)`. NaN, or None for a row, marks a failed evaluation.
            g: constraints `(k, n_con)`.
            x: the designs that they are for, in any form that `x0` takes, and also ones that were
                not asked for. By default all that await their values, in the order asked.
        """
        designs = self._stream.running if x is None else self._matched(x)
        if x is None and not designs:
            raise RuntimeError("tell() needs designs to report on; call ask() first, or give x=")
        k, (n_obj, n_con) = len(designs), self._widths or (None, None)
        if x is not None and k == 1:  # one design's values may come as plain vectors
            f, g = _one_row(f), None if g is None else _one_row(g)
        f, g = _rows("f", f, k, n_obj), np.zeros((k, 0)) if g is None else _rows("g", g, k, n_con)
        if np.isnan(f).all() and self._widths and not g.size:  # a failure has no constraints either
            g = np.full((k, n_con), np.nan)
        widths = f.shape[1], g.shape[1]
        if self._widths not in (None, widths) or widths[0] == 0:
            raise ValueError(
                f"got {widths[0]} objectives and {widths[1]} constraints, "
                f"but earlier batches had {self._widths}"
            )
        self._stream.receive(d._replace(f=a, g=b) for d, a, b in zip(designs, f, g, strict=True))
        self._widths = widths

    def result(self) -> Result:
        """The result so far, in NumPy arrays."""
        if (run := self._stream.so_far()) is None:
            raise RuntimeError("there is no result yet; call ask() and tell() first")
        return self._stepper.result(run)

    def save(self, path: Any) -> None:
        """Write the state to a checkpoint file, designs that await their values included.

        Args:
            path: the file.
        """
        stepper = self._stepper
        x, before, _ = stepper.proposal or (None, stepper.run, None)
        run, keys = (None, before) if stepper.run is None else (before, None)
        about = {"widths": None if run is None else self._widths, "stream": self._stream.to_json()}
        with in_float64(self._is_float64):
            pending = {"state.keys": keys, "state.pending": x, "trail": stepper.trail.to_array()}
            self._checkpoint(about["widths"]).write(path, run, stepper.novelty, about, **pending)

    def load(self, path: Any, *, accept_changes: bool = False) -> None:
        """Continue from a saved state. Make this optimiser as the saved one was made.

        Args:
            path: the file that `save` wrote.
            accept_changes: go on although code has changed, as after an upgrade.
        """
        (header, arrays), before = checkpoint.read(path), dict(vars(self))
        try:
            if self._start_anew:
                self._start_anew(algorithm_of(path, self._stepper.job.algorithm))
            with in_float64(self._is_float64):
                self._restore(path, header, arrays, accept_changes)
        except Exception:
            vars(self).update(before)
            raise

    def _restore(self, path: Any, header: Any, arrays: Any, accept_changes: bool) -> None:
        stepper, widths = self._stepper, header.get("widths")
        file, job = self._checkpoint(widths), stepper.job
        parts = file.parts | (file.records if "n_records" in header["parts"] else {})
        checkpoint.require_same_run(path, header, parts, job.algorithm, accept_changes)
        before = run = file.read(path, header, arrays, stepper.novelty)
        if run is None:
            like = steps.first_designs.eval_shape(job, steps.KEY_SHAPE)[1]
            before = checkpoint.restore(path, arrays, "state.keys", like)
        x = arrays.get("state.pending")
        stepper.run, stepper.proposal = run, None if x is None else stepper.as_proposal(x, before)
        if "trail" in arrays:
            stepper.trail.restore(arrays["trail"])
        self._stream = Stream.from_json(stepper, header.get("stream"))
        told = [(len(design.f), len(design.g)) for design in self._stream.arrived]
        self._widths = tuple(widths) if widths else next(iter(told), self._widths)

    def _matched(self, x: Any) -> list[Design]:
        """A design that has been through a file or a form still counts as the one asked for."""
        space, waiting, designs = self._stepper.job.space, list(self._stream.running), []
        with in_float64():
            rows = as_rows(x, space, self._stepper.job.labels, "x")
        for row in rows:
            asked = np.reshape([design.x for design in waiting], (-1, space.n_var))
            scale = np.where(space.is_log, abs(row), space.upper - space.lower)
            allowed = np.where(space.integer, 0, _ROUNDING * scale)
            gaps = np.where((abs(asked - row) <= allowed).all(1), abs(asked - row).sum(1), np.inf)
            designs.append(waiting.pop(gaps.argmin()) if np.isfinite(gaps).any() else Design(row))
            designs[-1] = designs[-1]._replace(x=row)
        return designs

    def _wants_float64(self, job: Job) -> bool:
        return takes_float64(job.space, job.algorithm, n_obj=2)

    def _checkpoint(self, widths: Any) -> Checkpoint:
        job = self._stepper.job
        flags = str((job.labels.maximize, job.constraints.equality, job.plan.keep_best))
        parts = {
            "bounds": fingerprint.of_space(job.space),
            "AskTell's options": digest([fingerprint.of_constraints(job.constraints), flags]),
        }
        file = Checkpoint(
            job, widths and steps.shapes(job, *widths), self._stepper.max_evals, parts, "state.run"
        )
        file.parts |= file.records if job.plan.recorder else {}
        return file


def _one_row(values: Any) -> Any:
    is_nested = np.ndim(values) == 2 or (isinstance(values, list) and values == [None])
    return values if is_nested else [values]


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
    array: Any = np.ma.array(values, dtype=float, copy=True).filled(np.nan)
    if array.ndim not in (1, 2) or len(array) != k:
        raise ValueError(
            f"{name} needs one row for each of the {k} designs, not shape {array.shape}"
        )
    return array[:, None] if array.ndim == 1 else array
