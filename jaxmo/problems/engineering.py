"""Engineering designs."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.problem import Problem
from jaxmo.problems import fronts


def _welded_beam(x: Array) -> tuple[list, list]:
    weld, length, height, width = x
    load, reach = 6000, 14
    radius = jnp.hypot(length, weld + height) / 2
    polar_moment = 2**0.5 * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (2**0.5 * weld * length)
    torsion = load * (reach + length / 2) * radius / polar_moment
    shear = jnp.sqrt(direct**2 + torsion**2 + direct * torsion * length / radius)
    bending = 6 * load * reach / (width * height**2)
    buckling = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (reach + length)
    g = [shear / 13600 - 1, bending / 30000 - 1, (weld - width) / 4.875, 1 - buckling / load]
    return [cost, 2.1952 / (width * height**3)], g


def _truss(x: Any, xp: Any = jnp) -> tuple[list, list]:
    area_a, area_b, depth = x
    bar_a, bar_b = (16 + depth**2) ** 0.5, (1 + depth**2) ** 0.5
    stress = xp.maximum(20 * bar_a / area_a, 80 * bar_b / area_b) / depth
    return [area_a * bar_a + area_b * bar_b, stress], [stress - 1e5]


def _truss_paths(t: np.ndarray) -> list[list]:
    """Both bars equally stressed: at depth 2 until the thicker meets its bound, then deeper."""
    thinnest = 40 * 5**0.5 / 1e5
    area, depth = thinnest + t * (0.01 - thinnest), 2 + t
    return [[area / 2, area, 2], [0.0025 * np.sqrt((16 + depth**2) / (1 + depth**2)), 0.01, depth]]


def _disc_brake(x: Array) -> tuple[list, list]:
    inner, outer, force, surfaces = x
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    mass, time = 4.9e-5 * squares * (surfaces - 1), 9.82e6 * squares / (force * surfaces * cubes)
    g = [
        (20 - (outer - inner)) / 20,
        (2.5 * (surfaces + 1) - 30) / 30,  # subtracted first, so that a design on the limit gives 0
        force / (3.14 * squares) / 0.4 - 1,
        2.22e-3 * force * cubes / squares**2 - 1,
        1 - 2.66e-2 * force * surfaces * cubes / squares / 900,
    ]
    return [mass, time], g


def _car_side_impact(x: Array) -> tuple[list, Array]:
    x1, x2, x3, x4, x5, x6, x7 = x
    x8, x9 = 0.345, 0.192  # the two materials, which are fixed
    weight = 1.98 + (x * np.array([4.9, 6.67, 6.98, 4.01, 1.78, 1e-5, 2.73])).sum()
    pubic_force = 4.72 - 0.5 * x4 - 0.19 * x2 * x3
    pillar_speed = 10.58 - 0.674 * x1 * x2 - 1.95 * x2 * x8
    door_speed = 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6
    upper_chest = 0.261 - x1 * (0.0159 * x2 + 0.188 * x8) - 0.019 * x2 * x7 + 0.0144 * x3 * x5
    middle_chest = 0.214 + x5 * (0.00817 - 0.00364 * x6) - x1 * (0.131 * x8 + 0.0704 * x9)
    loads = [
        1.16 - 0.3717 * x2 * x4 - 0.0092928 * x3,
        upper_chest + 0.08045 * x6 * x9,
        middle_chest + x2 * (0.03099 * x6 - 0.018 * (x7 + x2)) + x3 * (0.0208 * x8 + 0.121 * x9),
        0.74 - 0.61 * x2 - 0.031296 * x3 - 0.166 * x7 * x9 + 0.227 * x2**2,
        28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 6.63 * x6 * x9 - 7.77 * x7 * x8,
        33.86 + 2.95 * x3 - 5.057 * x1 * x2 - x8 * (11 * x2 + 9.98 * x7 - 22 * x9),
        46.36 - 9.9 * x2 - 12.9 * x1 * x8,
        *(pubic_force, pillar_speed, door_speed),
    ]
    limits = np.array([1, 0.32, 0.32, 0.32, 32, 32, 32, 4, 9.9, 15.7])
    return [weight, pubic_force, (pillar_speed + door_speed) / 2], (
        jnp.stack(loads) - limits
    ) / limits


_truss_front = fronts.of_paths(lambda x: _truss(x, np), _truss_paths, constrained=True)


def welded_beam() -> Problem:
    """Cost against deflection of a welded cantilever."""
    bounds: Any = {"lower": [0.125, 0.1, 0.1, 0.125], "upper": [5, 10, 10, 5]}
    names = ("cost", "deflection")
    return Problem(
        _welded_beam, **bounds, constrained=True, name="welded_beam", objective_names=names
    )


def two_bar_truss() -> Problem:
    """Volume against stress."""
    return Problem(
        _truss,
        lower=[0, 0, 1],
        upper=[0.01, 0.01, 3],
        constrained=True,
        name="two_bar_truss",
        objective_names=("volume", "stress"),
        front=_truss_front,
    )


def disc_brake() -> Problem:
    """Mass against stopping time, with a whole number of friction surfaces."""
    return Problem(
        _disc_brake,
        lower=[55, 75, 1000, 2],
        upper=[80, 110, 3000, 20],
        integer=[False, False, False, True],
        constrained=True,
        name="disc_brake",
        objective_names=("mass", "stopping time"),
    )


def car_side_impact() -> Problem:
    """Weight, force on the passenger and speed of the pillar, under ten safety limits."""
    return Problem(
        _car_side_impact,
        lower=[0.5, 0.45, 0.5, 0.5, 0.875, 0.4, 0.4],
        upper=[1.5, 1.35, 1.5, 1.5, 2.625, 1.2, 1.2],
        constrained=True,
        name="car_side_impact",
        objective_names=("weight", "force", "speed"),
    )


SUITE = (welded_beam, two_bar_truss, disc_brake, car_side_impact)
