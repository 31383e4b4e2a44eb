"""The end of a run on a noisy function: its best designs are evaluated afresh, and averaged.

The values by which a design was chosen are too good on average, so none of them enters its mean.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.labels import Labels
from jaxmo.core.objective import Objective
from jaxmo.core.result import Result
from jaxmo.core.solutions import Solutions, relabel
from jaxmo.core.values import Constraints, Values
from jaxmo.kernels.arrays import concatenate, map_groups, select, take
from jaxmo.kernels.compiling import Staged
from jaxmo.kernels.native import put, repeat
from jaxmo.kernels.order import levels, row_numbers
from jaxmo.pareto.archive import empty
from jaxmo.pareto.dominance import count_dominators, points
from jaxmo.pareto.scaling import coordinates
from jaxmo.run.steps import blank, blank_masked, finished_front

SEARCH_SHARE = 0.8  # of a time limit, and at the least of a budget
_FEWEST_DRAWS, _DRAWS_A_ROOT = 8, 20
_GROUP = 4  # designs of a JAX function that are evaluated together


class Means(NamedTuple):
    """Of the draws that did not fail, for designs along the leading axes."""

    n_draws: Array
    mean: Array  # (..., n_obj + n_con), as the function returns them
    scatter: Array  # the root of the summed squared gaps, which stays finite where that would not

    @classmethod
    def of(cls, n: int, width: int) -> "Means":
        return cls(jnp.zeros(n), jnp.zeros((n, width)), jnp.zeros((n, width)))

    def with_draw(self, values: Array) -> "Means":
        """One for each design, by Welford's update."""
        count = self.n_draws + 1
        gap = jnp.where(jnp.isinf(self.mean), 0, values - self.mean)
        scatter = jnp.hypot(self.scatter, gap * jnp.sqrt(self.n_draws / count)[:, None])
        new = Means(count, self.mean + gap / count[:, None], scatter)
        return select(~jnp.isnan(values).any(1), new, self)

    def solutions(
        self, x: Array, n_obj: int, constraints: Constraints, labels: Labels
    ) -> Solutions:
        count = self.n_draws[:, None]
        f, g = jnp.split(jnp.where(count > 0, self.mean, jnp.nan), [n_obj], 1)
        f_error, g_error = jnp.split(self.scatter / jnp.sqrt(count * (count - 1)), [n_obj], 1)
        found = constraints.solutions(Values(x, f, g), labels)
        return found.replace(f_error=f_error, g_error=g_error)


@Staged
def means_of(draws: Array) -> Means:
    """Of values `(n_repeats, n, n_obj + n_con)`, in which NaN marks a failed or missing draw."""
    start = Means.of(*draws.shape[1:])
    return lax.scan(lambda means, values: (means.with_draw(values), None), start, draws)[0]


def search_budget(max_evals: Any, n_first: int) -> Any:
    """What is left for the search."""
    xp = jnp if isinstance(max_evals, Array) else np
    return xp.maximum(max_evals - _share_of(max_evals), xp.minimum(n_first, max_evals))


def n_draws(n_evals: Any, max_evals: Any, has_stopped: Any) -> Any:
    """The rest of the budget; or after an early stop, the usual share of what was spent."""
    xp = jnp if isinstance(n_evals, Array) else np
    n_left = max_evals - n_evals
    return xp.where(has_stopped, xp.minimum(n_left, _share_of(n_evals)), n_left)


