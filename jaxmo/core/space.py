"""The search space: variables of any kind, held as one row of bounded numbers."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_VARIABLES, as_flags, float_dtype, is_traced, whole_number
from jaxmo.core.layout import Layout
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.variables import Variable
from jaxmo.kernels.arrays import clip_columns
from jaxmo.kernels.random import Random

MAX_CHOICES = 1000


class Space(Pytree):
    """The variables, held flat with the bounds `lower` and `upper`, each `(n_var,)`.

    Args:
        lower: the lower bounds: a sequence, an array or a pytree of them.
        upper: the upper bounds.
        variables: in place of bounds and flags, one variable such as `Real`, or a pytree of them.
        integer: one flag, or one per variable.
        categorical: the same, for integer codes whose order means nothing.
        like: an example design, whose structure scalar bounds then take.

    Examples:
        >>> mo.Space([0, 0], [1, 5], integer=[False, True]).n_var
        2
        >>> mo.Space(variables={"order": mo.Permutation(4), "speed": mo.Real(0, 1)}).n_var
        5
    """

    lower: Any
    upper: Any
    integer: tuple[bool, ...] = static()  # whatever holds whole numbers
    n_choices: tuple[int, ...] = static()  # 0 unless categorical
    layout: Layout = static()
    n_in_all: int = static()  # `n_var` of the whole, where this is a part of a space

    def __init__(
        self,
        lower: Any = None,
        upper: Any = None,
        *,
        variables: Any = None,
        integer: Any = False,
        categorical: Any = False,
        like: Any = None,
    ) -> None:
        if variables is None:
            layout = _layout(lower, upper, like)
            lower, upper = layout.flatten("lower", lower), layout.flatten("upper", upper)
        else:
            options = {"lower": lower, "upper": upper, "like": like}
            flags = {"integer": integer, "categorical": categorical}
            extra = [k for k, v in options.items() if v is not None] + [
                k for k, v in flags.items() if v is not False
            ]
            layout, lower, upper, integer, categorical = _declared(variables, extra)
        coded = _per_variable("categorical", categorical, layout)
        whole = tuple(map(operator.or_, _per_variable("integer", integer, layout), coded))
        self._set(integer=whole, layout=layout, n_in_all=layout.size)
        if is_traced(lower, upper):
            lower, upper = jnp.asarray(lower, float), jnp.asarray(upper, float)
        else:
            lower, upper = _checked_bounds(lower, upper, self)
        if any(whole):
            xp = jnp if is_traced(lower) else np
            lower = xp.where(np.array(whole), xp.ceil(lower), lower)
            upper = xp.where(np.array(whole), xp.floor(upper), upper)
        self._set(lower=lower, upper=upper, n_choices=_count_choices(lower, upper, coded, layout))

    @property
    def n_var(self) -> int:
        """The length of a design's row."""
        return self.layout.size

    @property
    def span(self) -> Array:
        """The width of each variable's range, `(n_var,)`."""
        return jnp.asarray(self.upper) - self.lower

    @property
    def is_log(self) -> np.ndarray:
        """`(n_var,)`: which variables are searched in the logarithm."""
        flags = np.zeros(self.n_var, bool)
        for form, span in self.layout.declared():
            flags[span.start : span.stop] = form.log
        return flags

    def columns(self, kind: str) -> list[np.ndarray]:
        """Those of the "numbers", the "choices" or the "bits", or of each of the "permutations"."""
        declared = self.layout.declared()
        orders = [np.array(span) for form, span in declared if form.kind == "permutation"]
        if kind == "permutations":
            return orders
        kinds = np.where(self.n_choices, "choices", "numbers")
        for form, span in declared:
            if form.kind in ("bits", "permutation"):
                kinds[span.start : span.stop] = form.kind
        return [np.flatnonzero(kinds == kind)] if kind in kinds else []

    def sample(self, key: Array, n: int) -> Array:
        """Uniform designs `(n, n_var)`.

        Args:
            key: a JAX key.
            n: how many.
        """
        return self.at(Random(key).uniform((n, self.n_var)))

    def at(self, u: Array) -> Array:
        """Designs `(n, n_var)`, which are uniform if the numbers `u` in (0, 1) are."""
        low, high, is_whole = self.lower[None], self.upper[None], np.array([self.integer])
        span = self.span[None] + is_whole.astype(u.dtype) if is_whole.any() else self.span[None]
        x = low + u * span
        if (is_log := self.is_log[None]).any():
            start, end = (
                jnp.log(jnp.where(is_log, a, 1)) for a in (low, high + is_whole.astype(u.dtype))
            )
            x = jnp.where(is_log, jnp.exp(start + u * (end - start)), x)
        x = jnp.where(is_whole, jnp.floor(x), x) if is_whole.any() else x
        for order in self.columns("permutations"):
            block = slice(order[0], order[-1] + 1)
            x = x.at[:, block].set(jnp.argsort(u[:, block]).astype(float))
        return self.clip(x)

    def clip(self, x: Array) -> Array:
        """Designs `(..., n_var)` moved to the nearest point within the bounds.

        Args:
            x: rows `(..., n_var)`.
        """
        return clip_columns(x, self.lower, self.upper)

    def snap(self, rng: Random, x: Array) -> Array:
        """Designs `(n, n_var)` with integer variables rounded up or down at random.

        The nearer integer is the likelier. Rounding to the nearest would swallow every step
        below one half, and mutation could never flip a binary variable.
        """
        if not any(self.integer):
            return x
        below = jnp.floor(x)
        whole = jnp.where(rng.uniform(x.shape) < x - below, below + 1, below)
        return jnp.where(np.array([self.integer]), whole, x)

    def rounded(self, rng: Random, x: Array) -> Array:
        """`snap`, for what varies each kind in its own way: only numbers need the random draws."""
        if any(np.array(self.integer)[columns].any() for columns in self.columns("numbers")):
            return self.snap(rng, x)
        return (
            jnp.where(np.array([self.integer]), jnp.floor(x + 0.5), x) if any(self.integer) else x
        )

    def unflatten(self, x: Any) -> Any:
        """Designs `(..., n_var)` in the structure, and with the values, that were declared.

        Args:
            x: rows `(..., n_var)`, as in `Solutions.x`.
        """
        return self.layout.unflatten(x if hasattr(x, "shape") else np.asarray(x))

    def flatten(self, design: Any) -> Any:
        """One structured design as a vector `(n_var,)`.

        Args:
            design: in the structure, and with the values, that the function receives.
        """
        return self.layout.flatten_design(design)


