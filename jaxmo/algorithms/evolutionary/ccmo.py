"""CCMO.

Y. Tian, T. Zhang, J. Xiao, X. Zhang and Y. Jin, "A coevolutionary framework for constrained
multiobjective optimization problems", IEEE Transactions on Evolutionary Computation 25(1), 2021.
Both first populations are chosen from all of the first designs.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxmo.algorithms.evolutionary.genetic import Generation, Genetic, Parts
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.arrays import as_row, concatenate, map_rows
from jaxmo.kernels.random import Random
from jaxmo.operators import ByKind, StrengthSurvival, Tournament


def _with_and_without_constraints(rows: Solutions) -> Solutions:
    ignoring = rows.replace(violation=jnp.where(rows.violation > 0, 0, rows.violation))
    return concatenate(as_row(rows), as_row(ignoring))


class CCMO(Genetic):
    """Two populations share their children: one obeys the constraints, one ignores them.

    Args:
        pop_size: the members of each, and the children of both. It starts from twice as many.

    Examples:
        >>> result = mo.optimize(mo.problems.get("mw3"), mo.CCMO(), key=0, max_evals=2000)
    """

    own_parts = Parts(Tournament(), ByKind(), StrengthSurvival())
    only_carries_designs = False  # its two populations each hold the space

    def sample(self, key: Array, space: Space) -> Array:
        return space.sample(key, 2 * self.pop_size)

    def init(self, key: Array, space: Space, first: Solutions) -> Generation:
        """The two generations are stacked along a leading axis."""
        init = super().init
        both = Random(key).keys(2), _with_and_without_constraints(first)
        return map_rows(lambda key, first: init(key, space, first), *both)

    def ask(self, state: Generation, progress: Array) -> tuple[Array, Generation]:
        children, state = map_rows(functools.partial(super().ask, progress=progress), state)
        return children.reshape(-1, children.shape[-1])[: self.pop_size], state

    def tell(self, state: Generation, evaluated: Solutions) -> Generation:
        return map_rows(super().tell, state, _with_and_without_constraints(evaluated))

    def result(self, state: Generation) -> tuple[Solutions, Solutions]:
        return super().result(jax.tree.map(lambda leaf: leaf[0], state))

    def scratch_values(self) -> int:
        return 2 * self.parts.survival._scratch_values(3 * self.pop_size, self.pop_size)

    @property
    def n_children(self) -> int:
        return -(-self.pop_size // 2)
