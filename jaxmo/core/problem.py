"""A user's function with its bounds."""

import functools
import types
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.args import kept_args, require_32_bits, too_wide
from jaxmo.core.aux import stacked
from jaxmo.core.checks import float_dtype, is_traced, whole_number
from jaxmo.core.designs import repaired, takes_args
from jaxmo.core.host import HostFunction
from jaxmo.core.labels import Labels
from jaxmo.core.precision import as_numpy, in_float64
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints, Values, split_aux, split_values
from jaxmo.kernels.compiling import Staged

MAX_FRONT_POINTS = 10_000_000
_UNTRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
)


class ByIdentity:
    """Makes any callable hashable, so that it can be part of a compiled program's key.

    Another `tag` makes it another function, which JAX traces afresh.
    """

    def __init__(self, fn: Callable[..., Any], tag: object = None) -> None:
        self.fn, self.tag = fn, tag

    def _identity(self) -> tuple[object, ...]:
        if isinstance(self.fn, types.MethodType):  # made anew on every attribute access
            return id(self.fn.__self__), id(self.fn.__func__), self.tag
        return id(self.fn), self.tag

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and self._identity() == other._identity()


class Problem(Pytree):
    """A function with conflicting objectives, and the box in which to search.

    Args:
        fn: `fn(x)`, or `fn(x, args)` if `args` is given, written with `jax.numpy`. It takes one
            design and returns its objectives as an array, list or tuple. NaN marks a failure.
        lower: the lower bounds `(n_var,)`, or a pytree of them; `fn` receives the same structure.
        upper: the upper bounds.
        variables: in place of bounds and flags, one variable such as `Real`, or a pytree of them.
        args: arrays that `fn` reads. Unlike globals, they can change without compiling.
        maximize: one flag, or one per objective.
        constrained: `fn` returns `(f, g)`, and `g <= 0` is feasible.
        integer: one flag, or one per variable.
        categorical: the same, for integer codes whose order means nothing.
        noisy: `fn` takes a JAX key as its last argument, a new one for every evaluation.
        has_aux: `fn` returns `(its usual output, aux)`, and `front.aux` holds each design's.
        like: an example design, whose structure scalar bounds then take.
        repair: `repair(x)` or `repair(x, args)` gives the design to evaluate and keep in its place.
        constraint_scale: what each constraint's excess is divided by before they are summed.
        equality: one flag, or one per constraint, for those that must be 0.
        equality_tolerance: how near to 0 they must be.
        objective_names: for tables and plots.
        variable_names: the same; by default those of the structure.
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
    true_front: ByIdentity | None = static()
    repair: ByIdentity | None = static()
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
        repair: Callable[..., Any] | None = None,
        constraint_scale: Any = 1.0,
        equality: Any = False,
        equality_tolerance: Any = 1e-4,
        objective_names: Sequence[str] | None = None,
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        name: str | None = None,
        front: Callable[[int], Any] | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"the first argument of Problem must be a function, not {fn!r}")
        if np.any(equality) and not constrained:
            raise ValueError("equality marks constraints, so it needs constrained=True")
        space = Space(
            lower, upper, variables=variables, integer=integer, categorical=categorical, like=like
        )
        self._set(
            space=space,
            constraints=Constraints(constraint_scale, equality, equality_tolerance),
            function=ByIdentity(fn),
            true_front=None if front is None else ByIdentity(front),
            labels=Labels.of(space, maximize, objective_names, variable_names, constraint_names),
            repair=checked_repair(repair),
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
            executor: a `concurrent.futures` executor, or a function that makes one, so that it
                can be replaced when a worker dies.
            in_flight: with an executor, keep this many evaluations running, and take each result as
                it arrives. The run then depends on their order.
            timeout: the seconds that a design may take.
            retries: how often a design that raised or timed out is tried again.
            log: a file that receives each evaluation, and from which repeated ones are read.
            version: what stored work is matched by, in place of the function's code and values.
                Change it whenever the results would change.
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
        if options.pop("constrained", n_con > 0) != (n_con > 0):
            raise ValueError("give the number of constraints as n_con, and leave out constrained")
        host = HostFunction(
            fn,
            n_obj,
            n_con,
            batched,
            executor,
            timeout,
            retries,
            log,
            version,
            accept_changes,
            bool(options.get("noisy")),
            bool(options.get("has_aux")),
            in_flight,
        )
        options = {"name": _name_of(fn), "constrained": n_con > 0, **options}
        with in_float64():
            problem = cls(host, lower=lower, upper=upper, **options)
        problem.labels.objective_names(host.n_obj)
        problem.labels.constraint_names(host.n_con)
        return problem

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
        return isinstance(self.fn, HostFunction)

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
        return self._shapes().f.shape[-1]

    @property
    def n_con(self) -> int:
        """The number of constraints."""
        return self._shapes().g.shape[-1]

    def evaluate(self, x: Any, key: Any = None) -> Solutions:
        """Designs with their values, in the user's own signs.

        Args:
            x: designs `(..., n_var)`.
            key: an int or a JAX key, for a noisy problem.
        """
        if self.is_host and is_traced(x):
            raise TypeError(f"{self.name} runs on the host, so it cannot be used under jit or vmap")
        x = np.asarray(x, float) if self.is_host else jnp.asarray(x, float)
        if x.shape[-1:] != (self.n_var,):
            raise ValueError(f"designs must have shape (..., {self.n_var}), not {x.shape}")
        rows = x.reshape(-1, self.n_var)

        def solutions(values: Values) -> Solutions:
            shaped = jax.tree.map(lambda a: a.reshape((*x.shape[:-1], *a.shape[1:])), values)
            return self.constraints.solutions(shaped, self.labels)

        if not self.is_host:
            return solutions(self._values(rows, key))
        from jaxmo.host.evaluator import Evaluator

        rows = repaired(self.space, self._repair(), rows)
        with Evaluator(self) as evaluator, in_float64():
            found = as_numpy(solutions(Values(rows, *evaluator(rows))))
        return found.replace(aux=stacked(evaluator.aux, x.shape[:-1])) if self.has_aux else found

    def unflatten(self, x: Any) -> Any:
        """Designs `(..., n_var)` in the structure that `fn` receives.

        Args:
            x: rows `(..., n_var)`, as in `Solutions.x`.
        """
        return self.space.unflatten(x)

    def flatten(self, design: Any) -> Any:
        """One structured design as a vector `(n_var,)`, such as a row of `x0`.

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

    def _anonymous(self) -> Self:
        """Without what only labels it, so that problems that differ in that share a program."""
        return self.replace(name=_name_of(self.fn), options=(), true_front=None)

    def _traceable(self) -> Self:
        """Itself, or for a host problem a stand-in whose values have the same shapes."""
        if not isinstance(self.fn, HostFunction):
            return self
        zeros = _zeros(self.fn.n_obj, self.fn.n_con)
        plain = {"constrained": True, "has_aux": False, "args": None, "repair": None}
        return self.replace(function=ByIdentity(zeros), **plain)

    def _take_args(self, args: Any) -> None:
        args = kept_args(args)
        self._set(args=args, _too_wide=None if self.is_host else too_wide(args))

    def _leaf(self, name: str) -> Any:
        if name == "args":  # on their way into JAX, in whatever precision it has by then
            require_32_bits(vars(self).get("_too_wide"))
        return getattr(self, name)

    def _shapes(self) -> Solutions:
        x = jax.ShapeDtypeStruct((self.n_var,), float_dtype())
        return _evaluate.eval_shape(self._traceable()._anonymous(), x, 0)

    def _keys(self, key: Any, n: int) -> tuple[Array, ...]:
        if not self.noisy:
            return ()
        if key is None:
            raise TypeError(f"{self.name} is noisy, so evaluate needs a key")
        is_seed = np.ndim(key) == 0 and jnp.issubdtype(jnp.result_type(key), jnp.integer)
        return (jax.random.split(jax.random.key(key) if is_seed else key, n),)

    def _repair(self) -> Callable[[Any], Any] | None:
        """As a function of the design alone."""
        if self.repair is None or self.args is None or not takes_args(self.repair.fn):
            return None if self.repair is None else self.repair.fn
        fn, args = self.repair.fn, self.args if self.is_host else self._jax_args()[0]
        return lambda design: fn(design, args)

    def _jax_args(self) -> tuple[Any, ...]:
        return () if self.args is None else (jax.tree.map(jnp.asarray, self._leaf("args")),)

    def _values(self, x: Array, key: Any) -> Values:
        """What a JAX function returns for designs `(n, n_var)`, once they are repaired."""

        def one(x: Array, *key: Array) -> tuple[Array, Array, Any]:
            out = self.fn(self.unflatten(x), *self._jax_args(), *key)
            out, aux = split_aux(out) if self.has_aux else (out, None)
            return *split_values(out, self.constrained, jnp), jax.tree.map(jnp.asarray, aux)

        try:
            if repair := self._repair():
                x = jax.vmap(lambda row: self.flatten(repair(self.unflatten(row))))(x)
                x = self.space.clip(x.astype(float))
            return Values(x, *jax.vmap(one)(x, *self._keys(key, len(x))))
        except _UNTRACEABLE as error:
            raise TypeError(
                f"JAX cannot trace {self.name}: it calls NumPy or math, or branches on a value. "
                "Write it with jax.numpy and jnp.where, or use Problem.from_host"
            ) from error


_evaluate = Staged(Problem.evaluate, native=False)


def checked_repair(repair: Any) -> ByIdentity | None:
    if repair is not None and not callable(repair):
        raise TypeError(f"repair must be a function from a design to a design, not {repair!r}")
    return None if repair is None else ByIdentity(repair)


def _name_of(fn: Callable[..., Any]) -> str:
    return getattr(fn, "__name__", "problem").strip("<>")


@functools.cache
def _zeros(n_obj: int, n_con: int) -> Callable[..., Any]:
    return lambda *_: (jnp.zeros(n_obj), jnp.zeros(n_con))