def _share_of(n_evals: Any) -> Any:
    xp = jnp if isinstance(n_evals, Array) else np
    root = xp.sqrt(xp.asarray(n_evals, np.float32)).astype(np.int32)
    return xp.maximum(xp.minimum(n_evals // 5, _DRAWS_A_ROOT * root), _FEWEST_DRAWS)


@Staged
def finalists(front: Solutions, population: Solutions, n_draws: Array) -> tuple[Array, Array]:
    """Designs `(len(front), n_var)` of which the first so many deserve those draws.

    They are spread over the front. If that is small, the next best join, as luck has made it so.
    """
    pool = relabel(concatenate(*(rows.replace(aux=None) for rows in (front, population))))
    p = points(pool)
    place, n_better = coordinates(p, row_numbers(p.mask) < len(front)), count_dominators(p)
    most = jnp.maximum(n_draws // 10, jnp.minimum(n_draws // 2, 10))
    fewest = jnp.sqrt(n_draws.astype(float)).astype(jnp.int32) // 2
    n = jnp.clip(front.mask.sum(dtype=jnp.int32), fewest, jnp.minimum(most, len(front)))
    n_ahead = levels(n_better)
    level = jnp.where((n_better > 0) & (n_ahead < 3 * n), 1, n_better)

    def with_next(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, gaps, n_found = carry
        is_open = p.valid & (gaps > 0)
        is_next = is_open & (level == jnp.where(is_open, level, len(pool)).min())
        row = jnp.where(is_next, gaps, -1).argmax().astype(jnp.int32)
        gaps = jnp.minimum(gaps, ((place - place[:, row, None]) ** 2).sum(0))
        return put(rows, i, row), gaps, n_found + is_open.any().astype(jnp.int32)

    start = jnp.zeros(len(front), jnp.int32), jnp.full(len(pool), jnp.inf), jnp.int32(0)
    rows, _, n_found = repeat(n, with_next, start)
    return take(pool.x, rows), n_found


def with_errors(result: Result) -> Result:
    """Unknown ones: the structure of a result that has been averaged."""

    def unknown(rows: Solutions) -> Solutions:
        return rows.replace(f_error=blank(rows.f), g_error=blank(rows.g))

    return result.replace(front=unknown(result.front), population=unknown(result.population))


def without_errors(result: Result) -> Result:
    """As `record` and `target` expect it."""
    shown = {"front": result.front, "population": result.population}
    return result.replace(
        **{k: rows.replace(f_error=None, g_error=None) for k, rows in shown.items()}
    )


@Staged
def with_means(result: Result, means: Solutions) -> Result:
    """With their front. If none is feasible they take the population's place, to show why."""
    result = with_errors(result)
    front = finished_front(relabel(means), means.labels)
    padded = concatenate(means, empty(means, len(result.population)))
    rows = blank_masked(jax.tree.map(lambda leaf: leaf[: len(result.population)], padded))
    population = select(front.mask.any(), result.population, rows)
    return select(means.mask.any(), result.replace(front=front, population=population), result)


def averaged(
    result: Result, objective: Objective, constraints: Constraints, key: Array, n_draws: Array
) -> Result:
    """A run's result after at most so many draws of a JAX function."""
    x, n = finalists(result.front, result.population, n_draws)
    # Whole groups are paid for, so the first designs come again to fill the last.
    n_paid = _GROUP * jnp.minimum(-(-n // _GROUP), n_draws // (2 * _GROUP))
    n_repeats = n_draws // jnp.maximum(n_paid, 1)
    rows = jnp.arange(len(x) + -len(x) % _GROUP, dtype=jnp.int32)
    given = take(x, rows % jnp.maximum(n, 1)), rows < n_paid, key, n_repeats
    means, n_failed = drawn(objective, constraints, result.front.labels, *given)
    means = means.replace(mask=means.mask & (rows < n))
    result = result.replace(
        n_evals=result.n_evals + n_paid * n_repeats, n_failed=result.n_failed + n_failed
    )
    return with_means(result, jax.tree.map(lambda leaf: leaf[: len(x)], means))


@functools.partial(Staged, static=(2,), native=False)
def drawn(
    objective: Objective,
    constraints: Constraints,
    labels: Labels,
    x: Array,
    mask: Array,
    key: Array,
    n_repeats: Array,
) -> tuple[Solutions, Array]:
    """The means of the designs `(n, n_var)` that `mask` marks, and how many draws failed.

    All designs get the same keys, which no search uses.
    """
    key, like = jax.random.fold_in(key, np.uint32(2**32 - 1)), objective.shapes

    def of_group(group: tuple[Array, Array]) -> tuple[Values, Means]:
        own = select(group[1], group[0], group[0][group[1].argmax()][None])

        def with_draw(i: Array, so_far: tuple[Values, Means]) -> tuple[Values, Means]:
            values = objective.on_keys(own, jax.random.key_data(jax.random.fold_in(key, i)))
            return values, so_far[1].with_draw(jnp.hstack([values.f, values.g]))

        values = jax.tree.map(lambda a: jnp.zeros((_GROUP, *a.shape), a.dtype), like)
        start = values, Means.of(_GROUP, like.f.size + like.g.size)
        return repeat(jnp.where(group[1].any(), n_repeats, 0), with_draw, start)

    values, means = map_groups(of_group, (x, mask), _GROUP)
    n_failed = jnp.where(mask, n_repeats - means.n_draws.astype(jnp.int32), 0).sum(dtype=jnp.int32)
    rows = means.solutions(values.x, like.f.size, constraints, labels)
    return rows.replace(aux=values.aux, mask=mask), n_failed
