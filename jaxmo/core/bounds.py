"""From what a user declares, variables or bounds with flags, to variables and flat bounds."""

import collections
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmo.core import conditions
from jaxmo.core.checks import MAX_VARIABLES, as_flags, is_traced, whole_number
from jaxmo.core.conditions import Condition
from jaxmo.core.example import Structure, first_steps, is_float_array
from jaxmo.core.restricted import Stepped
from jaxmo.core.variables import Choice, Floats, Real, Variable


class Declared(NamedTuple):
    treedef: Any
    variables: tuple[Variable, ...]
    lower: Any
    upper: Any
    centre: Any = None
    scale: Any = None
    conditions: tuple[Condition, ...] = ()


def of_variables(tree: Any, unwanted: list[str]) -> Declared:
    """`unwanted` names the options that were given beside them."""
    leaves, treedef = jax.tree.flatten_with_path(tree)
    if not leaves:
        raise ValueError("variables is empty; a problem needs at least one variable")
    declared = []
    for path, variable in leaves:
        try:
            if not isinstance(variable, Variable):
                raise ValueError(f"{variable!r} is no variable; use Real, Choice and so on")
            if unwanted:
                names = " and ".join(unwanted)
                raise ValueError(f"it has its own bounds and kind; leave out {names}")
            declared.append(
                (variable if variable.step is None else Stepped.of(variable)).declared()
            )
        except (ValueError, TypeError) as error:
            raise ValueError(f"variables{jax.tree_util.keystr(path)}: {error}") from None
    variables, lows, highs = zip(*declared, strict=True)
    shapes = [variable.shape for variable in variables]
    _check_size(shapes)
    paths, whens = zip(*((path, variable.when) for path, variable in leaves), strict=True)
    found = conditions.of_variables(paths, variables, whens)
    return Declared(
        treedef, variables, _joined(lows, shapes), _joined(highs, shapes), conditions=found
    )


def of_bounds(lower: Any, upper: Any, integer: Any, categorical: Any, like: Any) -> Declared:
    is_variable = any(isinstance(leaf, Variable) for leaf in jax.tree.leaves(lower))
    if lower is None or upper is None or is_variable:
        raise TypeError("give lower= and upper= as numbers, or else variables=, or like= alone")
    treedef, shapes = _structure(lower, upper, like)
    has_two_orders = is_reordered([like, lower, upper])
    lower = _per_number("lower", lower, treedef, shapes)
    upper = _per_number("upper", upper, treedef, shapes)
    is_coded = _flags("categorical", categorical, treedef, shapes, has_two_orders)
    is_whole = _flags("integer", integer, treedef, shapes, has_two_orders)
    n_choices = _count_codes(lower, upper, is_coded)
    ends = np.cumsum([math.prod(shape) for shape in shapes])[:-1]
    parts = map(Floats.of, shapes, np.split(is_whole | is_coded, ends), np.split(n_choices, ends))
    return Declared(treedef, tuple(parts), lower, upper)


def of_example(like: Any, scale: Any, given: list[str]) -> Declared:
    """Reals without bounds. `given` names the options that came."""
    if flags := [name for name in given if name in ("integer", "categorical")]:
        raise TypeError(f"{flags[0]} needs bounds; give lower= and upper=, or else variables=")
    like = _with_written_floats(like)
    treedef = Structure.of(like, is_float_array)
    xp = jnp if is_traced(like, scale) else np
    arrays = [xp.asarray(leaf, float) for leaf in treedef.flatten_up_to(like)]
    shapes = [array.shape for array in arrays]
    if _check_size(shapes) == 0:
        raise ValueError(
            "like holds no float arrays, so there is nothing to search; write 0.0 for 0"
        )
    centre = _joined(arrays, shapes)
    if xp is np and not np.isfinite(centre).all():
        raise ValueError(
            f"like must be finite, but its number {np.isfinite(centre).argmin()} is not"
        )
    if scale is None:
        scale = _joined(first_steps(arrays, xp), shapes)
    else:
        scale = _per_number("scale", scale, treedef, shapes).astype(float)
    if xp is np and not (np.isfinite(scale).all() and scale.min() >= 0 and scale.any()):
        raise ValueError("scale must be finite and positive, or 0 for the parts that are to stay")
    parts = (Floats(shape, (Real(None, None, shape=(math.prod(shape),)),)) for shape in shapes)
    reach = np.full(len(centre), np.inf)
    return Declared(treedef, tuple(parts), -reach, reach, centre, scale)


def _with_written_floats(tree: Any) -> Any:
    """Python floats as arrays, but for those within an object: they are its settings."""
    is_list = _is_number_list(tree) and all(type(n) in (int, float) for n in jax.tree.leaves(tree))
    if type(tree) is float or (is_list and float in map(type, jax.tree.leaves(tree))):
        return np.asarray(tree, float)
    if not isinstance(tree, dict | list | tuple):
        return tree
    return jax.tree.map(_with_written_floats, tree, is_leaf=lambda node: node is not tree)


