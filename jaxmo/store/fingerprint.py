"""Whose stored work is it? The parts that describe a run, and the evidence of an evaluation."""

import ast
import contextlib
import functools
import keyword
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from jaxmo import algorithms
from jaxmo._version import __version__
from jaxmo.core.algorithm import Algorithm
from jaxmo.core.checks import float_dtype, signs
from jaxmo.core.digest import design_names, digest
from jaxmo.core.identity import Identity, differences, identify
from jaxmo.core.objective import Objective
from jaxmo.core.objective import evaluate as evaluate_objective
from jaxmo.core.problem import Problem
from jaxmo.core.pytree import Pytree
from jaxmo.core.settings import every_setting
from jaxmo.core.space import Space
from jaxmo.core.variables import Listed

# By its name in messages, each part's digest. None is for one that stored work does not know.
Parts = dict[str, Any]

TRACE = "objective function"  # of a JAX function
DERIVATIVE = "objective function's derivative"
VERSION = "objective function's version"  # of a host function
IDENTITY = "objective function's code or values"
REPAIR, ALGORITHM_CODE, RECORD = "repair", "algorithm's code", "record"
SETTINGS, CLASS = "settings", "the algorithm"
KNOWN = "the results in evaluated= (to correct them, start anew with all results in evaluated=)"
CATALOGUE, PLACE = "catalogue", "place of the variable"  # within an identity
_CODE_PARTS = TRACE, REPAIR, ALGORITHM_CODE, RECORD  # and whatever begins so

_SAME = 1e-5  # relative
_BEYOND_SCATTER, _MOST_REPEATS = 20, 3
_MOST_PLACES = 1000


def of_problem(problem: Problem, objective: Objective | None) -> Parts:
    """`objective` is the trace of a JAX function, as it will run."""
    n_obj = problem.n_obj if objective is None else objective.shapes.f.size
    constraints = problem.constraints
    parts: Parts = {
        "bounds": of_space(problem.space),
        "args or constraint options": digest([problem.args, constraints]),
        "maximize": digest([signs(problem.maximize, n_obj), np.array(constraints.equality)]),
    }
    if objective is None:
        assert problem.host is not None
        parts[VERSION] = digest([str(problem.host.version), n_obj, problem.n_con])
        parts[REPAIR] = str(problem.repair is not None)
    else:
        parts |= {"precision": str(float_dtype()), TRACE: objective.of_design.fingerprint()}
    if identity := identity_of(problem, objective):
        parts[IDENTITY] = identity
    return parts


def of_derivative(objective: Objective | None) -> Parts:
    """Where an algorithm uses it: a custom rule can change while the values stay."""
    derivative = objective and objective.derivative
    return {DERIVATIVE: derivative.fingerprint()} if derivative else {}


def identity_of(problem: Problem, objective: Objective | None = None) -> Identity:
    """Of its Python code: a host function, or a JAX function's callbacks."""
    if objective is not None:
        callbacks = objective.of_design.operations.callbacks
        return identify({f"callback {i + 1}": fn for i, fn in enumerate(callbacks)})
    space = problem.space
    values = [list(each.values) for each in space.variables if isinstance(each, Listed)]
    roots = {"function": problem.fn, "the variables' values": values}
    roots |= {REPAIR: problem.repair.fn} if problem.repair else {}
    roots |= {f"{REPAIR} by requires": problem.requires.fn} if problem.requires else {}
    places = enumerate(space.leaf_names()[:_MOST_PLACES])
    return (
        identify(roots)
        | identify({CATALOGUE: values}, with_code=False)
        | {f"{PLACE} {name!r}": str(i) for i, name in places}
    )


def of_space(space: Space) -> str:
    kinds = [
        str((own.start, type(part).__name__.lower(), part.log))
        for part, own in space.parts()
        if part.log or part.family in ("bits", "permutations")
    ]
    kinds += [
        f"{own.start} {part.nameless(part.size)}"
        for part, own in space.parts()
        if part.needs_settling
    ]
    kinds += map(str, space.conditions)
    numbers = [space.lower, space.upper, space.integer, space.n_choices]
    numbers += [] if space.centre is None else [space.centre, space.scale]
    return digest([*numbers, *kinds, *catalogues_of(space)])


def catalogues_of(space: Space) -> list[str]:
    """Stored designs hold indices, which mean something only with these."""
    return [str(each.values.texts) for each in space.variables if isinstance(each, Listed)]


