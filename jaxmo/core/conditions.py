"""Variables that exist only under some values of another."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmo.core.checks import unknown
from jaxmo.core.variables import Listed, Variable


class Condition(NamedTuple):
    """The columns from `start` to `stop` exist where the `parent` does, with one of the `codes`."""

    start: int
    stop: int
    parent: int
    codes: tuple[int, ...]


def of_variables(
    paths: Sequence[Any], variables: Sequence[Variable], whens: Sequence[Any]
) -> tuple[Condition, ...]:
    """From each variable's `when`. A parent's own conditions come first."""
    places = {_name(path): i for i, path in enumerate(paths)}
    ends = np.cumsum([0, *(variable.size for variable in variables)]).tolist()
    parents: dict[int, dict[int, tuple[int, ...]]] = {}
    for i, (path, when) in enumerate(zip(paths, whens, strict=True)):
        try:
            if when is not None:
                parents[i] = dict(_parents(path, when, places, variables))
        except ValueError as error:
            raise ValueError(f"variables{jax.tree_util.keystr(path)}: {error}") from None
    try:
        order = list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        circle = " and ".join(_name(paths[i]) for i in error.args[1][1:])
        raise ValueError(f"the conditions of {circle} go in a circle; drop one") from None
    return tuple(
        Condition(ends[i], ends[i + 1], ends[parent], codes)
        for i in order
        for parent, codes in parents.get(i, {}).items()
    )


def exist(conditions: Sequence[Condition], x: Any, xp: Any = np) -> Any:
    """`(..., n_var)`: which numbers of those designs do."""
    does, columns = xp.ones(x.shape, bool), np.arange(x.shape[-1])
    for start, stop, parent, codes in conditions:
        holds = does[..., parent] & xp.isin(x[..., parent], np.array(codes, x.dtype))
        does &= holds[..., None] | np.broadcast_to((columns < start) | (columns >= stop), x.shape)
    return does


def without(tree: Any, absent: Any) -> Any:
    """Its dicts lack the leaves that are `absent`, which elsewhere are None."""
    if isinstance(tree, dict):
        return {key: without(part, absent) for key, part in tree.items() if part is not absent}
    if isinstance(tree, list | tuple):
        return jax.tree.map(
            lambda part: without(part, absent), tree, is_leaf=lambda n: n is not tree
        )
    return None if tree is absent else tree


def leaves_at(tree: Any, paths: Sequence[Any], absent: Any) -> list[Any]:
    """Undoes `without`, but for a None that is a value."""

    def leaf(node: Any, path: Any) -> Any:
        for key in path:
            if isinstance(node, Mapping) and key.key not in node:
                return absent
            is_attribute = isinstance(key, jax.tree_util.GetAttrKey)
            node = (
                getattr(node, key.name)
                if is_attribute
                else node[getattr(key, "key", getattr(key, "idx", None))]
            )
        return node

    return [leaf(tree, path) for path in paths]


def _parents(path: Any, when: Any, places: dict[str, int], variables: Sequence[Variable]) -> Any:
    if not isinstance(when, Mapping):
        raise ValueError(f'when takes a dict such as {{"kind": "svm"}}, not {when!r}')
    for name, values in when.items():
        # Its sibling, or else the nearest further out.
        names = (
            ".".join(filter(None, [_name(path[:n]), str(name)])) for n in range(len(path))[::-1]
        )
        if (i := next((places[each] for each in names if each in places), None)) is None:
            raise ValueError(unknown("variable in when:", str(name), places))
        if not isinstance(parent := variables[i], Listed) or parent.shape:
            raise ValueError(f"when names {name!r}, which must be a single Choice or Ordinal")
        is_several = isinstance(values, list | tuple | set | range) and not any(
            type(own) is type(values) and own == values for own in parent.values
        )
        if not (codes := sorted(map(parent.values.index, values if is_several else [values]))):
            raise ValueError(f"when lists no value of {name!r}, so it would never exist")
        yield i, tuple(codes)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")
