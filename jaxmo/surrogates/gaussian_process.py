"""A Gaussian process with a Matérn 5/2 kernel, on a fixed number of rows with a mask.

Each variable has a length and a bend, and the output a bend. The mean and the variance are solved
for, so only those and the noise are searched, by Newton steps on the average information.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from jaxmo.core.space import Space
from jaxmo.kernels.arrays import select
from jaxmo.surrogates.scales import BENDS, Output, bent, owners, slope

_BEND_COST = 0.3


class Model(NamedTuple):
    """`shape` holds the lengths' logarithms `(n_var,)`, the bends `(n_var,)` and the log noise."""

    shape: Array
    bend: Array  # of the output
    mean: Array
    variance: Array
    weights: Array  # (n,)


class _Trial(NamedTuple):
    model: Model
    merit: Array  # the logarithm of the posterior density
    step: Array


def prior(space: Space) -> tuple[Array, Array]:
    """The mean and the deviation of a model's `shape`.

    Lengths grow with the number of variables, and a positive quantity leans to its logarithm.
    """
    d, is_positive = space.n_var, (space.lower > 0) & ~space.is_log & np.equal(space.n_choices, 0)
    bends = 0.7 * jnp.minimum(
        jnp.log(jnp.where(is_positive, space.upper / jnp.asarray(space.lower), 1)), 5
    )
    mean = jnp.concatenate([jnp.full(d, math.log(d) / 2 - 0.7), bends, jnp.full(1, -12.0)])
    return mean.astype(float), jnp.ones(2 * d + 1).at[-1].set(4)


def fit(
    space: Space, shape: Array, u: Array, output: Output, n_steps: Array, n_anew: Array
) -> Model:
    """For features `u` `(n, k)`: `n_steps` from `shape`, then `n_anew` from a noisy start."""
    fresh = prior(space)[0].at[-1].set(-4)
    fallback = Model(
        fresh, jnp.zeros(()), jnp.zeros(()), jnp.full((), 0.01, float), jnp.zeros(len(u))
    )
    blank = _Trial(fallback, jnp.array(-jnp.inf, float), jnp.zeros_like(shape))

    def turn(i: Array, carry: tuple[_Trial, _Trial]) -> tuple[_Trial, _Trial]:
        best, last = carry[0], select(i == n_steps, blank, carry[1])
        tried = _trial(space, jnp.where(i == 0, shape, last.model.shape + last.step), u, output)
        last = select(tried.merit > last.merit, tried, last._replace(step=last.step / 3))
        return select(last.merit > best.merit, last, best), last

    return lax.fori_loop(jnp.int32(0), n_steps + n_anew, turn, (blank, blank))[0].model


def whitening(model: Model, z: Array, mask: Array) -> Array:
    """The inverse `(n, n)` of the Cholesky factor of the correlations among the marked rows."""
    white = _whitening(_matern(z, z)[0], model.shape, mask)
    return jnp.where(jnp.isfinite(white) & mask[None], white, 0)


def predict(model: Model, white: Array, z: Array, new: Array) -> tuple[Array, Array]:
    """The mean and the deviation `(k,)` on the bent scale at `new`, `placed` like the rows `z`."""
    k = _matern(new, z)[0]
    left = 1 - jnp.square(k @ white.T) @ jnp.ones(len(z))
    return model.mean + k @ model.weights, jnp.sqrt(
        model.variance * jnp.maximum(left, _floor() / 10)
    )


def placed(space: Space, shape: Array, u: Array) -> Array:
    """Features `(n, k)`, bent and in units of their lengths."""
    owner = owners(space)
    is_choice = space.n_choices[None, owner] > 0
    u = jnp.where(is_choice, u, bent(u, shape[None, space.n_var + owner]) - 0.5)
    return u * jnp.exp(-shape[None, owner])


def noise(shape: Array) -> Array:
    """Its variance, as a share of the model's."""
    return jnp.exp(shape[-1]) + _floor()


def squared_distances(a: Array, b: Array) -> Array:
    return jnp.maximum((a**2).sum(1)[:, None] + (b**2).sum(1)[None] - 2 * a @ b.T, 0)


