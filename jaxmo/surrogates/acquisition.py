"""From the designs so far to the next: a model for each output, and the score that they give.

The outputs are the objectives, the constraints, and last failure, as 1 or -1.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr

from jaxmo.core.solutions import Solutions
from jaxmo.core.space import Space
from jaxmo.kernels.random import Random
from jaxmo.pareto.dominance import Points, nondominated
from jaxmo.surrogates import gaussian_process as gp
from jaxmo.surrogates.improvement import NODES, improvement
from jaxmo.surrogates.scales import Output, bent, features, slope, straightened
from jaxmo.surrogates.search import best_design

Repair = Callable[[Array], Array]  # of designs `(n, n_var)`

_STEPS, _STEPS_ANEW = 3, 10
# The reference lies so many of the front's ranges beyond it: near to fill it, far to widen it.
_NEAR, _FAR, _SHARE_FAR = 0.2, 3.0, 0.4
_FAINT_NOISE = 0.02  # of an objective's range; below it the values are taken as they came
_CAUTION = 2  # the power of the chance of not failing
_BELOW_A_TIE = 0.3


def fitted(space: Space, shapes: Array, data: Solutions, starts_anew: Array) -> gp.Model:
    """A stack of models, each from its row of `shapes`."""
    space = _around(space, data)
    u = features(space, data.x)

    def fit(given: tuple[Array, Output]) -> gp.Model:
        varies = given[1].u.any().astype(jnp.int32)
        n_anew = _STEPS_ANEW * varies * starts_anew.astype(jnp.int32)
        return gp.fit(space, given[0], u, given[1], _STEPS * varies, n_anew)

    return lax.map(fit, (shapes, _outputs(data)))


class _Posterior(NamedTuple):
    models: gp.Model
    white: Array
    z: Array
    is_used: Array  # failure's model is not, until there has been one

    @classmethod
    def of(cls, space: Space, models: gp.Model, u: Array, mask: Array, is_used: Array) -> Self:
        def prepared(given: tuple[gp.Model, Array]) -> tuple[Array, Array]:
            z, blank = gp.placed(space, given[0].shape, u), jnp.zeros((len(u), len(u)))
            return lax.cond(given[1], lambda: gp.whitening(given[0], z, mask), lambda: blank), z

        white, z = lax.map(prepared, (models, is_used))
        return cls(models, white, z, is_used)

    def at(self, space: Space, u: Array) -> tuple[Array, Array]:
        """Means and deviations `(outputs, k)` on the bent scales, for `k` rows of features."""

        def predicted(one: Self) -> tuple[Array, Array]:
            return gp.predict(*one[:3], gp.placed(space, one.models.shape, u))

        blank = jnp.zeros(len(u)), jnp.ones(len(u))
        return lax.map(lambda one: lax.cond(one.is_used, predicted, lambda _: blank, one), self)


def most_promising(
    key: Array, space: Space, models: gp.Model, data: Solutions, is_waiting: Array, repair: Repair
) -> Array:
    """The next design `(n_var,)`. Rows that are waiting, or have failed, leave no doubt behind."""
    searched, space = space, _around(space, data)
    rng, u, outputs, m = Random(key), features(space, data.x), _outputs(data), data.f.shape[1]
    is_present = data.mask | is_waiting
    is_used = jnp.append(jnp.ones(len(outputs.u) - 1, bool), data.failed.any())
    posterior = _Posterior.of(space, models, u, is_present, is_used)
    noise = (jax.vmap(gp.noise)(models.shape) * models.variance)[:, None]
    bends, inside = models.bend[:, None], jnp.clip(outputs.zero, 0, 1)[:, None]
    limits = bent(inside, bends) + (outputs.zero[:, None] - inside) * slope(inside, bends)
    # An objective that has met its least value twice may well go no lower, least of all from zero.
    has_floor = ((outputs.u == 0) & outputs.is_known).sum(1) > 1
    below = jnp.where(has_floor, jnp.where(outputs.zero == 0, 0, _BELOW_A_TIE), 1)[:m, None]

    def objectives(z: Array) -> Array:
        y = straightened(z, bends[:m])
        return jnp.where(y < 0, y * below, y)

    believed = posterior.at(space, u)[0]
    seems_feasible = ((believed <= limits) | ~is_used[:, None])[m:].all(0)
    is_feasible = jnp.where(is_waiting, seems_feasible, data.valid & (data.violation == 0))
    is_exact = (noise[:m] < _FAINT_NOISE**2) & ~is_waiting[None]
    f = jnp.where(is_exact, outputs.u[:m], objectives(believed[:m])).T
    on_front = nondominated(Points.of(f, is_feasible), distinct=True)
    typical = objectives(believed[:m].mean(1, where=data.valid[None], keepdims=True))[:, 0]
    low, span, worst = _frame(f, on_front, typical)
    ref = worst + jnp.where(rng.uniform((1,)) < _SHARE_FAR, _FAR, _NEAR)
    gain = improvement(rng, (f - low[None]) / span[None], on_front, ref)

    def score(x: Array) -> Array:
        mean, deviation = posterior.at(space, new := features(space, repair(x)))
        nodes = mean[:m, None] + jnp.asarray(NODES, float)[None, :, None] * deviation[:m, None]
        outcomes = (objectives(nodes.reshape(m, -1)) - low[:, None]) / span[:, None]
        # Where no gain is in sight at all, the least known design is the best.
        hope = gain(outcomes.reshape(nodes.shape)) + 1e-25 * deviation[:m].sum(0)
        chances = log_ndtr(((limits - mean) / jnp.sqrt(deviation**2 + noise))[m:])
        total = jnp.where(on_front.any(), jnp.log(hope), 0) + chances[:-1].sum(0)
        total += jnp.where(is_used[-1], _CAUTION * chances[-1], 0)
        gap = jnp.where(is_present[None], gp.squared_distances(new, u), 1e3).min(1)
        total = jnp.where(data.valid.any(), jnp.where(total > -1e9, total, -1e9), gap)
        is_new = gap > 8 * float(jnp.finfo(gap.dtype).eps) * new.shape[1] + 1e-12
        return jnp.where(is_new, total, -1e20)

    promise = jnp.where(data.valid, jnp.where(on_front, 1, 0.05), 0)
    return best_design(rng.next_key(), score, searched, data.x, promise)


def _around(space: Space, data: Solutions) -> Space:
    """With room for measurements from beyond the bounds, as after those were narrowed."""
    x = jnp.where(data.mask[:, None], data.x, space.lower[None])
    return space.replace(
        lower=jnp.minimum(space.lower, x.min(0)), upper=jnp.maximum(space.upper, x.max(0))
    )


def _frame(f: Array, on_front: Array, typical: Array) -> tuple[Array, Array, Array]:
    """The front's best values; its ranges, which must not vanish; and its worst values in those."""
    low = jnp.min(f, 0, where=on_front[:, None], initial=1)
    high = jnp.max(f, 0, where=on_front[:, None], initial=0)
    span = jnp.maximum(jnp.maximum(high - low, 0.1 * (typical - low)), 1e-9)
    span = jnp.where(on_front.sum() > 1, span, jnp.maximum(typical - low, 1e-3))
    return low, span, (high - low) / span


def _outputs(data: Solutions) -> Output:
    values = jnp.vstack([data.f.T, data.g.T, jnp.where(data.failed, 1.0, -1.0)[None]])
    is_known = jnp.vstack([data.valid[None]] * (len(values) - 1) + [data.mask[None]])
    return jax.vmap(Output.of)(values, is_known)
