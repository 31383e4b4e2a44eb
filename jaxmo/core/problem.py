"""A user's function with its bounds."""

import types
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import as_flags, is_traced, signs, whole_number
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space

_UNTRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
)


class ByIdentity:
    """Makes any callable hashable, so that it can be part of a compiled program's key."""

    def __init__(self, fn: Callable[..., Any]) -> None:
        self.fn = fn

    def _identity(self) -> tuple[int, ...]:
        if isinstance(self.fn, types.MethodType):  # made anew on every attribute access
            return id(self.fn.__self__), id(self.fn.__func__)
        return (id(self.fn),)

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
        integer: one flag, or one per variable.
        like: an example design, whose structure scalar bounds then take.
        constraint_scale: what each constraint's excess is divided by before they are summed.
        name: a label for tables and plots; by default the function's name.
        front: `front(n_points)` gives the true Pareto front, where it is known.
    """

    space: Space
    args: Any
    constraint_scale: Any
    function: ByIdentity = static()
    true_front: ByIdentity | None = static()
    maximize: bool | tuple[bool, ...] = static()
    constrained: bool = static()
    name: str = static()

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
        like: Any = None,
        constraint_scale: Any = 1.0,
        name: str | None = None,
        front: Callable[[int], Any] | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"the first argument of Problem must be a function, not {fn!r}")
        self._set(
            space=Space(lower, upper, integer=integer, like=like),
            args=_checked_args(args),
            constraint_scale=checked_scale(constraint_scale),
            function=ByIdentity(fn),
            true_front=None if front is None else ByIdentity(front),
            maximize=as_flags("maximize", maximize),
            constrained=bool(constrained),
            name=name or getattr(fn, "__name__", "problem").strip("<>"),
        )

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

    def evaluate(self, x: Any) -> Solutions:
        """Designs `(..., n_var)` with their values, in the user's own signs."""
        x = jnp.asarray(x, float)
        if x.shape[-1:] != (self.n_var,):
            raise ValueError(f"designs must have shape (..., {self.n_var}), not {x.shape}")
        values = jax.vmap(self._values)(x.reshape(-1, self.n_var))
        f, g = (value.reshape(*x.shape[:-1], value.shape[-1]) for value in values)
        return solutions_of(x, f, g, self.maximize, self.constraint_scale)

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
        return np.asarray(self.true_front.fn(whole_number("n_points", n_points, 1)), float)

    def __repr__(self) -> str:
        return f"Problem({self.name}, n_var={self.n_var})"

    def _shapes(self) -> Solutions:
        return jax.eval_shape(Problem.evaluate, self, jax.ShapeDtypeStruct((self.n_var,), float))

    def _values(self, x: Array) -> tuple[Array, Array]:
        args = () if self.args is None else (jax.tree.map(jnp.asarray, self.args),)
        try:
            out = self.fn(self.unflatten(x), *args)
        except _UNTRACEABLE as error:
            raise TypeError(
                f"JAX cannot trace {self.name}: it calls NumPy or math, or branches on a value. "
                "Write it with jax.numpy and jnp.where, or use Problem.from_host"
            ) from error
        return split_values(out, self.constrained, jnp)


def split_values(out: Any, constrained: bool, xp: Any) -> tuple[Any, Any]:
    """What a function returned for one design, as objectives and constraint values."""
    if not constrained:
        return _vector("objectives", out, xp), xp.zeros(0)
    if not isinstance(out, tuple | list) or len(out) != 2:
        raise ValueError("with constrained=True the function must return the pair (f, g)")
    return _vector("objectives", out[0], xp), _vector("constraints", out[1], xp)


def _vector(kind: str, values: Any, xp: Any) -> Any:
    parts = list(values) if isinstance(values, tuple | list) else [values]
    if any(part is None or isinstance(part, dict | str) for part in parts):
        raise TypeError(f"the function must return its {kind} as an array, list or tuple")
    arrays = [xp.asarray(part) for part in parts]
    if any(xp.iscomplexobj(array) for array in arrays):
        raise TypeError(f"the {kind} are complex; return their real part or modulus")
    if kind == "objectives" and len(arrays) > 1 and any(array.size > 1 for array in arrays):
        raise ValueError(
            f"the function returned pieces of shapes {[array.shape for array in arrays]}; "
            "return one number per objective, or pass constrained=True if this is (f, g)"
        )
    if kind == "objectives" and (
        not arrays or not 0 < arrays[0].size == max(arrays[0].shape or [1])
    ):
        raise ValueError("the function must return a vector with at least one objective")
    return xp.concatenate([xp.zeros(0), *(array.ravel().astype(float) for array in arrays)])


def solutions_of(x: Any, f: Any, g: Any, maximize: Any, constraint_scale: Any) -> Solutions:
    """`Solutions.of`, after checking that the options fit the values."""
    signs(maximize, f.shape[-1])
    if np.shape(constraint_scale) not in ((), g.shape[-1:]):
        raise ValueError(
            f"constraint_scale has shape {np.shape(constraint_scale)} but there are "
            f"{g.shape[-1]} constraints; give one number, or one per constraint"
        )
    return Solutions.of(x, f, g, constraint_scale=constraint_scale)


def checked_scale(scale: Any) -> Any:
    if is_traced(scale):
        return jnp.asarray(scale, float)
    array = np.asarray(scale, float)
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"constraint_scale must be positive and finite, not {scale!r}")
    return array


def _checked_args(args: Any) -> Any:
    for leaf in jax.tree.leaves(args):
        if not isinstance(leaf, jax.Array) and np.asarray(leaf).dtype.kind not in "biufc":
            raise TypeError(
                f"args may hold only numbers and arrays, not {leaf!r}; "
                "bind anything else to the function with functools.partial"
            )
    return args
