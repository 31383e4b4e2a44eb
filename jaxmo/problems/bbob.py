"""COCO's bbob-biobj suite: every pair of ten BBOB functions.

D. Brockhoff, A. Auger, N. Hansen and T. Tušar, "Using well-understood single-objective functions in
multiobjective black-box optimization test suites", Evolutionary Computation 30(2), 2022.

The function, like the instance, is part of `args`, so the whole suite compiles once for a size.
"""

import itertools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.core.checks import whole_number
from jaxmo.core.problem import Problem
from jaxmo.problems.bbob_instances import N_PEAKS, numbers

Numbers = dict[str, Array]

MAX_N_VAR, MAX_INSTANCE = 1000, 100
# Instance k pairs 2k + 1 with the next, unless COCO passes over that one for lying too close.
# These are all such cases up to 100, by how many it passes over.
_PASSED = {
    1: (9, 22, 24, 30, 37, 38, 44, 47, 61, 66, 69, 74, 83, 86),
    2: (15, 32, 72, 76, 96),
    3: (85,),
}
_PAIRS = {1: (2, 4), 2: (3, 5)} | {
    k: (2 * k + 1, 2 * k + 2 + n) for n, ks in _PASSED.items() for k in ks
}


def _ramp(z: Array) -> np.ndarray:
    return np.linspace(0, 1, len(z), dtype=z.dtype)


def _turned(matrix: Array, z: Array) -> Array:
    return jnp.matmul(matrix, z, precision="highest")


def _oscillated(z: Array) -> Array:
    log = jnp.log(jnp.where(z == 0, 1, abs(z)))
    waves = jnp.sin(jnp.where(z > 0, 10, 5.5) * log) + jnp.sin(jnp.where(z > 0, 7.9, 3.1) * log)
    return z * jnp.exp(0.049 * waves)


def _skewed(z: Array, beta: float) -> Array:
    positive = jnp.where(z > 0, z, 1)
    return z * jnp.exp(beta * _ramp(z) * jnp.sqrt(positive) * jnp.log(positive))


def _beyond(z: Array, bound: float) -> Array:
    return (jnp.maximum(abs(z) - bound, 0) ** 2).sum()


# Each takes the design's offset from the optimum.


def _sphere(z: Array, _: Numbers) -> Array:
    return (z**2).sum()


def _ellipsoid(z: Array, _: Numbers) -> Array:
    return (1e6 ** _ramp(z) * _oscillated(z) ** 2).sum()


def _attractive_sector(z: Array, own: Numbers) -> Array:
    z = _turned(own["first"], z)
    return _oscillated((jnp.where(z * own["optimum"] > 0, 100 * z, z) ** 2).sum()) ** 0.9


def _rosenbrock(z: Array, _: Numbers) -> Array:
    z = max(1, len(z) ** 0.5 / 8) * z
    return (100 * (z[:-1] * (z[:-1] + 2) - z[1:]) ** 2 + z[:-1] ** 2).sum()


def _sharp_ridge(z: Array, own: Numbers) -> Array:
    z = _turned(own["first"], z)
    return z[0] ** 2 + 100 * jnp.sqrt((z[1:] ** 2).sum())


def _different_powers(z: Array, own: Numbers) -> Array:
    return jnp.sqrt((abs(_turned(own["first"], z)) ** (2 + 4 * _ramp(z))).sum())


def _rastrigin(z: Array, own: Numbers) -> Array:
    z = _turned(own["second"], _skewed(_oscillated(_turned(own["first"], z)), 0.2))
    return (20 * jnp.sin(jnp.pi * z) ** 2 + z**2).sum()


def _schaffer(z: Array, own: Numbers) -> Array:
    y = _turned(own["second"], _skewed(_turned(own["first"], z), 0.5))
    s = jnp.sqrt(y[:-1] ** 2 + y[1:] ** 2)
    ripples = jnp.sqrt(s) * (1 + jnp.sin(50 * s**0.2) ** 2)
    return ripples.mean() ** 2 + 10 * _beyond(z + own["optimum"], 5)


def _schwefel(z: Array, own: Numbers) -> Array:
    z = 2 * jnp.sign(own["optimum"]) * z
    z = 420.96874637 + 100 * 10 ** (_ramp(z) / 2) * (z + jnp.pad(z[:-1], (1, 0)) / 4)
    return (_beyond(z, 500) + 418.9828872724339 - (z * jnp.sin(jnp.sqrt(abs(z)))).mean()) / 100


def _gallagher(z: Array, own: Numbers) -> Array:
    squares = (own["widths"] * (_turned(own["first"], z)[:, None] - own["peaks"]) ** 2).sum(0)
    heights = np.log(np.r_[1, np.linspace(0.11, 0.91, N_PEAKS - 1)]).astype(z.dtype)
    depth = -10 * jnp.expm1((heights - squares / (2 * len(z))).max())
    return _oscillated(depth) ** 2 + _beyond(z + own["optimum"], 5)


_FUNCTIONS: dict[int, Callable[[Array, Numbers], Array]] = {
    1: _sphere,
    2: _ellipsoid,
    6: _attractive_sector,
    8: _rosenbrock,
    13: _sharp_ridge,
    14: _different_powers,
    15: _rastrigin,
    17: _schaffer,
    20: _schwefel,
    21: _gallagher,
}
_COUPLES = list(itertools.combinations_with_replacement(_FUNCTIONS, 2))


def _both(x: Array, args: Numbers) -> Array:
    def objective(own: Numbers) -> Array:
        value = lax.switch(own["kind"], list(_FUNCTIONS.values()), x - own["optimum"], own)
        return own["least"] + value

    return lax.map(objective, args["objectives"])


def bbob_biobj(function: int = 1, instance: int = 1, n_var: int = 10) -> Problem:
    """One of COCO's 55 pairs of shifted and rotated functions."""
    function = whole_number("function", function, 1, len(_COUPLES))
    k = whole_number("instance", instance, 1, MAX_INSTANCE)
    n = whole_number("n_var", n_var, 2, MAX_N_VAR)
    one, other = (
        numbers(own, seed, n) | {"kind": np.int32(list(_FUNCTIONS).index(own))}
        for own, seed in zip(
            _COUPLES[function - 1], _PAIRS.get(k, (2 * k + 1, 2 * k + 2)), strict=True
        )
    )
    objectives = {name: np.stack([one[name], other[name]]) for name in one}
    args = {"objectives": objectives, "function": function, "instance": k}
    return Problem(
        _both, lower=np.full(n, -5), upper=5, args=args, name=f"bbob_biobj f{function} i{k}"
    )


def is_bbob(problem: Problem) -> bool:
    return problem.fn is _both


SUITE = (bbob_biobj,)
