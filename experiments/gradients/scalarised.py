"""What one would write by hand: descend to the front's ends, and then along rays between them.

Each method gives objectives `(n, n_obj)`. A value with one gradient counts as 4 evaluations.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import optimize

import jaxmo as mo

N_RAYS, SOFTNESS, ADAM_RATE = 10, 0.05, 0.03


@functools.cache
def _slope_of(problem: mo.Problem) -> Callable[..., Any]:
    """On the unit cube: of a weighted sum, or with a `target`, of smooth Tchebycheff."""

    def level(u: Any, weights: Any, target: Any) -> tuple[Any, Any]:
        f = problem.evaluate(problem.lower + u * problem.space.span).f
        if target is None:
            return (weights * f).sum(), f
        return SOFTNESS * jax.nn.logsumexp(weights * (f - target) / SOFTNESS), f

    return jax.jit(jax.value_and_grad(level, has_aux=True))


def lbfgs(slope: Callable[..., Any], u: np.ndarray, n_calls: int) -> tuple[np.ndarray, Any]:
    tried: list[Any] = []

    def call(u: np.ndarray) -> tuple[float, np.ndarray]:
        if len(tried) == n_calls:
            raise StopIteration
        (level, f), gradient = jax.device_get(slope(u))
        tried.append((level, u.copy(), f))
        return float(level), np.nan_to_num(gradient, posinf=0, neginf=0).astype(float)

    try:
        options = {"ftol": 0, "gtol": 0, "maxiter": n_calls}
        box = optimize.Bounds(0 * u, 0 * u + 1)
        optimize.minimize(call, u, jac=True, method="L-BFGS-B", bounds=box, options=options)
    except StopIteration:
        pass
    return min(tried, key=lambda entry: entry[0])[1:]


def adam(slope: Callable[..., Any], u: np.ndarray, n_calls: int) -> tuple[np.ndarray, Any]:
    state = _ADAM.init(u := jnp.asarray(u, float))
    for turn in range(n_calls):
        last, ((_, f), gradient) = u, slope(u)
        u, state = _adam_step(
            u, state, gradient, ADAM_RATE * np.cos(turn / n_calls * np.pi / 2) ** 2
        )
    return np.asarray(last), np.asarray(f)


_ADAM = optax.scale_by_adam(b2=0.99)


@jax.jit
def _adam_step(u: Any, state: Any, gradient: Any, rate: Any) -> tuple[Any, Any]:
    gradient = jnp.nan_to_num(gradient, posinf=0, neginf=0)
    step, state = _ADAM.update(gradient / (jnp.linalg.norm(gradient) + 1e-30), state)
    return jnp.clip(u - rate * step, 0, 1), state


def front(
    descend: Callable[..., Any], problem: mo.Problem, seed: int, max_evals: int
) -> np.ndarray:
    """Each ray starts from the end of the nearest one before it. All get as many calls."""
    slope, n_obj = _slope_of(problem), problem.n_obj
    rays = mo.pareto.simplex_lattice(n_obj, N_RAYS - 1 if n_obj == 2 else 3)
    n_calls, rng = max_evals // 4 // (n_obj + len(rays)), np.random.default_rng(seed)

    def solved(u: np.ndarray, weights: Any, target: Any) -> tuple[np.ndarray, Any]:
        return descend(lambda u: slope(u, weights, target), u, n_calls)

    ends = [solved(rng.random(problem.n_var), 1.0001 - row, None) for row in np.eye(n_obj)]
    f = np.array([f for _, f in ends])
    low, span = f.min(0), np.maximum(np.ptp(f, axis=0), 1e-9)
    rays = rays[np.argsort(rays.std(1), kind="stable")]
    found = [solved(np.mean([u for u, _ in ends], 0), 1 / span, low + span * rays[0])]
    for i, ray in enumerate(rays[1:], 1):
        nearest = ((rays[:i] - ray) ** 2).sum(1).argmin()
        found.append(solved(found[nearest][0], 1 / span, low + span * ray))
    return np.array([f for _, f in ends + found], float)
