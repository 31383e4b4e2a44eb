"""The search space: a tree of variables, held as one row of bounded numbers."""

import itertools
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core import bounds, conditions
from jaxmo.core.checks import float_dtype, is_traced
from jaxmo.core.conditions import Condition
from jaxmo.core.example import paths_of
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.variables import Floats, Listed, Variable
from jaxmo.kernels.arrays import clip_columns
from jaxmo.kernels.random import Random

_FEWEST_STEPS, _FEW_STEPS = 32, 1000
_STEPS_A_SPAN = 10
_ABSENT = object()


class Space(Pytree):
    """The variables, held flat with the bounds `lower` and `upper`, each `(n_var,)`.

    Args:
        lower: the lower bounds: a sequence, an array or a pytree of them.
        upper: the upper bounds.
        variables: in place of bounds and flags, one variable such as `Real`, or a pytree of them.
        integer: one flag, or one per variable.
        categorical: the same, for integer codes whose order means nothing.
        like: an example design, whose structure scalar bounds then take. Without bounds the
            variables are any reals, and the search starts around it.
        scale: then the size of a first step; by default 0.3 of the typical value in each array.

    Examples:
        >>> mo.Space([0, 0], [1, 5], integer=[False, True]).n_var
        2
        >>> mo.Space(variables={"order": mo.Permutation(4), "speed": mo.Real(0, 1)}).n_var
        5
    """

    lower: Any
    upper: Any
    centre: Any  # without bounds, where the search starts, and
    scale: Any  # the size of its first steps
    treedef: Any = static()
    variables: tuple[Variable, ...] = static()  # the leaves of that tree, without their bounds
    conditions: tuple[Condition, ...] = static()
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
        scale: Any = None,
    ) -> None:
        options = {"lower": lower, "upper": upper, "like": like, "scale": scale}
        flags = {"integer": integer, "categorical": categorical}
        given = [name for name, value in options.items() if value is not None]
        given += [name for name, value in flags.items() if value is not False]
        if variables is not None:
            declared = bounds.of_variables(variables, given)
        elif like is not None and lower is None and upper is None:
            declared = bounds.of_example(like, scale, given)
        elif scale is not None:
            raise TypeError("scale is for like= without bounds; in a box, the ranges set the steps")
        else:
            declared = bounds.of_bounds(lower, upper, integer, categorical, like)
        self._set(treedef=declared.treedef, variables=declared.variables)
        self._set(centre=declared.centre, scale=declared.scale, conditions=declared.conditions)
        self._set(n_in_all=self.n_var)
        self._set(_is_reordered=bounds.is_reordered([variables, like, lower, upper]))
        xp = jnp if is_traced(declared.lower, declared.upper) else np
        if xp is np and self.centre is None:
            self._check_bounds(declared.lower, declared.upper)
        lower, upper = xp.asarray(declared.lower, float), xp.asarray(declared.upper, float)
        if (is_whole := self.integer).any():
            lower = xp.where(is_whole, xp.ceil(lower), lower)
            upper = xp.where(is_whole, xp.floor(upper), upper)
        self._set(lower=lower, upper=upper)

    @property
    def n_var(self) -> int:
        """The length of a design's row."""
        return sum(variable.size for variable in self.variables)

    @property
    def span(self) -> Array:
        """The width of each variable's range, `(n_var,)`. Without bounds, ten first steps."""
        if self.centre is not None:
            return _STEPS_A_SPAN * jnp.asarray(self.scale)
        return jnp.asarray(self.upper) - self.lower

    @property
    def start(self) -> Array:
        """`(n_var,)`: where each `span` begins."""
        return self.lower if self.centre is None else self.centre - self.span / 2

    @property
    def integer(self) -> np.ndarray:
        """`(n_var,)`: which columns hold whole numbers."""
        return self._per_column("is_whole", bool)

    @property
    def is_log(self) -> np.ndarray:
        """`(n_var,)`: which are searched in the logarithm."""
        return self._per_column("log", bool)

    @property
    def n_choices(self) -> np.ndarray:
        """`(n_var,)`: 0 unless their values have no order."""
        return self._per_column("n_choices", int)

    @property
    def is_discrete(self) -> bool:
        return not any(part.is_smooth for part, _ in self.parts())

    @property
    def is_real(self) -> np.ndarray:
        """`(n_var,)`: which can take any value between two others."""
        return self._per_column("is_smooth", bool)

    @property
    def needs_settling(self) -> bool:
        return bool(self.conditions) or any(part.needs_settling for part, _ in self.parts())

    def leaves(self) -> list[tuple[Variable, slice]]:
        """The variables as the function receives them, with their columns."""
        return _with_columns(self.variables)

    def parts(self) -> list[tuple[Variable, slice]]:
        """The same, cut into one kind each."""
        return _with_columns(part for variable in self.variables for part in variable.parts())

    def nameless(self) -> Self:
        """The same columns as one array, so that spaces that are alike share their programs."""
        runs = []
        for _, alike in itertools.groupby(self.parts(), _kind_of_run):
            parts = [part for part, _ in alike]
            runs.append(parts[0].nameless(sum(part.size for part in parts)))
        floats = Floats((self.n_var,), tuple(runs))
        return self.replace(treedef=jax.tree.structure(0), variables=(floats,))

    def leaf_names(self) -> list[str]:
        """From the structure's keys, as in "pump.gain"; "" for a lone array."""
        return [
            jax.tree_util.keystr(path, simple=True, separator=".")
            for path in paths_of(self.treedef)
        ]

    def require_one_order(self, option: str) -> None:
        """Refuses a flat list with an entry for each variable, if it could be in two orders."""
        if vars(self).get("_is_reordered"):
            raise bounds.two_orders(option)

    def describe(self, column: int) -> str:
        """A variable's name for a message."""
        places = zip(paths_of(self.treedef), self.leaves(), strict=True)
        path = next(path for path, (_, own) in places if column < own.stop)
        return f"variable {column}" + (f" (in {jax.tree_util.keystr(path)})" if path else "")

    def columns(self, family: str) -> list[np.ndarray]:
        """Those of the "numbers", the "choices" or the "bits", or of each of the "permutations"."""
        groups = _grouped(self.parts(), lambda part: part.family)
        return [columns for part, columns in groups if part.family == family]

    def sample(self, key: Array, n: int) -> Array:
        """Uniform designs `(n, n_var)`.

        Args:
            key: a JAX key.
            n: how many.
        """
        return self.at(Random(key).uniform((n, self.n_var)))

    def at(self, u: Any) -> Any:
        """Designs `(n, n_var)`, which are uniform if the numbers `u` in (0, 1) are."""
        return self.with_absent_fixed(self._at(u))

    def _at(self, u: Any) -> Any:
        xp = np if isinstance(u, np.ndarray) else jnp
        if self.centre is not None:
            return self.centre[None] + self.scale[None] * 12**0.5 * (u - 0.5)
        groups = _grouped(
            self.parts(), lambda part: (type(part).at, part.is_whole, part.log, part.step)
        )
        low, high = xp.asarray(self.lower)[None], xp.asarray(self.upper)[None]
        parts = [
            part.at(columns_of(u, own), columns_of(low, own), columns_of(high, own), xp)
            for part, own in groups
        ]
        x = assembled(parts, [own for _, own in groups], xp)
        return self._on_values(np.clip(x, self.lower, self.upper) if xp is np else self.clip(x))

    def settled(self, x: Any, rng: Random | None = None) -> Any:
        """Designs `(n, n_var)` with a value of each kind: the nearest, or with `rng` a near one."""
        if not self.needs_settling:
            return x
        return self.with_absent_fixed(self._on_values(x, rng and rng.uniform(x.shape)))

    def with_absent_fixed(self, x: Any) -> Any:
        """Variables that do not exist lie in the middle, so that they tell no designs apart."""
        if not self.conditions:
            return x
        xp: Any = np if isinstance(x, np.ndarray) and not is_traced(self) else jnp
        halves = np.linspace(0.5, 0.5 + 1e-9, self.n_var)[None]  # rising, for those that sort them
        middle = self._at(jnp.asarray(halves, float) if is_traced(self) else halves).astype(x.dtype)
        return xp.where(conditions.exist(self.conditions, x, xp), x, middle)

    def _on_values(self, x: Any, u: Any = None) -> Any:
        if not any(part.needs_settling for part, _ in self.parts()):
            return x
        xp: Any = np if isinstance(x, np.ndarray) else jnp
        groups = _grouped(self.parts(), lambda part: (part.needs_settling, part.step))
        u = xp.full(x.shape, 0.5, x.dtype) if u is None else u
        rows = x, xp.asarray(self.lower)[None], xp.asarray(self.upper)[None], u
        parts = []
        for part, own in groups:
            numbers, low, high, ties = (columns_of(each, own) for each in rows)
            parts.append(part.settled(numbers, low, high, ties, xp))
        return assembled(parts, [own for _, own in groups], xp)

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
        if not self.integer.any():
            return x
        below = jnp.floor(x)
        whole = jnp.where(rng.uniform(x.shape) < x - below, below + 1, below)
        return jnp.where(self.integer[None], whole, x)

    def rounded(self, rng: Random, x: Array) -> Array:
        """`snap`, for what varies each kind in its own way: only numbers need the random draws."""
        is_whole = self.integer
        if any(is_whole[columns].any() for columns in self.columns("numbers")):
            return self.snap(rng, x)
        return jnp.where(is_whole[None], jnp.floor(x + 0.5), x) if is_whole.any() else x

    def distances(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`(n,)`: the widest gap between each of the rows and one design, as a share of a range."""
        return self.gaps(rows, x).max(1)

    def gaps(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`(..., n_var)`: between designs that broadcast together, as shares of the ranges."""
        low, high = self.ranges_around(x)
        gaps = [
            part.gaps(rows[..., own], x[..., own], low[..., own], high[..., own])
            for part, own in self.parts()
        ]
        return np.concatenate(gaps, axis=-1)

    def ranges_around(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bounds, or without any, a `span` around that design."""
        if self.centre is None:
            return self.lower, self.upper
        return x - _STEPS_A_SPAN / 2 * self.scale, x + _STEPS_A_SPAN / 2 * self.scale

    def scaled(self, x: Array, columns: np.ndarray) -> Array:
        """Some columns of designs `(..., n_var)`, as logarithms where that is their scale."""
        part, is_log = columns_of(x, columns), self.is_log[columns]
        if not is_log.any():
            return part
        is_log = np.broadcast_to(is_log, part.shape)
        return jnp.where(is_log, jnp.log(jnp.where(is_log, part, 1)), part)

    def unscaled(self, part: Array, columns: np.ndarray) -> Array:
        """Undoes `scaled`, for a part `(n, k)`."""
        if not (is_log := self.is_log[None, columns]).any():
            return part
        plain = jnp.where(is_log, jnp.exp(jnp.where(is_log, part, 0)), part)
        return jnp.clip(plain, self.lower[None, columns], self.upper[None, columns])

    def subspace(self, columns: np.ndarray) -> Self:
        """The space of `scaled` columns."""
        lower, upper = self.scaled(self.lower, columns), self.scaled(self.upper, columns)
        is_whole = self.integer & ~self.is_log
        return self.as_floats(lower, upper, is_whole[columns], self.n_choices[columns])

    def as_floats(self, lower: Any, upper: Any, is_whole: Any, n_choices: Any) -> Self:
        """One array of other numbers, each `(k,)`, in the place of the variables."""
        floats = Floats.of((len(is_whole),), is_whole, n_choices)
        return self.replace(
            lower=lower,
            upper=upper,
            treedef=jax.tree.structure(0),
            variables=(floats,),
            conditions=(),
        )

    def unflatten(self, x: Any) -> Any:
        """Designs `(..., n_var)` in the structure, and with the values, that were declared.

        Args:
            x: rows `(..., n_var)`, as in `Solutions.x`.
        """
        if is_traced(x):
            return self.treedef.unflatten(self._for_jax(jnp.asarray(x)))
        stays = hasattr(x, "shape") and isinstance(self.variables[0], Floats)
        x = x if stays else np.asarray(x)
        values = [
            variable.to_python(x[..., own].reshape((*x.shape[:-1], *variable.shape)))
            for variable, own in self.leaves()
        ]
        if not self.conditions or x.ndim > 1:
            return self.treedef.unflatten(values)
        exists = conditions.exist(self.conditions, x)[[own.start for _, own in self.leaves()]]
        values = [value if does else _ABSENT for value, does in zip(values, exists, strict=True)]
        return conditions.without(self.treedef.unflatten(values), _ABSENT)

    def flatten(self, design: Any) -> Any:
        """A structured design as a row `(n_var,)`. It undoes `unflatten`.

        Args:
            design: in the structure, and with the values, that the function receives. With leading
                axes on every leaf it gives rows `(..., n_var)`.
        """
        try:
            values = self.values_in(design)
        except (ValueError, TypeError, LookupError):
            raise ValueError(
                f"a design must have the structure {self.treedef}, not {design!r}"
            ) from None
        is_jax = is_traced(design)
        parts: list[Any] = []
        for (variable, own), value in zip(self.leaves(), values, strict=True):
            try:
                if value is _ABSENT:
                    numbers = np.full(variable.shape, np.nan)
                else:
                    numbers = variable.from_jax(value) if is_jax else variable.from_python(value)
                n_leading = max(numbers.ndim - len(variable.shape), 0)
                batch = parts[0].shape[:-1] if parts else numbers.shape[:n_leading]
                if numbers.shape != (shape := batch + variable.shape):
                    raise ValueError(f"it has the shape {shape}, not {numbers.shape}")
            except (ValueError, TypeError) as error:
                raise ValueError(f"{self.describe(own.start)}: {error}") from None
            parts.append(numbers.reshape((*batch, variable.size)))
        x = (jnp if is_jax else np).concatenate(parts, -1)
        x = self.with_absent_fixed(x.reshape(-1, self.n_var)).reshape(x.shape)
        for value, (_, own) in zip(values, self.leaves(), strict=True):
            if value is _ABSENT and not is_jax and np.isnan(x[..., own]).any():
                raise ValueError(f"{self.describe(own.start)} exists in this design, so give it")
        return x

    def values_in(self, design: Any) -> list[Any]:
        """One for each variable. Those that do not exist may be left out, or be None."""
        if not self.conditions:
            return self.treedef.flatten_up_to(design)
        values = conditions.leaves_at(design, paths_of(self.treedef), _ABSENT)
        takes_none = (None in (variable.labels or ()) for variable in self.variables)
        return [
            _ABSENT if v is None and not does else v
            for v, does in zip(values, takes_none, strict=True)
        ]

    def fits(self, design: Any) -> bool:
        """Whether it is one design in the declared structure."""

        def is_value(variable: Variable, value: Any) -> bool:
            if value is _ABSENT or np.shape(value) == variable.shape:
                return True
            return (
                isinstance(variable, Listed)
                and not variable.shape
                and variable.values.index(value) >= 0
            )

        try:
            return all(map(is_value, self.variables, self.values_in(design)))
        except (ValueError, TypeError, LookupError):
            return False

    def has_valid_bounds(self) -> Array:
        """For traced ones, which were not checked."""
        if self.centre is not None:
            return (jnp.isfinite(self.centre) & jnp.isfinite(self.scale) & (self.scale >= 0)).all()
        faults = self._faults(jnp.asarray(self.lower), jnp.asarray(self.upper), jnp)
        return ~jnp.stack(list(faults.values())).any()

    def require_resolved(self) -> None:
        """Refuse a range that holds next to no numbers of this precision, and warn of few."""
        if is_traced(self) or self.centre is not None:
            return
        info, lower, upper = np.finfo(float_dtype()), np.asarray(self.lower), np.asarray(self.upper)
        step = np.maximum(np.maximum(abs(lower), abs(upper)) * float(info.eps), float(info.tiny))
        n_steps = np.where((lower == upper) | self.integer, np.inf, (upper - lower) / step)
        i = int(n_steps.argmin())
        if n_steps[i] < _FEW_STEPS:
            message = (
                f"{self.describe(i)} has bounds [{lower[i]}, {upper[i]}], too narrow for "
                f"{info.dtype}, whose steps there are about {step[i]:.1g}. Search its offset from "
                "the lower bound in other units, or fix it with equal bounds"
                + ", or set JAX_ENABLE_X64=1"
                * (info.bits == 32)
            )
            if n_steps[i] < _FEWEST_STEPS:
                raise ValueError(message)
            warnings.warn(message, stacklevel=1)

    def _for_jax(self, x: Array) -> list[Array]:
        """Like variables are converted together: hundreds of them then cost a slice each."""
        groups: dict[Any, list[int]] = {}
        for i, variable in enumerate(self.variables):
            groups.setdefault((type(variable), getattr(variable, "values", None)), []).append(i)
        leaves, converted = self.leaves(), {}
        for members in groups.values():
            columns = np.r_[tuple(leaves[i][1] for i in members)].astype(int)
            values = self.variables[members[0]].to_jax(columns_of(x, columns))
            alike = _with_columns(self.variables[i] for i in members)
            for i, (variable, own) in zip(members, alike, strict=True):
                converted[i] = values[..., own].reshape((*x.shape[:-1], *variable.shape))
        return [converted[i] for i in range(len(leaves))]

    def _per_column(self, attribute: str, dtype: type) -> np.ndarray:
        parts = [part for variable in self.variables for part in variable.parts()]
        values: np.ndarray = np.array([getattr(part, attribute) for part in parts], dtype)
        return np.repeat(values, [part.size for part in parts])

    def _check_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        if lower.dtype.kind not in "biuf" or upper.dtype.kind not in "biuf":
            raise ValueError("lower and upper must hold numbers")
        lower, upper = lower.astype(float), upper.astype(float)
        with np.errstate(invalid="ignore", over="ignore"):
            faults = self._faults(lower, upper, np)
        for fault, at in faults.items():
            if at.any():
                i = int(at.argmax())
                raise ValueError(f"{self.describe(i)} has bounds [{lower[i]}, {upper[i]}]: {fault}")

    def _faults(self, lower: Any, upper: Any, xp: Any) -> dict[str, Any]:
        """By what is wrong with them, the variables `(n_var,)` with such bounds."""
        info, is_whole, is_log = np.finfo(float_dtype()), self.integer, self.is_log
        reach = xp.maximum(abs(lower), abs(upper))
        return {
            "bounds must be finite numbers": ~xp.isfinite(reach),
            "lower must not exceed upper": lower > upper,
            f"that is too wide for {info.dtype}; rescale it": reach > float(info.max) / 16,
            "a log scale needs a positive lower bound": is_log & (lower <= 0),
            f"{info.dtype} has no logarithm of so small a bound": is_log & (lower < info.tiny),
            "there is no integer between them": is_whole & (xp.ceil(lower) > upper),
            f"{info.dtype} cannot hold such integers": is_whole & (reach > 2.0 * 2**info.nmant),
        }


def columns_of(x: Any, columns: np.ndarray) -> Any:
    """`x[..., columns]`, as a slice where they are neighbours."""
    if len(columns) and (np.diff(columns) == 1).all():
        return x[..., columns[0] : columns[-1] + 1]
    return x[..., columns]


def assembled(parts: Sequence[Any], columns: Sequence[np.ndarray], xp: Any = jnp) -> Any:
    """Designs from parts that hold each of their columns once."""
    return columns_of(xp.concatenate(parts, -1), np.argsort(np.concatenate(columns)))


def _with_columns(variables: Iterable[Variable]) -> list[tuple[Variable, slice]]:
    variables = list(variables)
    ends = itertools.accumulate((variable.size for variable in variables), initial=0)
    return list(zip(variables, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))


def _kind_of_run(placed: tuple[Variable, slice]) -> Hashable:
    part, own = placed
    return part.nameless(1) if part.is_elementwise else own.start


def _grouped(
    parts: list[tuple[Variable, slice]], kind: Callable[[Variable], Hashable]
) -> list[tuple[Variable, np.ndarray]]:
    """The first of each `kind` with the columns of all. One that is not elementwise stays alone."""
    groups: dict[Hashable, tuple[Variable, list[np.ndarray]]] = {}
    for part, own in parts:
        name = kind(part), None if part.is_elementwise else own.start
        groups.setdefault(name, (part, []))[1].append(np.arange(own.start, own.stop))
    return [(part, np.concatenate(columns)) for part, columns in groups.values()]