def is_reordered(tree: Any) -> bool:
    """Whether it has a dict that is not written in the order of its columns, by sorted keys."""

    def is_unsorted(node: Any) -> bool:
        return type(node) in (dict, collections.defaultdict) and list(node) != sorted(node)

    return any(map(is_unsorted, jax.tree.leaves(tree, is_leaf=is_unsorted)))


def two_orders(option: str) -> ValueError:
    return ValueError(
        f"{option} is a list, which could follow the variables' dict in its written order or in "
        f"its sorted one. Give {option} as a dict with the same keys"
    )


def _structure(lower: Any, upper: Any, like: Any) -> tuple[Any, list[tuple[int, ...]]]:
    """That of `like`, or of the more detailed bound."""

    def is_scalar(tree: Any) -> bool:
        return getattr(tree, "shape", None) == ()

    def detail(tree: Any) -> tuple[bool, int]:
        return not is_scalar(tree), sum(map(np.size, jax.tree.leaves(tree)))

    template = max(map(_to_arrays, (lower, upper) if like is None else (like,)), key=detail)
    if like is None and is_scalar(template):
        raise ValueError(
            "scalar bounds do not say how many variables there are; "
            "give one bound per variable, as in lower=[0, 0], or an example design as like="
        )
    treedef = Structure.of(template, _is_numeric)
    shapes = [leaf.shape for leaf in treedef.flatten_up_to(template)]
    if _check_size(shapes) == 0:
        raise ValueError("the bounds are empty; a problem needs at least one variable")
    return treedef, shapes


def _check_size(shapes: list[tuple[int, ...]]) -> int:
    return whole_number("the number of variables", sum(map(math.prod, shapes)), high=MAX_VARIABLES)


def _per_number(name: str, tree: Any, treedef: Any, shapes: list[tuple[int, ...]]) -> Any:
    """`(n_var,)`. A scalar stands for all that is below it."""
    tree = _to_arrays(tree)
    try:
        whole = jax.tree.broadcast(tree, treedef.unflatten(range(len(shapes))))
        leaves = treedef.flatten_up_to(whole)
    except ValueError:
        raise ValueError(
            f"{name} has the structure {jax.tree.structure(tree)}, "
            f"but designs have {treedef}; make them alike"
        ) from None
    start = 0
    for leaf, shape in zip(leaves, shapes, strict=True):
        if leaf.shape not in ((), shape):
            unmatched = start + min(leaf.size, math.prod(shape))
            raise ValueError(
                f"{name} has shape {leaf.shape} where designs have {shape}, so variable "
                f"{unmatched} is unmatched; give one value per variable"
            )
        start += math.prod(shape)
    return _joined(leaves, shapes)


def _flags(
    name: str, flags: Any, treedef: Any, shapes: list[tuple[int, ...]], has_two_orders: bool
) -> np.ndarray:
    n_var = sum(map(math.prod, shapes))
    if isinstance(flags, bool):
        return np.full(n_var, flags)
    is_flat = type(flags) in (list, tuple) and len(jax.tree.leaves(flags)) == len(flags) == n_var
    if is_flat and has_two_orders and np.any(flags) != np.all(flags):
        raise two_orders(name)
    return np.array(as_flags(name, flags if is_flat else _per_number(name, flags, treedef, shapes)))


def _count_codes(lower: Any, upper: Any, is_coded: np.ndarray) -> np.ndarray:
    if not is_coded.any():
        return np.zeros(len(is_coded), int)
    if is_traced(lower, upper):
        raise TypeError("with categorical variables the bounds set sizes, so they cannot be traced")
    counts = np.where(is_coded, np.nan_to_num(np.floor(upper) - np.ceil(lower) + 1, posinf=0), 0)
    if counts.max() > Choice.max_values:
        raise ValueError(
            f"variable {counts.argmax()} has {counts.max():.0f} categories, and at most "
            f"{Choice.max_values} are allowed; if their order means something, use an Ordinal"
        )
    return counts.clip(0).astype(int)


def _joined(values: Any, shapes: list[tuple[int, ...]]) -> Any:
    xp = jnp if is_traced(values) else np
    pairs = zip(values, shapes, strict=True)
    return xp.concatenate([xp.broadcast_to(xp.asarray(v), shape).ravel() for v, shape in pairs])


def _to_arrays(tree: Any) -> Any:
    def convert(leaf: Any) -> Any:
        return leaf if callable(leaf) else (jnp if is_traced(leaf) else np).asarray(leaf)

    return jax.tree.map(convert, tree, is_leaf=_is_number_list)


def _is_numeric(leaf: Any) -> bool:
    return not callable(leaf)


def _is_number_list(node: Any) -> bool:
    """Whether a (nested) list stands for one array rather than for a pytree of arrays."""
    return type(node) in (list, tuple) and all(
        _is_number_list(item)
        or (jax.tree_util.all_leaves([item]) and not callable(item) and np.ndim(item) == 0)
        for item in node
    )
