"""A user's function with its bounds."""

import dataclasses
import inspect
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core import precision, pymoo_problems
from jaxmo.core.args import kept_args, require_32_bits, too_wide
from jaxmo.core.checks import MAX_OBJECTIVES, MAX_ROWS, is_traced, key_words, whole_number
from jaxmo.core.designs import rows_to_evaluate
from jaxmo.core.identity import identify
from jaxmo.core.labels import Labels
from jaxmo.core.objective import Objective, evaluate
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.tracing import ByIdentity
from jaxmo.core.values import Constraints
from jaxmo.core.variables import Listed

MAX_FRONT_POINTS = 10_000_000


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class HostOptions:
    """How a function that JAX cannot trace is called: the options of `Problem.from_host`."""

    n_obj: int
    n_con: int
    batched: bool
    executor: Any
    in_flight: int | None
    timeout: float | None
    retries: int
    log: Any
    version: str | int | None
    accept_changes: bool

    def __post_init__(self) -> None:
        limits = {"n_obj": (1, MAX_OBJECTIVES), "n_con": (0, MAX_ROWS), "retries": (0, None)}
        if self.in_flight is not None:
            limits["in_flight"] = 1, 10**5
            if self.executor is None:
                raise ValueError("in_flight needs an executor, such as ThreadPoolExecutor(8)")
        for name, (low, high) in limits.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))
        if self.timeout is not None and not 0 < self.timeout <= threading.TIMEOUT_MAX:
            raise ValueError(f"timeout must be a positive number of seconds, not {self.timeout}")
        is_executor = callable(self.executor) or hasattr(self.executor, "submit")
        if self.executor is not None and not is_executor:
            raise TypeError("executor must be a concurrent.futures executor, or make one")


