"""From the designs so far to the next: a model for each output, and the score that they give."""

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
from jaxmo.surrogates.knobs import K
from jaxmo.surrogates.scales import Output, bent, features, slope, straightened
from jaxmo.surrogates.search import best_design


def fitted(space: Space, shapes: Array, data: Solutions, starts_anew: Array) -> gp.Model:
    """A stack of models: of the objectives, the constraints, and last of failure."""
    u = features(space, data.x)

    def fit(given: tuple[Array, Output]) -> gp.Model:
        shape, output = given
        varies = output.u.any()
        n_steps, n_anew = jnp.where(varies, jnp.int32(K["n_fit"]), 0), jnp.where(varies & starts_anew, 10, 0)
        model = gp.fit(space, shape, u, output, n_steps.astype(jnp.int32), n_anew.astype(jnp.int32))
        return model._replace(mean=jnp.where(varies, model.mean, 0), variance=jnp.where(varies, model.variance, 0.01))

    return lax.map(fit, (shapes, _outputs(data)))


def most_promising(
    key: Array, space: Space, models: gp.Model, data: Solutions, is_waiting: Array
) -> Array:
    """The next design `(n_var,)`. Rows that are waiting, or have failed, leave no doubt behind."""
    rng, u, outputs, m = Random(key), features(space, data.x), _outputs(data), data.f.shape[1]
    is_present = data.mask | is_waiting
    is_used = jnp.append(jnp.ones(len(outputs.u) - 1, bool), data.failed.any())

    def prepared(given: tuple[gp.Model, Array]) -> tuple[Array, Array]:
        model, blank = given[0], jnp.zeros((len(u), len(u)))
        white = lax.cond(given[1], lambda: gp.whitening(space, model, u, is_present), lambda: blank)
        return white, gp.placed(space, model.shape, u)

    white, z = lax.map(prepared, (models, is_used))

    def predicted(new: Array) -> tuple[Array, Array]:
        def of(model: gp.Model, white: Array, z: Array) -> tuple[Array, Array]:
            return gp.predict(model, white, z, gp.placed(space, model.shape, new))

        def unused(*_: object) -> tuple[Array, Array]:
            return jnp.zeros(len(new)), jnp.ones(len(new))

        return lax.map(lambda a: lax.cond(a[0], of, unused, *a[1:]), (is_used, models, white, z))

    bends, inside = models.bend[:, None], jnp.clip(outputs.zero, 0, 1)[:, None]
    limits = bent(inside, bends) + (outputs.zero[:, None] - inside) * slope(inside, bends)
    # An objective that has met its least value twice may well go no lower, least of all from zero.
    has_floor = ((outputs.u == 0) & outputs.is_known).sum(1) > 1
    below = jnp.where(has_floor, jnp.where(outputs.zero == 0, 0, K["tie"]), 1)[:m, None]

    def objectives(z: Array) -> Array:
        y = straightened(z, bends[:m])
        return jnp.where(y < 0, y * below, y)

    believed = predicted(u)[0]
    seems_feasible = ((believed <= limits) | ~is_used[:, None])[m:].all(0)
    is_feasible = jnp.where(is_waiting, seems_feasible, data.valid & (data.violation == 0))
    f = jnp.where((K["observed"] > 0) & ~is_waiting[None], outputs.u[:m], objectives(believed[:m])).T
    on_front = nondominated(Points.of(f, is_feasible), distinct=True)
    low = jnp.min(f, 0, where=on_front[:, None], initial=1)
    high = jnp.max(f, 0, where=on_front[:, None], initial=0)
    typical = objectives(jnp.sum(believed[:m], 1, where=data.valid[None], keepdims=True) / jnp.maximum(data.valid.sum(dtype=float), 1))[:, 0]
    span = jnp.maximum(jnp.maximum(high - low, 0.1 * (typical - low)), 1e-9)
    span = jnp.where(on_front.sum() > 1, span, jnp.maximum(typical - low, 1e-3))
    margin = jnp.where(rng.uniform((1,)) < K["far"], K["margin_far"], K["margin"])
    gain = improvement(rng, (f - low[None]) / span[None], on_front, (high - low) / span + margin)

    def score(x: Array) -> Array:
        new = features(space, x)
        mean, deviation = predicted(new)
        nodes = mean[:m, None] + K["widen"] * jnp.asarray(NODES, float)[None, :, None] * deviation[:m, None]
        outcomes = (objectives(nodes.reshape(m, -1)) - low[:, None]) / span[:, None]
        # Where no gain is in sight at all, the least known design is the best.
        hope = gain(outcomes.reshape(nodes.shape)) + 1e-25 * deviation[:m].sum(0)
        noise = jax.vmap(gp.noise)(models.shape) * models.variance
        chances = log_ndtr((limits - mean) / (K["con_widen"] * jnp.sqrt(deviation**2 + noise[:, None])))
        total = jnp.where(on_front.any(), jnp.log(hope), 0) + chances[m:-1].sum(0)
        total += jnp.where(is_used[-1], K["fail_power"] * chances[-1], 0)
        gap = jnp.where(is_present[None], gp.squared_distances(new, u), 1e3).min(1)
        total = jnp.where(data.valid.any(), jnp.maximum(jnp.nan_to_num(total, nan=-1e9), -1e9), gap)
        return jnp.where(gap > 8 * float(jnp.finfo(gap.dtype).eps) * new.shape[1] + 1e-12, total, -1e20)

    promise = jnp.where(data.valid, jnp.where(on_front, 1, 0.05), 0)
    return best_design(rng.next_key(), score, space, data.x, promise)


def _outputs(data: Solutions) -> Output:
    values = jnp.vstack([data.f.T, data.g.T, jnp.where(data.failed, 1.0, -1.0)[None]])
    is_known = jnp.vstack([data.valid[None]] * (len(values) - 1) + [data.mask[None]])
    return jax.vmap(Output.of)(values, is_known)
