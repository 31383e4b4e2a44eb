"""What a user's function returns, checked and turned into `Solutions`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer

from jaxmo.core.checks import as_flags, float_dtype, is_traced
from jaxmo.core.labels import Labels
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space


class Values(NamedTuple):
    """Designs `(n, n_var)` with the objectives and constraints that the function returned."""

    x: Any
    f: Any
    g: Any
    aux: Any = None
    gradients: Any = None


class Trial(NamedTuple):
    """A design that has been handed out, and in the end what came of it."""

    x: np.ndarray
    number: int = -1  # in the order of handing out; -1 for a design of the user's own
    slot: int = -1  # its row in the step that proposed it
    values: np.ndarray | None = None  # objectives, then constraints; None if it failed
    aux: Any = None
    error: str | None = None  # what the function raised


class Constraints(Pytree):
    """How constraint values become a violation."""

    scale: Any
    tolerance: Any
    equality: bool | tuple[bool, ...] = static()

    def __init__(self, scale: Any = 1.0, equality: Any = False, tolerance: Any = 1e-4) -> None:
        self._set(
            scale=_positive("constraint_scale", scale),
            tolerance=_positive("equality_tolerance", tolerance),
            equality=as_flags("equality", equality),
        )

    def are_valid(self) -> Any:
        """For traced numbers, which were not checked."""
        numbers = jnp.append(jnp.ravel(self.scale), jnp.ravel(self.tolerance))
        return (jnp.isfinite(numbers) & (numbers > 0)).all()

    def needs_projection(self, space: Space) -> bool:
        """Whether there are equalities, and real variables by which to meet them."""
        return bool(np.any(self.equality)) and not space.is_discrete

    def solutions(self, values: Values, labels: Labels) -> Solutions:
        """In them an equality h = 0 has become the inequality |h| - tolerance <= 0."""
        x, f, g, aux, _ = values
        self.require_widths(f.shape[-1], g.shape[-1], labels)
        g = self.as_inequalities(g)
        return Solutions.of(x, f, g, constraint_scale=self.scale).replace(labels=labels, aux=aux)

    def least_widths(self, labels: Labels) -> tuple[int, int]:
        """The fewest objectives and constraints that the names and options allow."""
        options = labels.constraints or (), self.scale, self.tolerance, self.equality
        n_con = max(np.size(option) if np.ndim(option) else 0 for option in options)
        n_obj = len(labels.objectives or ()) or np.size(labels.maximize)
        return n_obj, max(n_con, int(np.any(self.equality)))

    def require_widths(self, n_obj: int, n_con: int, labels: Labels) -> None:
        """Refuse names and options that are for other numbers of objectives or constraints."""
        labels.objective_names(n_obj)
        labels.constraint_names(n_con)
        options = {
            "constraint_scale": self.scale,
            "equality": self.equality,
            "equality_tolerance": self.tolerance,
        }
        for name, option in options.items():
            if np.shape(option) not in ((), (n_con,)):
                raise ValueError(
                    f"{name} has shape {np.shape(option)} but there are {n_con} "
                    "constraints; give one value, or one per constraint"
                )

    def from_either_form(self, g: Any) -> Any:
        """Values `(n, n_con)` as `solutions` holds them, from those or from a function's own.

        Only a function's own h goes below -tolerance. If none does, taking the values as they
        are calls no infeasible design feasible.
        """
        is_below = np.asarray(g) < -np.asarray(self.tolerance) * (1 + 2**-22)  # not by rounding
        return self.as_inequalities(g) if (np.array(self.equality) & is_below).any() else g

    def as_inequalities(self, g: Any) -> Any:
        if not np.any(self.equality):
            return g
        xp = np if isinstance(g, np.ndarray) else jnp
        is_equality = np.broadcast_to(self.equality, g.shape)
        return xp.where(is_equality, abs(g) - xp.broadcast_to(self.tolerance, g.shape), g)

    def violation(self, g: np.ndarray) -> np.ndarray:
        """`(n,)`, of inequalities `(n, n_con)`."""
        return (np.maximum(g, 0) / self.scale).sum(-1)


def _positive(name: str, value: Any) -> Any:
    if is_traced(value):
        return jnp.asarray(value, float)
    array = np.array(value, float)
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
    return array


def split_aux(out: Any) -> tuple[Any, Any]:
    if not isinstance(out, tuple | list) or len(out) != 2:
        raise ValueError("with has_aux=True the function must return (its usual output, aux)")
    return out[0], out[1]


def split_values(out: Any, constrained: bool, xp: Any) -> tuple[Any, Any]:
    """What a function returned for one design, as objectives and constraint values."""
    if not constrained:
        return _vector("objectives", out, xp), np.zeros(0)
    if not isinstance(out, tuple | list) or len(out) != 2:
        raise ValueError("with constrained=True the function must return the pair (f, g)")
    return _vector("objectives", out[0], xp), _vector("constraints", out[1], xp)


def requirement_values(out: Any, xp: Any) -> Any:
    """What `requires` returned, as a vector."""
    parts = list(out) if isinstance(out, tuple | list) else [out]
    if any(isinstance(part, bool) or getattr(part, "dtype", None) == np.bool_ for part in parts):
        raise TypeError("requires must return numbers that are at most 0: write a - b for a <= b")
    return _vector("requirements", out, xp)


def _vector(kind: str, values: Any, xp: Any) -> Any:
    parts = list(values) if isinstance(values, tuple | list) else [values]
    if xp is np and parts and all(isinstance(part, float) for part in parts):
        return np.array(parts)  # the usual case, for which the checks cost more than the function
    if any(part is None or isinstance(part, dict | str) for part in parts):
        raise TypeError(f"the function must return its {kind} as an array, list or tuple")
    arrays = [part if isinstance(part, Tracer) else xp.asarray(_unmasked(part)) for part in parts]
    if any(array.dtype.kind == "c" for array in arrays):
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
    if xp is np or not arrays:
        return np.concatenate([np.zeros(0), *(array.ravel().astype(float) for array in arrays)])
    # Every run traces this, which `lax` does in a third of the time.
    flat = (lax.reshape(lax.convert_element_type(a, float_dtype()), (a.size,)) for a in arrays)
    return lax.concatenate(list(flat), 0)


def _unmasked(values: Any) -> Any:
    """What lies under a NumPy mask is no value."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values