def _declared(variables: Any, extra: list[str]) -> tuple[Layout, Any, Any, list[bool], list[bool]]:
    """The layout; and for each column its bounds, and whether it is whole, and categorical."""
    leaves, treedef = jax.tree.flatten_with_path(variables)
    if not leaves:
        raise ValueError("variables is empty; a problem needs at least one variable")
    declared = []
    for path, variable in leaves:
        try:
            if not isinstance(variable, Variable):
                raise ValueError(f"{variable!r} is no variable; use Real, Choice and so on")
            if extra:
                raise ValueError(f"it has its own bounds and kind; leave out {' and '.join(extra)}")
            declared.append(variable.declared())
        except (ValueError, TypeError) as error:
            raise ValueError(f"variables{jax.tree_util.keystr(path)}: {error}") from None
    forms, *bounds = zip(*declared, strict=True)
    layout = Layout(treedef, tuple(form.shape for form in forms), forms)
    whole_number("the number of variables", layout.size, high=MAX_VARIABLES)
    xp = jnp if is_traced(bounds) else np

    def flat(values: Any) -> Any:
        pairs = zip(values, layout.shapes, strict=True)
        return xp.concatenate([xp.broadcast_to(xp.asarray(v), shape).ravel() for v, shape in pairs])

    kinds = np.repeat([form.kind for form in forms], list(map(len, layout.spans)))
    lower, upper = map(flat, bounds)
    return layout, lower, upper, (kinds != "real").tolist(), (kinds == "choice").tolist()


def _layout(lower: Any, upper: Any, like: Any) -> Layout:
    if (
        lower is None
        or upper is None
        or any(isinstance(v, Variable) for v in jax.tree.leaves(lower))
    ):
        raise TypeError("give lower= and upper= as numbers, or else variables=")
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
    if layout.forms:
        sizes = [len(f.catalogue.values) if f.catalogue else 0 for f in layout.forms]
        lower, upper = 1, np.repeat(sizes, list(map(len, layout.spans)))
    if is_traced(lower):
        raise TypeError("with categorical variables the bounds set sizes, so they cannot be traced")
    counts = np.where(coded, upper - lower + 1, 0).astype(int)
    if counts.max() > MAX_CHOICES:
        raise ValueError(
            f"{layout.describe(int(counts.argmax()))} has {counts.max()} categories, and at most "
            f"{MAX_CHOICES} are allowed; if their order means something, use an Ordinal"
        )
    return tuple(map(int, counts))


def _checked_bounds(
    lower: np.ndarray, upper: np.ndarray, space: Space
) -> tuple[np.ndarray, np.ndarray]:
    if lower.dtype.kind not in "biuf" or upper.dtype.kind not in "biuf":
        raise ValueError("lower and upper must hold numbers")
    lower, upper = lower.astype(float), upper.astype(float)
    info, integer, layout = np.finfo(float_dtype()), space.integer, space.layout
    with np.errstate(invalid="ignore", over="ignore"):
        reach = np.maximum(abs(lower), abs(upper))
        faults = {
            "bounds must be finite numbers": ~np.isfinite(reach),
            "lower must not exceed upper": lower > upper,
            f"that is too wide for {info.dtype}; rescale it": reach > float(info.max) / 16,
            "a log scale needs a positive lower bound": space.is_log & (lower <= 0),
            f"{info.dtype} has no logarithm of so small a bound": space.is_log
            & (lower < info.tiny),
            "there is no integer between them": integer & (np.ceil(lower) > upper),
            f"{info.dtype} cannot hold such integers": integer & (reach > 2.0 ** (info.nmant + 1)),
        }
    for fault, at in faults.items():
        if at.any():
            i = int(at.argmax())
            raise ValueError(f"{layout.describe(i)} has bounds [{lower[i]}, {upper[i]}]: {fault}")
    return lower, upper