def of_settings(algorithm: Algorithm, *, with_defaults: bool = True) -> dict[str, str]:
    """By dotted name. A function among them shows in the fingerprint of the code."""
    texts = [(name, _text(v), _text(default)) for name, v, default, _ in every_setting(algorithm)]
    chosen = {name: text for name, text, usual in sorted(texts) if with_defaults or text != usual}
    return {CLASS: type(algorithm).__name__} | chosen


def algorithm_with(settings: dict[str, str]) -> Algorithm | None:
    """The built-in one with those, unless it had an array or a part of the user's."""

    def value(text: str) -> Any:
        is_operator = text.isidentifier() and not keyword.iskeyword(text)
        return text if is_operator else ast.literal_eval(text)

    try:
        given = {name: value(text) for name, text in settings.items() if name != CLASS}
        return algorithms.get(settings[CLASS], **given)
    except (ValueError, TypeError, SyntaxError):
        return None


def changed_settings(stored: dict[str, str], algorithm: Algorithm) -> list[str]:
    """One that `stored` lacks is forgiven at its default."""
    now, chosen = of_settings(algorithm), of_settings(algorithm, with_defaults=False)
    return [name for name in stored | chosen if stored.get(name) != now.get(name)]


def changes(stored: Parts, current: Parts, algorithm: Algorithm | None = None) -> list[str]:
    """What differs, in words. `algorithm` is the one whose settings `current` has."""
    compared = (part for part in current if part not in (SETTINGS, IDENTITY) and current[part])
    changed = [part for part in compared if stored.get(part, "") not in (None, current[part])]
    places = differences(stored.get(IDENTITY) or {}, current.get(IDENTITY, {}))
    changed += [place for place in places if place.startswith((CATALOGUE, PLACE))][:1]
    if code := [place for place in places if not place.startswith((CATALOGUE, PLACE))]:
        changed.append(f"{IDENTITY} ({', '.join(code[:3])})")
    names = changed_settings(stored[SETTINGS], algorithm) if algorithm else []
    is_same_code = current.get(ALGORITHM_CODE) and ALGORITHM_CODE not in changed
    if names and not (names == [CLASS] and is_same_code and stored[ALGORITHM_CODE]):
        changed.append(f"{SETTINGS} ({', '.join(names)})")
    return changed


def are_code(changed: Collection[str]) -> bool:
    """Whether `accept_changes` can waive them all."""
    return all(part.startswith(_CODE_PARTS) for part in changed)


def needs_evidence(stored: Parts, current: Parts) -> bool:
    """Whether the function may have changed in a way that no part shows."""
    return IDENTITY in current or stored.get(TRACE, "") is None


def keep_left_out(stored: Parts, current: Parts) -> None:
    """What calls were seen to change stays out of the identity."""
    left_out = [place for place, value in (stored.get(IDENTITY) or {}).items() if value is None]
    current.get(IDENTITY, {}).update(dict.fromkeys(left_out))


def refusal(path: Any, changed: list[str], made_with: dict[str, str] | None = None) -> ValueError:
    what = ", ".join(changed).replace(SETTINGS, "algorithm or its settings", 1)
    offer = ", or if its results still hold, go on with accept_changes=True" * are_code(changed)
    return ValueError(
        f"{path} belongs to another function or run{upgrade_note(made_with or {})}; what differs: "
        f"{what}. It is left as it is. Name another file{offer}"
    )