class Problem(Pytree):
    """A function with conflicting objectives, and where to search.

    Args:
        fn: `fn(x)`, or `fn(x, args)` if `args` is given, written with `jax.numpy`. It takes one
            design and returns its objectives as an array, list or tuple. NaN marks a failure.
        lower: the lower bounds `(n_var,)`, or a pytree of them; `fn` receives the same structure.
        upper: the upper bounds.
        variables: in place of bounds and flags, one variable such as `Real`, or a pytree of them.
        args: numbers and arrays that `fn` reads, which can be swept and change without compiling.
        maximize: one flag, or one per objective.
        constrained: `fn` returns `(f, g)`, and `g <= 0` is feasible.
        integer: one flag, or one per variable.
        categorical: the same, for integer codes whose order means nothing.
        noisy: `fn` takes a JAX key as its last argument, a new one for every evaluation.
        has_aux: `fn` returns `(its usual output, aux)`, and `front.aux` holds each design's.
        like: an example design, such as a network, whose structure scalar bounds then take. Without
            bounds its float arrays are any reals, and the search starts around it.
        scale: then the size of a first step; by default 0.3 of the typical value in each array.
        repair: `repair(x)` or `repair(x, args)` gives the design to evaluate and keep in its place.
        requires: a cheap function like `repair` that returns numbers. Only designs at which all
            are at most 0 are evaluated, and checking costs no evaluations.
        constraint_scale: what each constraint's excess is divided by before they are summed.
        equality: one flag, or one per constraint, for those that must be 0.
        equality_tolerance: how near to 0 they must be.
        objective_names: for tables and plots.
        variable_names: the same, or a dict of new names for those that the structure gives.
        constraint_names: the same.
        name: a label for tables and plots; by default the function's name.
        front: `front(n_points)` gives the true Pareto front, where it is known.

    Examples:
        >>> beam = mo.Problem(
        ...     lambda x: [x["width"] * x["height"], 1 / (x["width"] * x["height"] ** 3)],
        ...     variables={"width": mo.Real(0.1, 1), "height": mo.Ordinal([0.25, 0.5])},
        ... )
        >>> beam.evaluate(beam.flatten({"width": 1, "height": 0.5})).f.tolist()
        [0.5, 8.0]
    """

    space: Space
    args: Any
    constraints: Constraints
    function: ByIdentity = static()
    host: HostOptions | None = static()
    true_front: ByIdentity | None = static()
    repair: ByIdentity | None = static()
    requires: ByIdentity | None = static()
    labels: Labels = static()
    noisy: bool = static()
    constrained: bool = static()
    has_aux: bool = static()
    name: str = static()
    options: tuple[tuple[str, Any], ...] = static()  # the values that a sweep gave it

    def __init__(
        self,
        fn: Callable[..., Any],
        *,
        lower: Any = None,
        upper: Any = None,
        variables: Any = None,
        args: Any = None,
        maximize: Any = False,
        constrained: bool = False,
        integer: Any = False,
        categorical: Any = False,
        noisy: bool = False,
        has_aux: bool = False,
        like: Any = None,
        scale: Any = None,
        repair: Callable[..., Any] | None = None,
        requires: Callable[..., Any] | None = None,
        constraint_scale: Any = 1.0,
        equality: Any = False,
        equality_tolerance: Any = 1e-4,
        objective_names: Sequence[str] | None = None,
        variable_names: Sequence[str] | Mapping[str, str] | None = None,
        constraint_names: Sequence[str] | None = None,
        name: str | None = None,
        front: Callable[[int], Any] | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"the first argument of Problem must be a function, not {fn!r}")
        if np.any(equality) and not constrained:
            raise ValueError("equality marks constraints, so it needs constrained=True")
        flags = {"integer": integer, "categorical": categorical}
        space = Space(lower, upper, variables=variables, like=like, scale=scale, **flags)
        self._set(
            space=space,
            constraints=Constraints(constraint_scale, equality, equality_tolerance),
            function=ByIdentity(fn),
            host=None,
            true_front=None if front is None else ByIdentity(front),
            labels=Labels.of(space, maximize, objective_names, variable_names, constraint_names),
            repair=None if repair is None else ByIdentity(checked_rule("repair", repair)),
            requires=None if requires is None else ByIdentity(checked_rule("requires", requires)),
            noisy=bool(noisy),
            constrained=bool(constrained),
            has_aux=bool(has_aux),
            name=name or _name_of(fn),
            options=(),
        )
        self._take_args(args)

    @classmethod
    def from_host(
        cls,
        fn: Callable[..., Any],
        *,
        lower: Any = None,
        upper: Any = None,
        n_obj: int,
        n_con: int = 0,
        batched: bool = False,
        executor: Any = None,
        in_flight: int | None = None,
        timeout: float | None = None,
        retries: int = 0,
        log: Any = None,
        version: str | int | None = None,
        accept_changes: bool = False,
        **options: Any,
    ) -> Self:
        """A problem on an ordinary Python function, which receives NumPy arrays in float64.

        An exception, or a return that is not its values, marks that design as failed.

        Args:
            fn: `fn(x)`, or `fn(x, args)`; with `variables`, `x` holds their very values.
            lower: the lower bounds, unless `variables` is among the options.
            upper: the upper bounds.
            n_obj: the number of objectives.
            n_con: the number of constraints; with any, `fn` returns `(f, g)`.
            batched: `fn` takes designs `(k, n_var)` and returns `(k, n_obj)`.
            executor: a `concurrent.futures` executor, or a function that makes one.
            in_flight: with an executor, keep this many evaluations running, and take each result as
                it arrives. The run then depends on their order.
            timeout: the seconds that a design may take.
            retries: how often a design that raised or timed out is tried again.
            log: a file that receives each evaluation, and from which repeated ones are read.
            version: your own mark for changes that jaxmo cannot see; raise it to start afresh.
            accept_changes: go on using the log although the function or its version has changed.
            **options: those of `Problem`. A `noisy` function gets no key, and may be asked for a
                design again.

        Examples:
            >>> prices = {"steel": 1.0, "copper": 7.0}
            >>> pipe = mo.Problem.from_host(
            ...     lambda x: [prices[x["metal"]] * x["wall"], 1 / x["wall"]],
            ...     variables={"metal": mo.Choice(prices), "wall": mo.Real(1, 4, unit="mm")},
            ...     n_obj=2,
            ... )
            >>> pipe.evaluate([[1, 2]]).to_dataframe().to_dict("records")
            [{'f1': 14.0, 'f2': 0.5, 'metal': 'copper', 'wall': 2.0}]
        """
        if not callable(fn):
            raise TypeError(f"the first argument of from_host must be a function, not {fn!r}")
        if "constrained" in options:
            raise TypeError("give the number of constraints as n_con, and leave out constrained")
        host = HostOptions(
            n_obj=n_obj,
            n_con=n_con,
            batched=batched,
            executor=executor,
            in_flight=in_flight,
            timeout=timeout,
            retries=retries,
            log=log,
            version=version,
            accept_changes=accept_changes,
        )
        with jax.enable_x64(True):
            problem = cls(fn, lower=lower, upper=upper, constrained=host.n_con > 0, **options)
        problem.constraints.require_widths(host.n_obj, host.n_con, problem.labels)
        rules = {name: options.get(name) for name in ("repair", "requires")}
        identify({"function": fn} | rules)  # before its file is edited
        problem._set(host=host, _too_wide=None)
        return problem

    @classmethod
    def from_pymoo(cls, problem: Any, **options: Any) -> Self:
        """A host problem on one of pymoo's, with its bounds, kinds of variable and constraints.

        Args:
            problem: an instance of pymoo's `Problem`. Its equalities follow its inequalities.
            **options: further ones of `from_host`, such as `log` or `objective_names`.
        """
        fn, own = pymoo_problems.arguments(problem)
        return cls.from_host(fn, **own | options)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed.

        Args:
            **changes: the fields' new values, such as `args`.
        """
        changed = super().replace(**changes)
        if "args" in changes:
            changed._take_args(changes["args"])
        return changed

    @property
    def is_host(self) -> bool:
        return self.host is not None

    @property
    def maximize(self) -> bool | tuple[bool, ...]:
        return self.labels.maximize

    @property
    def fn(self) -> Callable[..., Any]:
        return self.function.fn

    @property
    def lower(self) -> Any:
        """The lower bounds `(n_var,)`."""
        return self.space.lower

    @property
    def upper(self) -> Any:
        """The upper bounds `(n_var,)`."""
        return self.space.upper

    @property
    def n_var(self) -> int:
        """The length of a design's row."""
        return self.space.n_var

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return self.host.n_obj if self.host else Objective.of(self).shapes.f.size

    @property
    def n_con(self) -> int:
        """The number of constraints."""
        return self.host.n_con if self.host else Objective.of(self).shapes.g.size

    def evaluate(self, x: Any, key: Any = None) -> Solutions:
        """Designs with their values, in the user's own signs.

        Args:
            x: rows `(..., n_var)`, a table, or designs as the function receives them.
            key: an int or a JAX key, for a noisy problem.
        """
        if self.is_host and is_traced(x):
            raise TypeError(f"{self.name} runs on the host, so it cannot be used under jit or vmap")
        x = rows_to_evaluate(x, self.space, self.labels)
        x = np.asarray(x, float) if self.is_host else jnp.asarray(x, float)
        if x.shape[-1:] != (self.n_var,):
            raise ValueError(f"designs must have shape (..., {self.n_var}), not {x.shape}")
        if self.is_host:
            from jaxmo.host.evaluator import evaluate_on_host

            return evaluate_on_host(self, x)
        if self.noisy and key is None:
            raise TypeError(f"{self.name} is noisy, so evaluate needs a key")
        key = jax.random.wrap_key_data(key_words(key), impl="threefry2x32") if self.noisy else None
        given = self.objective(), x.reshape(-1, self.n_var), key
        # A program is found by its values alone, and another's derivative may differ.
        values = Objective.__call__(*given) if is_traced(given) else evaluate(*given)
        values = jax.tree.map(lambda a: a.reshape((*x.shape[:-1], *a.shape[1:])), values)
        found = self.constraints.solutions(values, self.labels)
        if not is_traced(found) and (found.mask.size > 1 or not np.isfinite(found.f).all()):
            precision.require_resolved(self, found)
        return found

    def unflatten(self, x: Any) -> Any:
        """Designs `(..., n_var)` in the structure that `fn` receives.

        Args:
            x: rows `(..., n_var)`, as in `Solutions.x`.
        """
        return self.space.unflatten(x)

    def flatten(self, design: Any) -> Any:
        """Structured designs as rows `(..., n_var)`, such as those of `x0`.

        Args:
            design: in the structure, and with the values, that the function receives.
        """
        return self.space.flatten(design)

    def pareto_front(self, n_points: int = 1000) -> np.ndarray:
        """Points `(n_points, n_obj)` spread over the true Pareto front.

        Args:
            n_points: how many.
        """
        if self.true_front is None:
            raise ValueError(f"the true front of {self.name} is not known")
        return np.asarray(
            self.true_front.fn(whole_number("n_points", n_points, 1, MAX_FRONT_POINTS)), float
        )

    def __repr__(self) -> str:
        return f"Problem({self.name}, n_var={self.n_var})"

    def objective(self, like: Objective | None = None) -> Objective:
        """Its JAX function as it is now, ready to run."""
        objective = Objective.of(self, like)
        if not is_traced(self, objective):
            precision.require_no_wrapping(self, objective)
        return objective

    def checked_args(self) -> Any:
        """On their way into JAX, in whatever precision it has by then."""
        require_32_bits(vars(self).get("_too_wide"))
        return self.args

    def rules(self, *args: Any) -> list[Callable[[Any], Any] | None]:
        """`repair` and `requires`, each of the design alone: with those `args` if it takes them."""

        def bound(rule: Callable[..., Any]) -> Callable[[Any], Any]:
            return (lambda design: rule(design, *args)) if _takes_args(rule) else rule

        return [None if rule is None else bound(rule.fn) for rule in (self.repair, self.requires)]

    def _take_args(self, args: Any) -> None:
        args = kept_args(args)
        listed = [each.values.numbers for each in self.space.variables if isinstance(each, Listed)]
        fault = None if self.is_host else too_wide("args", args) or too_wide("catalogues", listed)
        self._set(args=args, _too_wide=fault)

    def _leaf(self, name: str) -> Any:
        return self.checked_args() if name == "args" else getattr(self, name)


def check_problem(problem: Any) -> Problem:
    if isinstance(problem, Problem):
        return problem
    fix = (
        f"problems.get({problem!r})" if isinstance(problem, str) else "Problem(fn, lower=, upper=)"
    )
    fix = "Problem.from_pymoo(problem)" if pymoo_problems.is_pymoo(problem) else fix
    raise TypeError(f"expected a Problem, not {problem!r}; use {fix}")


def checked_rule(name: str, rule: Any) -> Any:
    if rule is not None and not callable(rule):
        raise TypeError(f"{name} must be a function of a design, not {rule!r}")
    return rule


def _takes_args(repair: Callable[..., Any]) -> bool:
    try:
        inspect.signature(repair).bind(None)
    except (TypeError, ValueError) as error:  # a built-in function may have no signature
        return isinstance(error, TypeError)
    return False


def _name_of(fn: Callable[..., Any]) -> str:
    return getattr(fn, "__name__", "problem").strip("<>")
