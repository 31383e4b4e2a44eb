"""The LSMOP problems, for hundreds or thousands of variables.

R. Cheng, Y. Jin, M. Olhofer and B. Sendhoff, "Test problems for large-scale multiobjective and
many-objective optimization", IEEE Trans. on Cybernetics 47(12), 2017. The distance variables are
linked to the first variable, and fall into one group of five parts for each objective.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.checks import MAX_OBJECTIVES, MAX_VARIABLES, whole_number
from jaxmo.core.problem import Problem
from jaxmo.problems import dtlz, fronts
from jaxmo.problems.common import bind

_N_PARTS = 5


# Each landscape takes the parts `(5, k)` of a group. 1 - cos(2a) is written as 2 sin(a)^2.
def _sphere(y: Array) -> Array:
    return (y**2).sum(1)


def _schwefel(y: Array) -> Array:
    return abs(y).max(1)


def _rosenbrock(y: Array) -> Array:
    return (100 * (y[:, :-1] ** 2 - y[:, 1:]) ** 2 + (y[:, :-1] - 1) ** 2).sum(1)


def _rastrigin(y: Array) -> Array:
    return (y**2 + 20 * jnp.sin(jnp.pi * y) ** 2).sum(1)


def _griewank(y: Array) -> Array:
    roots = np.sqrt(np.arange(1, y.shape[1] + 1)).astype(y.dtype)
    return (y**2).sum(1) / 4000 + (1 - jnp.cos(y / roots[None]).prod(1))


def _ackley(y: Array) -> Array:
    ripple = 2 * (jnp.sin(jnp.pi * y) ** 2).mean(1)
    return -20 * jnp.expm1(-0.2 * jnp.sqrt((y**2).mean(1))) - math.e * jnp.expm1(-ripple)


_LANDSCAPES = {  # of the odd groups, and of the even ones
    1: (_sphere, _sphere),
    2: (_griewank, _schwefel),
    3: (_rastrigin, _rosenbrock),
    4: (_ackley, _griewank),
    5: (_sphere, _sphere),
    6: (_rosenbrock, _schwefel),
    7: (_ackley, _rosenbrock),
    8: (_griewank, _sphere),
    9: (_sphere, _ackley),
}


def _shares(m: int) -> np.ndarray:
    """Of the distance variables for each group, by the logistic map."""
    sizes = [0.1]
    for _ in range(m):
        sizes.append(3.8 * sizes[-1] * (1 - sizes[-1]))
    return np.array(sizes[1:]) / sum(sizes[1:])


def _values(x: Array, number: int, m: int) -> Array:
    places = np.arange(m, len(x) + 1) / len(x)
    linkage = 1 + (places if number <= 4 else np.cos(np.pi / 2 * places))
    position, y = x[: m - 1], linkage.astype(x.dtype) * x[m - 1 :] - 10 * x[0]
    sizes = _N_PARTS * (_shares(m) * len(y) / _N_PARTS).astype(int)
    groups = enumerate(jnp.split(y, np.cumsum(sizes))[:m])
    g = jnp.stack(
        [
            _LANDSCAPES[number][i % 2](own.reshape(_N_PARTS, -1)).sum() / len(own)
            for i, own in groups
        ]
    )
    if number <= 4:
        return (1 + g) * dtlz.products(position, 1 - position)
    if number <= 8:
        return (1 + g + jnp.pad(g[1:], (0, 1))) * dtlz.on_sphere(position)
    return dtlz.in_pieces(position, 1 + g.sum())


def _factory(number: int, front: Callable, about: str) -> Callable[..., Problem]:
    def make(n_var: int | None = None, n_obj: int = 3) -> Problem:
        m = whole_number("n_obj", n_obj, 2, MAX_OBJECTIVES)
        fewest = m - 1 + math.ceil(_N_PARTS / _shares(m).min())
        n = 100 * m if n_var is None else n_var
        n = whole_number(f"n_var at {m} objectives", n, fewest, MAX_VARIABLES)
        upper, fn = np.where(np.arange(n) < m - 1, 1, 10), bind(_values, number, m)
        return Problem(fn, lower=0, upper=upper, name=make.__name__, front=bind(front, m))

    make.__name__, make.__doc__ = f"lsmop{number}", about
    return make


SUITE = (
    _factory(1, fronts.simplex, "A plane, with one optimum."),
    _factory(2, fronts.simplex, "A plane, behind ripples and a maximum of many variables."),
    _factory(3, fronts.simplex, "A plane behind many local fronts."),
    _factory(4, fronts.simplex, "A plane behind ripples."),
    _factory(5, fronts.sphere, "A sphere, with one optimum."),
    _factory(6, fronts.sphere, "A sphere, behind a valley and a maximum of many variables."),
    _factory(7, fronts.sphere, "A sphere, behind ripples and a valley."),
    _factory(8, fronts.sphere, "A sphere behind ripples."),
    _factory(9, dtlz.pieces_front, "A front in 2^(n_obj - 1) pieces."),
)