class Witness:
    """Evaluates a stored design again, since no fingerprint sees files, programs or packages."""

    CHANGE = f"{TRACE}'s values at a stored design, as after an edit of a file that it reads"

    def __init__(self, evaluate: Callable[[np.ndarray], np.ndarray]) -> None:
        self._evaluate = evaluate
        self._repeats: dict[int, list[np.ndarray]] = {}  # so that two stores cost one evaluation

    @classmethod
    def of_jax(cls, problem: Problem) -> "Witness":
        """For a JAX function. Stored designs have been repaired already."""

        def evaluate(x: np.ndarray) -> np.ndarray:
            values = evaluate_objective(
                Objective.of(problem.replace(repair=None, requires=None)), x[None], None
            )
            return np.append(values.f, values.g)

        return cls(evaluate)

    def reference(self, x: np.ndarray, values: np.ndarray, problem: Problem) -> list[Any] | None:
        """A design with its values now, as evidence where all stored results were waived."""
        is_valid = ~np.isnan(values).any(1)
        if problem.noisy or not is_valid.any():
            return None
        row, repeats = self._repeats_of_one(x[is_valid], values[is_valid], problem)
        x = np.asarray(x[is_valid][row], float)
        if not repeats:
            with contextlib.suppress(RuntimeError):  # results may be read without their simulator
                repeats.append(np.asarray(self._evaluate(x), float))
        is_usable = repeats and np.isfinite(repeats[0]).all()
        return [x.tolist(), repeats[0].tolist()] if is_usable else None

    def confirms_reference(self, reference: list[Any] | None, problem: Problem) -> bool:
        if reference is None:
            return True
        x, values = (np.array([each], float) for each in reference)
        return self.confirms(x, values, problem, are_raw=problem.is_host)

    def _repeats_of_one(self, x: np.ndarray, values: np.ndarray, problem: Problem) -> Any:
        """A row to evaluate again, and its values from the times that it has been."""
        names = design_names(x)
        row = next((i for i, name in enumerate(names) if name in self._repeats), None)
        row = _middle_of_the_front(values, problem, problem.n_obj) if row is None else row
        return row, self._repeats.setdefault(names[row], [])

    def confirms(
        self, x: np.ndarray, values: np.ndarray, problem: Problem, *, are_raw: bool = False
    ) -> bool:
        """Of designs `(n, n_var)` and their objectives and constraints; true without any.

        Unless they `are_raw`, equalities are among them as `Solutions` holds them.
        """
        is_valid = ~np.isnan(values).any(1)
        x, values = np.asarray(x, float)[is_valid], np.asarray(values, float)[is_valid]
        if not len(x):
            return True
        n_obj = problem.n_obj

        def as_held(raw: np.ndarray) -> np.ndarray:
            g = problem.constraints.as_inequalities(raw[..., n_obj:])
            return np.concatenate([raw[..., :n_obj], g], -1)

        values = as_held(values) if are_raw else values
        row, repeats = self._repeats_of_one(x, values, problem)
        # Rounding is in proportion to the usual values, also where this one is next to zero.
        usual = np.median(np.nan_to_num(abs(values), posinf=0), axis=0)
        allowed = _SAME * np.maximum(usual, np.nan_to_num(abs(values[row]), posinf=0))
        for n in range(1, _MOST_REPEATS + 1):
            if len(repeats) < n:
                repeats.append(np.asarray(self._evaluate(x[row]), float))
            now = as_held(np.array(repeats[:n]))
            if now.shape[1:] != allowed.shape:
                return False
            with np.errstate(invalid="ignore"):
                scatter = np.nan_to_num(np.ptp(now, axis=0), posinf=0)
                is_near = abs(now - values[row]) <= allowed + _BEYOND_SCATTER * scatter
            if (is_near | (now == values[row])).any(0).all():
                return True
            if n > 1 and not scatter.any():
                break
        return False


@functools.cache
def versions() -> dict[str, str]:
    import jax
    import jaxlib

    return {"jaxmo": __version__, "jax": jax.__version__, "jaxlib": jaxlib.__version__}


def upgrade_note(stored: dict[str, str]) -> str:
    """Names an upgrade, the likely cause of a change that the user did not make."""
    moved = [f"{k} {stored[k]}" for k, now in versions().items() if stored.get(k, now) != now]
    return f" (it was made with {', '.join(moved)})" if moved else ""


def _middle_of_the_front(values: np.ndarray, problem: Problem, n_obj: int) -> int:
    """At its ends an objective is often zero, whatever its factors."""
    f = values[:, :n_obj] * signs(problem.maximize, n_obj)
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in f.T])
    violation = problem.constraints.violation(values[:, n_obj:])
    return int(np.lexsort((ranks.sum(1), ranks.max(1), violation))[0])


def _text(value: Any) -> str:
    if isinstance(value, bool | str | None):
        return repr(value)
    if isinstance(value, int | float):
        return repr(float(value))
    if isinstance(value, list | tuple):
        return digest(list(map(_text, value)))
    if hasattr(value, "shape"):
        return _text(np.asarray(value).tolist())
    is_function = callable(value) and not isinstance(value, Pytree)
    return "a function" if is_function else type(value).__name__