def _floor() -> float:
    return 1e-10 if jnp.result_type(float) == jnp.float64 else 2e-5


def _matern(a: Array, b: Array) -> tuple[Array, Array]:
    """The correlations, and their derivatives by the squared distance."""
    r = jnp.sqrt(5 * squared_distances(a, b))
    decay = jnp.exp(-r)
    return (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay


def _whitening(correlation: Array, shape: Array, mask: Array) -> Array:
    """A masked row gets the identity's row and column, which leaves the others exact."""
    eye = jnp.eye(len(mask))
    matrix = jnp.where(mask[:, None] & mask[None], correlation + noise(shape) * eye, eye)
    return solve_triangular(lax.linalg.cholesky(matrix, symmetrize_input=False), eye, lower=True)


def _trial(space: Space, shape: Array, u: Array, output: Output) -> _Trial:
    mask, d = output.is_known, space.n_var
    ones, n = mask.astype(float), jnp.maximum(mask.sum(dtype=float) - 1, 1)
    by_bend = jnp.asarray(np.arange(2 * d + 1) >= d, float)
    z, z_by_bend = jax.jvp(lambda shape: placed(space, shape, u), (shape,), (by_bend,))
    correlation, derivative = _matern(z, z)
    white = _whitening(correlation, shape, mask) * ones[None]

    # Every bend of the output shares that factor. Values tied at the least count as the next one.
    bends, above = jnp.asarray(BENDS, float)[:, None], output.u[None]
    lowest = jnp.min(above, where=above > 0, initial=1)
    jacobian = jnp.log(slope(jnp.maximum(above, lowest), bends)) @ ones
    y, unit = bent(above, bends) @ white.T, white @ ones
    means = y @ unit / jnp.maximum(unit @ unit, 1e-30)
    residuals = y - means[:, None] * unit[None]
    squares = (residuals**2).sum(1) + 1e-12
    fits = jacobian * n / (n + 1) - n / 2 * jnp.log(squares) - _BEND_COST * bends[:, 0]
    i = fits.argmax()
    square, weights = squares[i], residuals[i] @ white
    centre, deviation = prior(space)
    merit = fits[i] + jnp.log(jnp.where(mask, jnp.diagonal(white), 1)).sum()
    merit -= (((shape - centre) / deviation) ** 2).sum() / 2

    # A feature z that moves by m changes a correlation by 2 derivative (z - z') (m - m').
    z, move = jnp.hstack([z, z]), jnp.hstack([-z, z_by_bend])
    pulled = derivative @ (weights[:, None] * jnp.hstack([z * move, z, move, ones[:, None]]))
    both, by_z, by_move, plain = jnp.split(pulled, np.arange(1, 4) * z.shape[1], axis=1)
    changes = 2 * (z * move * plain - z * by_move - move * by_z + both)
    inverse = white.T @ white
    weighted = inverse * derivative
    traces = 4 * (z * (move * (weighted @ ones)[:, None] - weighted @ move)).sum(0)
    summing = jnp.asarray(np.eye(2 * d)[np.append(owners(space), d + owners(space))], float)
    changes = jnp.hstack([changes @ summing, jnp.exp(shape[-1]) * weights[:, None]])
    traces = jnp.append(traces @ summing, jnp.exp(shape[-1]) * jnp.trace(inverse))

    along, whitened = weights @ changes, white @ changes
    gradient = (n / square * along - traces) / 2 - (shape - centre) / deviation**2
    information = n / square / 2 * (whitened.T @ whitened - jnp.outer(along, along) / square)
    factor = jnp.linalg.cholesky(information + jnp.diag(deviation**-2))
    step = jnp.nan_to_num(cho_solve((factor, True), gradient))
    step /= jnp.maximum(abs(step / deviation).max(), 1)
    model = Model(shape, bends[i, 0], means[i], square / n, weights)
    return _Trial(model, jnp.where(jnp.isfinite(merit), merit, -jnp.inf), step)
