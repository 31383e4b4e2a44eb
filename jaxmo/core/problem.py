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
from jaxmo.core.checks import as_flags, float_dtype, is_traced, whole_number
from jaxmo.core.host import HostFunction
from jaxmo.core.labels import Labels, as_names
from jaxmo.core.precision import as_numpy, in_float64
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.core.values import Constraints, split_values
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
        lower, upper: bounds `(n_var,)`, or pytrees of them; `fn` receives the same structure.
        args: arrays that `fn` reads. Unlike globals, they can change without compiling.
        maximize: one flag, or one per objective.
        constrained: `fn` returns `(f, g)`, and `g <= 0` is feasible.
        integer, categorical: one flag, or one per variable. A category is an integer code.
        noisy: `fn` takes a JAX key as its last argument, a new one for every evaluation.
        like: an example design, whose structure scalar bounds then take.
        constraint_scale: what each constraint's excess is divided by before they are summed.
        equality: one flag, or one per constraint, for those that must be 0.
        equality_tolerance: how near to 0 they must be.
        objective_names, variable_names: for tables and plots.
        name: a label for tables and plots; by default the function's name.
        front: `front(n_points)` gives the true Pareto front, where it is known.
    """

    space: Space
    args: Any
    constraints: Constraints
    function: ByIdentity = static()
    true_front: ByIdentity | None = static()
    labels: Labels = static()
    noisy: bool = static()
    constrained: bool = static()
    name: str = static()
    options: tuple[tuple[str, Any], ...] = static()  # the values that a sweep gave it

    def __init__(
        self,
        fn: Callable[..., Any],
        *,
        lower: Any,
        upper: Any,
        args: Any = None,
        maximize: Any = False,
        constrained: bool = False,
        integer: Any = False,
        categorical: Any = False,
        noisy: bool = False,
        like: Any = None,
        constraint_scale: Any = 1.0,
        equality: Any = False,
        equality_tolerance: Any = 1e-4,
        objective_names: Sequence[str] | None = None,
        variable_names: Sequence[str] | None = None,
        name: str | None = None,
        front: Callable[[int], Any] | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"the first argument of Problem must be a function, not {fn!r}")
        if np.any(equality) and not constrained:
            raise ValueError("equality marks constraints, so it needs constrained=True")
        space = Space(lower, upper, integer=integer, categorical=categorical, like=like)
        self._set(
            space=space,
            constraints=Constraints(constraint_scale, equality, equality_tolerance),
            function=ByIdentity(fn),
            true_front=None if front is None else ByIdentity(front),
            labels=labels_of(space, maximize, objective_names, variable_names),
            noisy=bool(noisy),
            constrained=bool(constrained),
            name=name or _name_of(fn),
            options=(),
        )
        self._take_args(args)

    @classmethod
    def from_host(
        cls,
        fn: Callable[..., Any],
        *,
        lower: Any,
        upper: Any,
        n_obj: int,
        n_con: int = 0,
        batched: bool = False,
        executor: Any = None,
        timeout: float | None = None,
        retries: int = 0,
        log: Any = None,
        version: str | int | None = None,
        accept_changes: bool = False,
        **options: Any,
    ) -> Self:
        """A problem on an ordinary Python function, which receives NumPy arrays in float64.

        An exception, or a return that is not its values, marks that design as failed.
        The `options` are those of `Problem`.

        Args:
            n_con: the number of constraints; with any, `fn` returns `(f, g)`.
            batched: `fn` takes designs `(k, n_var)` and returns `(k, n_obj)`.
            executor: a `concurrent.futures` executor, or a function that makes one, so that it
                can be replaced when a worker dies.
            timeout: the seconds that a design may take.
            retries: how often a design that raised or timed out is tried again.
            log: a file that receives each evaluation, and from which repeated ones are read.
            version: what stored work is matched by, in place of the function's code and values.
                Change it whenever the results would change.
            accept_changes: go on using the log although the function or its version has changed.
        """
        if not callable(fn):
            raise TypeError(f"the first argument of from_host must be a function, not {fn!r}")
        if options.get("noisy"):
            raise TypeError("a host function draws its own random numbers; leave out noisy")
        if options.pop("constrained", n_con > 0) != (n_con > 0):
            raise ValueError("give the number of constraints as n_con, and leave out constrained")
        host = HostFunction(
            fn, n_obj, n_con, batched, executor, timeout, retries, log, version, accept_changes
        )
        options = {"name": _name_of(fn), "constrained": n_con > 0, **options}
        with in_float64():
            problem = cls(host, lower=lower, upper=upper, **options)
        problem.labels.objective_names(host.n_obj)
        return problem

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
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
        return self.space.n_var

    @property
    def n_obj(self) -> int:
        return self._shapes().f.shape[-1]

    @property
    def n_con(self) -> int:
        return self._shapes().g.shape[-1]

    def evaluate(self, x: Any, key: Any = None) -> Solutions:
        """Designs `(..., n_var)` with their values, in the user's own signs.

        A noisy problem needs `key`, an int or a JAX key.
        """
        if self.is_host and is_traced(x):
            raise TypeError(f"{self.name} runs on the host, so it cannot be used under jit or vmap")
        x = np.asarray(x, float) if self.is_host else jnp.asarray(x, float)
        if x.shape[-1:] != (self.n_var,):
            raise ValueError(f"designs must have shape (..., {self.n_var}), not {x.shape}")
        rows = x.reshape(-1, self.n_var)

        def solutions(*values: Any) -> Solutions:
            f, g = (value.reshape(*x.shape[:-1], value.shape[-1]) for value in values)
            return self.constraints.solutions(x, f, g, self.labels)

        if not self.is_host:
            return solutions(*jax.vmap(self._values)(rows, *self._keys(key, len(rows))))
        from jaxmo.host.evaluator import Evaluator

        with Evaluator(self) as evaluator, in_float64():
            return as_numpy(solutions(*evaluator(rows)))  # type: ignore[arg-type]

    def unflatten(self, x: Any) -> Any:
        """Designs `(..., n_var)` in the structure that `fn` receives."""
        return self.space.unflatten(x)

    def flatten(self, design: Any) -> Any:
        """One structured design as a vector `(n_var,)`, such as a row of `x0`."""
        return self.space.flatten(design)

    def pareto_front(self, n_points: int = 1000) -> np.ndarray:
        """Points `(n_points, n_obj)` spread over the true Pareto front."""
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
        return self.replace(function=ByIdentity(zeros), constrained=True, args=None)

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

    def _values(self, x: Array, *key: Array) -> tuple[Array, Array]:
        args = () if self.args is None else (jax.tree.map(jnp.asarray, self._leaf("args")),)
        try:
            out = self.fn(self.unflatten(x), *args, *key)
        except _UNTRACEABLE as error:
            raise TypeError(
                f"JAX cannot trace {self.name}: it calls NumPy or math, or branches on a value. "
                "Write it with jax.numpy and jnp.where, or use Problem.from_host"
            ) from error
        return split_values(out, self.constrained, jnp)


_evaluate = Staged(Problem.evaluate, native=False)


def labels_of(space: Space, maximize: Any, objective_names: Any, variable_names: Any) -> Labels:
    labels = Labels(
        maximize=as_flags("maximize", maximize),
        objectives=as_names("objective_names", objective_names),
        variables=as_names("variable_names", variable_names) or space.layout.names(),
        integers=tuple(map(int, np.flatnonzero(space.integer))),
    )
    if variable_names is not None or objective_names is not None:
        n_obj = len(labels.objectives or np.atleast_1d(labels.maximize))
        labels.columns(n_obj, space.n_var, 0)
    return labels


def _name_of(fn: Callable[..., Any]) -> str:
    return getattr(fn, "__name__", "problem").strip("<>")


@functools.cache
def _zeros(n_obj: int, n_con: int) -> Callable[..., Any]:
    return lambda *_: (jnp.zeros(n_obj), jnp.zeros(n_con))
