"""Bayesian optimisation by the logarithm of the expected hypervolume improvement.

M. Emmerich, K. Giannakoglou and B. Naujoks, "Single- and multiobjective evolutionary optimization
assisted by Gaussian random field metamodels", IEEE Trans. on Evolutionary Computation 10(4), 2006.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.algorithm import Algorithm
from jaxmo.core.pytree import Pytree, static
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import concatenate, take
from jaxmo.kernels.native import in_turn_on_cpu
from jaxmo.kernels.random import Random
from jaxmo.pareto.archive import empty, update_crowding_archive
from jaxmo.pareto.dominance import objective_levels, points
from jaxmo.pareto.ranking import ranks
from jaxmo.surrogates import acquisition, gaussian_process
from jaxmo.surrogates.scales import features, owners

MAX_VARIABLES, MAX_FEATURES, MAX_OUTPUTS, MAX_ROWS = 100, 300, 100, 1000


class BayesOptState(Pytree):
    key: Array
    space: Space
    data: Solutions  # the most useful first
    archive: Solutions
    shapes: Array  # of each output's model, as last fitted
    n_told: Array
    n_fitted: Array  # `n_told` when the models were last fitted from the start
    running: Array  # designs that await their values,
    n_running: Array  # of which so many rows are used


class BayesOpt(Algorithm):
    """For costly functions: models each output, and tries the design that promises most.

    Gaussian processes learn every objective and constraint, their skew and noise, and where the
    function fails. It takes up to 100 variables of any kind but permutations.

    Args:
        n_initial: the first designs, a Latin hypercube; by default n_var + 4, and at most 20.
        batch_size: designs a step. Each is chosen as if the earlier ones had come out as expected.
        capacity: the rows that the models learn from; past it, the most useful stay. It grows to
            hold `evaluated=`, up to 1,000 rows. Time grows as its square.
        archive_size: the most designs in the front.

    Examples:
        >>> pipe = mo.Problem.from_host(lambda x: [x[0], 1 / x[0]], lower=[1], upper=4, n_obj=2)
        >>> int(mo.optimize(pipe, mo.BayesOpt(), key=0, max_evals=12).front.mask.sum())
        12
    """

    takes_every_kind = takes_any_order = takes_any_number = works_in_ask = takes_repair = True
    usual_evals = 60

    n_initial: int | None = static(None, low=1, high=MAX_ROWS)
    batch_size: int = static(1, low=1, high=MAX_ROWS // 2)
    capacity: int = static(128, low=8, high=MAX_ROWS)
    archive_size: int = static(500, low=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if 2 * self.batch_size > self.capacity:
            raise ValueError(f"a batch of {self.batch_size} needs a capacity of twice that")

    @staticmethod
    def objection(space: Space, n_outputs: int = 0) -> str | None:
        """What it cannot take, if anything."""
        if space.centre is not None:
            return "variables without bounds"
        if orders := space.columns("permutations"):
            return f"the permutation at {space.describe(orders[0][0])}"
        sizes = {
            "variables": (space.n_var, MAX_VARIABLES),
            "variables and values of choices": (len(owners(space)), MAX_FEATURES),
            "objectives and constraints": (n_outputs, MAX_OUTPUTS),
        }
        excess = (f"{n} {name} (at most {most})" for name, (n, most) in sizes.items() if n > most)
        return next(excess, None)

    def n_first(self, space: Space) -> int:
        return self.n_initial or min(space.n_var + 4, 20)

    def sample(self, key: Array, space: Space) -> Array:
        self._require_suitable(space)
        rng, shape = Random(key), (self.n_first(space), space.n_var)
        strata = jnp.argsort(rng.uniform(shape), 0).astype(float)
        return space.at((strata + rng.uniform(shape)) / shape[0])

    def init(self, key: Array, space: Space, first: Solutions) -> BayesOptState:
        n_outputs = first.f.shape[1] + first.g.shape[1]
        self._require_suitable(space, n_outputs)
        size = max(self.capacity, min(len(first) + self.capacity // 2, MAX_ROWS))
        state = BayesOptState(
            key=key,
            space=space,
            data=empty(first, size),
            archive=empty(first, self.archive_size),
            shapes=jnp.tile(gaussian_process.prior(space)[0][None], (n_outputs + 1, 1)),
            n_told=jnp.int32(0),
            n_fitted=jnp.int32(0),
            running=jnp.zeros((self.capacity // 2, space.n_var)),
            n_running=jnp.int32(0),
        )
        return self.tell(state, jax.tree.map(lambda leaf: leaf[: 4 * MAX_ROWS], first))

    def expect(self, state: BayesOptState, running: Any) -> BayesOptState:
        rows = np.resize(running, state.running.shape).astype(state.running.dtype)
        return state.replace(running=rows, n_running=np.int32(min(len(running), len(rows))))

    def ask(
        self, state: BayesOptState, progress: Array, repair: Any = None
    ) -> tuple[Array, BayesOptState]:
        with jax.default_matmul_precision("highest"):
            return in_turn_on_cpu(BayesOpt._ask)(self, state, repair)

    def _ask(self, state: BayesOptState, repair: Any) -> tuple[Array, BayesOptState]:
        repair = repair or (lambda x: x)
        rng, space, size = Random(state.key), state.space, len(state.data)
        # Designs without values take the last rows, in the place of the least useful.
        n_waiting = jnp.minimum(state.n_running, size // 2 - self.batch_size)
        from_end = size - 1 - jnp.arange(size, dtype=jnp.int32)
        data = state.data.replace(mask=state.data.mask & (from_end >= n_waiting + self.batch_size))
        x = jnp.where(data.mask[:, None], data.x, space.lower[None])
        x = jnp.where(
            (from_end < n_waiting)[:, None], state.running.take(from_end, 0, mode="clip"), x
        )

        starts_anew = state.n_told * 5 > state.n_fitted * 6
        models = acquisition.fitted(space, state.shapes, data.replace(x=x), starts_anew)

        def pick(x: Array, turn: tuple[Array, Array]) -> tuple[Array, Array]:
            is_waiting = from_end < n_waiting + turn[1]
            design = acquisition.most_promising(
                turn[0], space, models, data.replace(x=x), is_waiting, repair
            )
            return x.at[size - 1 - n_waiting - turn[1]].set(repair(design[None])[0]), design

        turns = rng.keys(self.batch_size), jnp.arange(self.batch_size, dtype=jnp.int32)
        designs = lax.scan(pick, x, turns)[1]
        return designs, state.replace(
            key=rng.next_key(),
            shapes=models.shape,
            n_fitted=jnp.where(starts_anew, state.n_told, state.n_fitted),
            n_running=jnp.int32(0),
        )

    def tell(self, state: BayesOptState, evaluated: Solutions) -> BayesOptState:
        pool = concatenate(evaluated, state.data)
        order = jnp.argsort(-_usefulness(state.space, pool, min(len(evaluated), self.batch_size)))
        return state.replace(
            data=take(pool, order[: len(state.data)]),
            archive=update_crowding_archive(state.archive, evaluated),
            n_told=state.n_told + evaluated.mask.sum(dtype=jnp.int32),
        )

    def result(self, state: BayesOptState) -> tuple[Solutions, Solutions]:
        return state.archive, state.data

    def scratch_values(self) -> int:
        return 30 * max(self.capacity, 128) ** 2

    def _require_suitable(self, space: Space, n_outputs: int = 0) -> None:
        if objection := self.objection(space, n_outputs):
            raise ValueError(f"BayesOpt cannot take {objection}; use NSGA2, or name no algorithm")


def _usefulness(space: Space, pool: Solutions, n_new: int) -> Array:
    """`(n,)`: each row's distance from the nearest better one; it counts more on early fronts."""
    u = features(space, jnp.where(pool.mask[:, None], pool.x, space.lower[None]))
    rank, rows = ranks(objective_levels(points(pool))), jnp.arange(len(pool), dtype=jnp.int32)
    turn = jnp.where(rows < n_new, -1, rank) * len(pool) + rows
    is_better = pool.mask[None] & (turn[None] < turn[:, None])
    with jax.default_matmul_precision("highest"):
        gaps = jnp.where(is_better, gaussian_process.squared_distances(u, u), jnp.inf).min(1)
    return jnp.where(pool.mask, gaps * (1 + 100 / (1 + rank.astype(float)) ** 2), -1)
