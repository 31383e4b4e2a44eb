"""Which kind of step goes next: each gets a share of the evaluations, by what it has gained."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.algorithms.hybrid.adam import Team
from jaxmo.algorithms.hybrid.rays import Front
from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.random import Random

BREED, BLEND, GRADIENT, STRATEGY = range(N_KINDS := 4)
_LEAST_SHARES = 0.05, 0.03, 0.03, 0.15
_IDLE_STRATEGY = 0.01  # its least share, where gradients have gained most
_KEEPS, _HEAD_START = 0.85, 0.01
_FEWEST_DESCENTS = 15  # steps with gradients, below which a budget is better spent without
_N_RAYS, _MOST_GAIN = 16, 0.1


class Credit(NamedTuple):
    """Each leaf has one number for each kind. Costs are in batches of children."""

    recent: Array  # gain for its cost
    total: Array
    owed: Array
    spent: Array

    @classmethod
    def of(cls, has_gradients: bool) -> Self:
        """Gradients go first, as their first step gains nothing by itself."""
        start = _HEAD_START * has_gradients * only(GRADIENT)
        return cls(start, start, jnp.zeros(N_KINDS), jnp.zeros(N_KINDS))

    def earned(self, kind: Array, gain: Array) -> Self:
        recent = self.recent + (1 - _KEEPS) * only(kind) * (gain - self.recent)
        return self._replace(recent=recent, total=self.total + only(kind) * gain)

    def shares(self, gradients: bool, strategy: bool, costs: Array, progress: Array) -> Array:
        """A least share for each kind that takes part, and the rest by their recent gains."""
        least = jnp.array(_LEAST_SHARES) * jnp.array(
            [1, gradients or strategy, gradients, strategy], float
        )
        idle = jnp.where(
            self.total.argmax() == GRADIENT, _IDLE_STRATEGY / _LEAST_SHARES[STRATEGY], 1
        )
        budget = jnp.where(progress > 0, self.spent.sum() / progress, 0)
        is_affordable = (costs[GRADIENT] <= 1) | (_FEWEST_DESCENTS * costs[GRADIENT] <= budget)
        least *= jnp.stack([1.0, 1.0, is_affordable.astype(float), idle])
        claims = jnp.where(least > 0, self.recent + 1e-12 * least, 0)
        return least + (1 - least.sum()) * claims / claims.sum()

    def next_kind(self, shares: Array, costs: Array) -> tuple[Array, Self]:
        """The one that is furthest behind its share."""
        kind = jnp.where(shares > 0, self.owed + shares, -jnp.inf).argmax().astype(jnp.int32)
        paid = only(kind) * costs
        return kind, self._replace(
            owed=self.owed + paid.sum() * shares - paid, spent=self.spent + paid
        )


def gain_of(rng: Random, new: Solutions, front: Front) -> Array:
    """How far the new rows move the front along random rays, in units of its ranges.

    While no member is feasible, how much of the least violation they remove.
    """
    aims = -jnp.log(rng.uniform((len(front.low), _N_RAYS)))
    aims = 1.5 * aims / aims.sum(0, keepdims=True)

    def reach(rows: Solutions) -> Array:
        levels = (front.place_of(rows.f).T[:, :, None] - aims[:, None]).max(0)
        return jnp.where((rows.valid & (rows.violation == 0))[:, None], levels, jnp.inf).min(0)

    was = front.members.least_violation()
    gain = jnp.where(was > 0, 1 - new.least_violation() / was, reach(front.members) - reach(new))
    return jnp.where(gain > 0, jnp.minimum(gain, _MOST_GAIN), 0).mean()


def shares_under_noise(space: Space, descent: Team | None, strategy: Team | None) -> Array:
    """There a step's gain is mostly luck. So children get the less, the more real variables there
    are, and gradients get the rest unless the strategy's walkers have clearly come further.
    """
    if descent is None and strategy is None:
        return only(BREED)
    breeding = np.clip(5 / (~space.integer).sum(), 0.4 if space.integer.any() else 0.03, 0.6).item()
    probing = jnp.array(float(descent is None))
    if descent is not None and strategy is not None:
        probing = jnp.clip(jax.nn.sigmoid(strategy.lead_over(descent) / 0.03), 0.06, 0.94)
    walking = probing * only(STRATEGY) + (1 - probing) * only(GRADIENT)
    return breeding * only(BREED) + (1 - breeding) * walking


def only(kind: Array | int) -> Array:
    return (jnp.arange(N_KINDS, dtype=jnp.int32) == kind).astype(float)
