"""The one dominance relation, with masks, constraints and failed evaluations.

A row dominates another if it violates the constraints less, or violates them equally (as
feasible rows do) and is no worse in any objective and better in one. A failed row (NaN) is
dominated by every other; a masked row takes no part.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.core.solutions import Solutions
from jaxmo.kernels.arrays import map_rows
from jaxmo.kernels.forms import by_platform
from jaxmo.kernels.native import materialize
from jaxmo.kernels.order import Keys, as_integers, comes_first, levels, precedes, row_numbers
from jaxmo.kernels.pairs import reduce_pairs
from jaxmo.pareto.sweep import Levels, sweep_front

_SWEEP_FROM = {1: 1000, 2: 1000, 3: 1500}  # rows from which a sweep beats comparing all pairs


class Points(NamedTuple):
    """Minimised objective vectors, one array per objective, made safe to compare.

    Failed and masked rows are not `valid`, and hold infinity in place of whatever they held.
    """

    columns: tuple[Array, ...]
    violation: Array | None
    valid: Array
    mask: Array

    @property
    def excess(self) -> Array:
        """The violation, also without constraints: 0 if feasible, and infinity if not valid."""
        return jnp.where(self.valid, 0.0, jnp.inf) if self.violation is None else self.violation

    @property
    def are_plain_pairs(self) -> bool:
        """Two objectives and no constraints: then one sort orders all fronts."""
        return len(self.columns) == 2 and self.violation is None

    def among(self, rows: Array) -> Self:
        """With all but some valid `rows` masked, for their objectives alone."""
        return type(self)(
            tuple(jnp.where(rows, c, jnp.inf) for c in self.columns), None, rows, rows
        )

    def stacked(self) -> Array:
        """The objectives `(n_obj, n)`."""
        return materialize(jnp.stack(materialize(self.columns)))

    @classmethod
    def of(cls, f: Array, mask: Array | None = None, violation: Array | None = None) -> Self:
        """From objectives `(..., n_obj)`, with an optional mask and violation `(...)`."""
        mask = jnp.ones(f.shape[:-1], bool) if mask is None else mask
        columns = materialize([f[..., k] for k in range(f.shape[-1])])
        checked = columns if violation is None else [*columns, violation]
        valid = functools.reduce(jnp.logical_and, (~jnp.isnan(c) for c in checked), mask)
        if violation is not None:
            violation = jnp.where(valid, jnp.maximum(violation, 0), jnp.inf)
        return cls(tuple(jnp.where(valid, c, jnp.inf) for c in columns), violation, valid, mask)


def points(solutions: Solutions) -> Points:
    """What dominance needs of `solutions`. Without constraints it does no work for them."""
    violation = solutions.violation if solutions.g.shape[-1] else None
    return Points.of(solutions.f, solutions.mask, violation)


def objective_keys(p: Points) -> Array:
    """Integers `(n_obj, n)` in the order of the objectives; failed and then masked rows last."""
    keys = as_integers(p.stacked())
    return jnp.where(p.valid, keys, jnp.iinfo(keys.dtype).max - 1 - p.mask.astype(keys.dtype))


def objective_levels(p: Points) -> Levels:
    """For each objective, how many rows `(n,)` come earlier by violation and then by its key.

    Plain Pareto dominance on these is the whole relation.
    """
    first = () if p.violation is None else (p.violation,)
    return tuple(map_rows(lambda key: levels(*first, key), objective_keys(p)))


def no_worse(a: Sequence[Array], b: Sequence[Array]) -> Array:
    """Whether `a` is at most `b` in every objective, elementwise."""
    return functools.reduce(jnp.logical_and, (p <= q for p, q in zip(a, b, strict=True)))


def comparable(p: Points) -> Points:
    """With integers in the order of its floats. Convert once, ahead of a kernel over all pairs."""
    columns, violation = jax.tree.map(as_integers, (p.columns, p.violation))
    return p._replace(columns=columns, violation=violation)


def _beats(a: Points, b: Points, on_tie: Array | bool) -> Array:
    """Dominance among valid rows, with `on_tie` as the answer for equal ones.

    Of two rows, one that is no worse is better exactly if it comes first lexicographically.
    """
    a, b, wins = comparable(a), comparable(b), jnp.asarray(on_tie)
    for p, q in zip(a.columns, b.columns, strict=True):
        wins = precedes(p, q, wins)
    if len(a.columns) > 1:
        wins &= no_worse(a.columns[:-1], b.columns[:-1])
    if a.violation is None or b.violation is None:
        return wins
    return precedes(a.violation, b.violation, wins)


def dominates(a: Points, b: Points) -> Array:
    """Whether each row of `a` dominates the matching row of `b`, with broadcasting."""
    return a.valid & b.mask & (~b.valid | _beats(a, b, False))


def covers(a: Points, b: Points) -> Array:
    """Whether each row of `a` dominates or equals the matching row of `b`."""
    return a.valid & b.mask & (~b.valid | _beats(a, b, True))


def unbeaten(p: Points, by: Points, order: tuple[Keys, Keys] = ((), ())) -> Array:
    """The valid rows of `p` that no row of `by` dominates.

    `order` gives the rows of `p` and of `by` integer keys; a row then also loses to an equal row
    with smaller ones.
    """
    # Invalid rows hold infinity, so they can only tie, and their keys lose every tie.
    keys = tuple(jnp.where(by.valid, key, jnp.iinfo(key.dtype).max) for key in order[1])

    def beats(row: tuple[Points, Keys], column: tuple[Points, Keys]) -> Array:
        on_tie = comes_first(row[1], column[1]) if keys else False
        return _beats(row[0], column[0], on_tie).astype(jnp.int32)

    rows, columns = (comparable(by), keys), (comparable(p), order[0])
    return p.valid & (reduce_pairs("sum", beats, rows, columns) == 0)


def nondominated(p: Points, *, distinct: bool = False, cost: Array | None = None) -> Array:
    """`(n,)`: the valid rows that no row dominates.

    With `distinct`, of equal rows only the first; with a `cost` `(n,)` too, the cheapest first.
    """
    costs = () if cost is None else (as_integers(jnp.where(p.valid, cost, jnp.inf)),)

    def in_pairs(p: Points, *costs: Array) -> Array:
        return unbeaten(p, p, ((*costs, row_numbers(p.mask)) if distinct else (),) * 2)

    def by_sweep(p: Points, *costs: Array) -> Array:
        preference = levels(*costs) if costs else None
        return p.valid & sweep_front(objective_levels(p), distinct=distinct, preference=preference)

    if not suits_sweep(p):
        return in_pairs(p, *costs)
    return by_platform(p, *costs, cpu=by_sweep, gpu=in_pairs)


def suits_sweep(p: Points) -> bool:
    """Whether a CPU finds the best front of these rows in n log n, instead of among all pairs."""
    return len(p.mask) >= _SWEEP_FROM.get(len(p.columns), math.inf)


def nondominated_by_group(p: Points, group: Array) -> Array:
    """`(n,)`: the distinct, valid rows that no row with the same `group` number dominates."""
    rows = comparable(p), group, jnp.arange(len(group), dtype=jnp.int32)

    def beats(a: tuple[Points, Array, Array], b: tuple[Points, Array, Array]) -> Array:
        return (a[0].valid & (a[1] == b[1]) & _beats(a[0], b[0], a[2] < b[2])).astype(jnp.int32)

    return p.valid & (reduce_pairs("sum", beats, rows, rows) == 0)


def count_dominators(p: Points) -> Array:
    """`(n,)`: how many rows dominate each row."""
    p = comparable(p)
    return reduce_pairs("sum", lambda a, b: dominates(a, b).astype(jnp.int32), p, p)


def front_of(solutions: Solutions) -> Solutions:
    """`solutions` with all but the distinct, non-dominated rows masked."""
    return solutions.replace(mask=nondominated(points(solutions), distinct=True))
