"""The search space: a box of real, integer and categorical variables."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_VARIABLES, as_flags, float_dtype, is_traced, whole_number
from jaxmo.core.layout import Layout
from jaxmo.core.pytree import Pytree, static
from jaxmo.kernels.arrays import clip_columns
from jaxmo.kernels.random import Random

MAX_CHOICES = 1000


class Space(Pytree):
    """Bounds on the variables, held flat as `lower` and `upper`, each `(n_var,)`.

    Bounds may be sequences, arrays or pytrees of them; scalars need `like`, an example design.
    `integer` and `categorical` are one flag, or one per variable. A categorical variable is an
    integer code whose order means nothing.
    """

    lower: Any
    upper: Any
    integer: tuple[bool, ...] = static()
    n_choices: tuple[int, ...] = static()  # 0 unless categorical
    layout: Layout = static()

    def __init__(
        self,
        lower: Any,
        upper: Any,
        *,
        integer: Any = False,
        categorical: Any = False,
        like: Any = None,
    ) -> None:
        layout = _layout(lower, upper, like)
        lower, upper = layout.flatten("lower", lower), layout.flatten("upper", upper)
        coded = _per_variable("categorical", categorical, layout)
        whole = tuple(map(operator.or_, _per_variable("integer", integer, layout), coded))
        if is_traced(lower, upper):
            lower, upper = jnp.asarray(lower, float), jnp.asarray(upper, float)
        else:
            lower, upper = _checked_bounds(lower, upper, whole, layout)
        if any(whole):
            xp = jnp if is_traced(lower) else np
            lower = xp.where(np.array(whole), xp.ceil(lower), lower)
            upper = xp.where(np.array(whole), xp.floor(upper), upper)
        self._set(lower=lower, upper=upper, integer=whole, layout=layout)
        self._set(n_choices=_count_choices(lower, upper, coded, layout))

    @property
    def n_var(self) -> int:
        return self.layout.size

    @property
    def span(self) -> Array:
        """The width of each variable's range, `(n_var,)`."""
        return jnp.asarray(self.upper) - self.lower

    def sample(self, key: Array, n: int) -> Array:
        """Uniform designs `(n, n_var)`."""
        u = Random(key).uniform((n, self.n_var))
        x = self.lower + u * self.span
        if any(self.integer):
            x = jnp.where(np.array(self.integer), jnp.floor(self.lower + u * (self.span + 1)), x)
        return self.clip(x)

    def clip(self, x: Array) -> Array:
        """Designs `(..., n_var)` moved to the nearest point within the bounds."""
        return clip_columns(x, self.lower, self.upper)

    def snap(self, rng: Random, x: Array) -> Array:
        """Designs `(n, n_var)` with integer variables rounded up or down at random.

        The nearer integer is the likelier. Rounding to the nearest would swallow every step
        below one half, and mutation could never flip a binary variable.
        """
        if not any(self.integer):
            return x
        below = jnp.floor(x)
        return jnp.where(np.array(self.integer), below + (rng.uniform(x.shape) < x - below), x)

    def unflatten(self, x: Any) -> Any:
        """Designs `(..., n_var)` in the structure of the bounds."""
        return self.layout.unflatten(x if hasattr(x, "shape") else np.asarray(x))

    def flatten(self, design: Any) -> Any:
        """One structured design as a vector `(n_var,)`."""
        return self.layout.flatten("the design", design)


def _layout(lower: Any, upper: Any, like: Any) -> Layout:
    candidates = [Layout.of(tree) for tree in ((lower, upper) if like is None else (like,))]
    layout = max(candidates, key=lambda candidate: (not candidate.is_scalar, candidate.size))
    if like is None and layout.is_scalar:
        raise ValueError(
            "scalar bounds do not say how many variables there are; "
            "give one bound per variable, as in lower=[0, 0], or an example design as like="
        )
    whole_number("the number of variables", layout.size, high=MAX_VARIABLES)
    if layout.size == 0:
        raise ValueError("the bounds are empty; a problem needs at least one variable")
    return layout


def _per_variable(name: str, flags: Any, layout: Layout) -> tuple[bool, ...]:
    is_flat = (
        type(flags) in (list, tuple) and len(jax.tree.leaves(flags)) == len(flags) == layout.size
    )
    flat = as_flags(name, flags if is_flat else layout.flatten(name, flags))
    assert isinstance(flat, tuple)
    return flat


def _count_choices(
    lower: Any, upper: Any, coded: tuple[bool, ...], layout: Layout
) -> tuple[int, ...]:
    if not any(coded):
        return (0,) * len(coded)
    if is_traced(lower):
        raise TypeError("with categorical variables the bounds set sizes, so they cannot be traced")
    counts = np.where(coded, upper - lower + 1, 0).astype(int)
    if counts.max() > MAX_CHOICES:
        raise ValueError(
            f"{layout.describe(int(counts.argmax()))} has {counts.max()} categories, and at most "
            f"{MAX_CHOICES} are allowed; if their order means something, make it an integer"
        )
    return tuple(map(int, counts))


def _checked_bounds(
    lower: np.ndarray, upper: np.ndarray, integer: tuple[bool, ...], layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    if lower.dtype.kind not in "biuf" or upper.dtype.kind not in "biuf":
        raise ValueError("lower and upper must hold numbers")
    lower, upper = lower.astype(float), upper.astype(float)
    info = np.finfo(float_dtype())
    with np.errstate(invalid="ignore", over="ignore"):
        reach = np.maximum(abs(lower), abs(upper))
        faults = {
            "bounds must be finite numbers": ~np.isfinite(reach),
            "lower must not exceed upper": lower > upper,
            f"that is too wide for {info.dtype}; rescale it": reach > float(info.max) / 16,
            "there is no integer between them": integer & (np.ceil(lower) > upper),
            f"{info.dtype} cannot hold such integers": integer & (reach > 2.0 ** (info.nmant + 1)),
        }
    for fault, at in faults.items():
        if at.any():
            i = int(at.argmax())
            raise ValueError(f"{layout.describe(i)} has bounds [{lower[i]}, {upper[i]}]: {fault}")
    return lower, upper
