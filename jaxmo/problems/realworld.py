"""The RE suite. In most, the last objective is the summed excess of the original constraints.

R. Tanabe and H. Ishibuchi, "An easy-to-use real-world multi-objective optimization problem suite",
Applied Soft Computing 89, 2020, with the authors' corrections up to May 2021.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmo.core.problem import Problem
from jaxmo.core.variables import Integer, Ordinal, Real

SUITE: list[Callable[[], Problem]] = []
_ROOT2 = math.sqrt(2)
_BAR_AREAS = """0.2 0.31 0.4 0.44 0.6 0.62 0.79 0.8 0.88 0.93 1 1.2 1.24 1.32 1.4 1.55 1.58 1.6 1.76
    1.8 1.86 2 2.17 2.2 2.37 2.4 2.48 2.6 2.64 2.79 2.8 3 3.08 3.16 3.41 3.52 3.6 3.72 3.95 3.96 4
    4.03 4.2 4.34 4.4 4.65 4.74 4.8 4.84 5 5.28 5.4 5.53 5.72 6 6.16 6.32 6.6 7.11 7.2 7.8 7.9 8 8.4
    8.69 9 9.48 10 10.27 11 11.06 11.85 12 13 14 15"""
_WIRES = """0.092 0.105 0.12 0.135 0.148 0.162 0.177 0.192 0.207 0.225 0.244 0.263 0.283 0.307 0.331
    0.362 0.394 0.4375 0.5"""
_PANELS = [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)]


def _over(*variables: Any, noisy: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Enters a function of one float a variable in the suite. A pair of bounds is a real."""
    declared = [Real(*v) if isinstance(v, tuple) else v for v in variables]
    names = [f"x{i + 1}" for i in range(len(declared))]

    def enter(formulas: Callable[..., Any]) -> Callable[[], Problem]:
        def fn(x: list[Array], *key: Array) -> Any:
            return formulas(*(jnp.asarray(value, float) for value in x), *key)

        def factory() -> Problem:
            return Problem(fn, variables=declared, variable_names=names, noisy=noisy, name=name)

        name = factory.__name__ = fn.__name__ = formulas.__name__
        factory.__doc__ = formulas.__doc__
        SUITE.append(factory)
        return factory

    return enter


def _excess(*g: Array) -> Array:
    """As in the authors' code, a term that is 0/0 counts as met."""
    return jnp.stack([jnp.where(term > 0, term, 0) for term in g]).sum()


def _listed(values: str) -> Ordinal:
    return Ordinal(np.array(values.split(), float))


@_over((1, 3), (_ROOT2, 3), (_ROOT2, 3), (1, 3))
def re21(x1: Array, x2: Array, x3: Array, x4: Array) -> list[Array]:
    """A truss of four bars."""
    volume = 200 * (2 * x1 + _ROOT2 * x2 + jnp.sqrt(x3) + x4)
    return [volume, 0.02 * (1 / x1 + _ROOT2 / x2 - _ROOT2 / x3 + 1 / x4)]


@_over(_listed(_BAR_AREAS), (0, 20), (0, 40))
def re22(area: Array, width: Array, depth: Array) -> list[Array]:
    """A reinforced concrete beam."""
    excess = _excess(180 + 7.735 * area**2 / width - area * depth, depth / width - 4)
    return [29.4 * area + 0.6 * width * depth, excess]


@_over(Integer(1, 100), Integer(1, 100), (10, 200), (10, 240))
def re23(x1: Array, x2: Array, radius: Array, length: Array) -> list[Array]:
    """A pressure vessel."""
    shell, head = x1 / 16, x2 / 16
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = jnp.pi * radius**2 * (length + 4 * radius / 3)
    return [cost, _excess(0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume)]


@_over((0.5, 4), (0.5, 50))
def re24(flange: Array, height: Array) -> list[Array]:
    """A hatch cover."""
    bending = 4500 / (flange * height)
    loads = bending / 700, 4 / height, 562 / (1050 * flange * height**2), bending / 7000 / flange**2
    return [flange + 120 * height, _excess(*(load - 1 for load in loads))]


@_over(Integer(1, 70), (0.6, 3), _listed(_WIRES))
def re25(coils: Array, diameter: Array, wire: Array) -> list[Array]:
    """A coil spring."""
    index, stiffness = diameter / wire, 11500000 * wire**4 / (8 * coils * diameter**3)
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    excess = _excess(
        8000 * wahl * diameter / (jnp.pi * wire**3) - 189000,
        1000 / stiffness + 1.05 * (coils + 2) * wire - 14,
        3 - index,
        300 / stiffness - 6,
        700 / stiffness - 1.25,
    )
    return [jnp.pi**2 * diameter * wire**2 * (coils + 2) / 4, excess]


@_over((1e-5, 100), (1e-5, 100), (1, 3))
def re31(x1: Array, x2: Array, depth: Array) -> list[Array]:
    """A truss of two bars."""
    a, b = jnp.sqrt(16 + depth**2), jnp.sqrt(1 + depth**2)
    volume, stress = a * x1 + b * x2, 20 * a / (x1 * depth)
    return [volume, stress, _excess(volume - 0.1, stress - 1e5, 80 * b / (x2 * depth) - 1e5)]


@_over((0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5))
def re32(weld: Array, length: Array, height: Array, width: Array) -> list[Array]:
    """A welded beam."""
    square = (weld + height) ** 2 / 4
    radius, throat = jnp.sqrt(length**2 / 4 + square), _ROOT2 * weld * length
    direct = 6000 / throat
    torsion = 6000 * (14 + length / 2) * radius / (2 * throat * (length**2 / 12 + square))
    excess = _excess(
        jnp.sqrt(direct**2 + direct * torsion * length / radius + torsion**2) - 13600,
        504000 / (width * height**2) - 30000,
        weld - width,
        6000 - 120390000 / 1176 * height * width**3 * (1 - math.sqrt(0.625) * height / 28),
    )
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    return [cost, 2.1952 / (width * height**3), excess]


@_over((55, 80), (75, 110), (1000, 3000), (11, 20))
def re33(inner: Array, outer: Array, force: Array, surfaces: Array) -> list[Array]:
    """A disc brake."""
    squares = (outer - inner) * (outer + inner)
    cubes = (outer - inner) * (inner**2 + inner * outer + outer**2)
    excess = _excess(
        20 + inner - outer,
        force / (3.14 * squares) - 0.4,
        0.00222 * force * cubes / squares**2 - 1,
        900 - 0.0266 * force * surfaces * cubes / squares,
    )
    time = 9.82e6 * squares / (force * surfaces * cubes)
    return [4.9e-5 * squares * (surfaces - 1), time, excess]


@_over(*[(1, 3)] * 5)
def re34(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array) -> list[Array]:
    """A vehicle's front in a crash."""
    mass = 1640.2823 + 2.3573285 * x1 + 2.3220035 * x2 + 4.5688768 * x3
    mass += 7.7213633 * x4 + 4.4559504 * x5
    shock = 6.5856 + x1 * (1.15 - 0.1106 * x1 - 0.3695 * x4 + 0.0861 * x5)
    shock += x2 * (0.3628 * x4 - 1.0427) + x3 * (0.9738 - 0.3437 * x3) + x4 * (0.8364 + 0.1764 * x4)
    intrusion = -0.0551 + x1 * (0.0181 - 0.0073 * x2) + x3 * (0.0421 - 0.0204 * x4 - 0.008 * x5)
    intrusion += x2 * (0.1024 - 0.0241 * x2 + 0.024 * x3 - 0.0118 * x4) + 0.0109 * x4**2
    return [mass, shock, intrusion]


@_over((2.6, 3.6), (0.7, 0.8), Integer(17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5))
def re35(*x: Array) -> list[Array]:
    """A speed reducer."""
    x1, x2, x3, x4, x5, x6, x7 = x
    pitch = x2 * x3
    volume = 0.7854 * x1 * x2**2 * (10 * x3**2 / 3 + 14.933 * x3 - 43.0934)
    volume += 7.477 * (x6**3 + x7**3) + 0.7854 * (x4 * x6**2 + x5 * x7**2)
    stress = 10 * jnp.sqrt((745 * x4 / pitch) ** 2 + 1.69e7) / x6**3
    excess = _excess(
        1 / (x1 * x2 * pitch) - 1 / 27,
        1 / (x1 * pitch**2) - 1 / 397.5,
        x4**3 / (pitch * x6**4) - 1 / 1.93,
        x5**3 / (pitch * x7**4) - 1 / 1.93,
        pitch - 40,
        x1 / x2 - 12,
        5 - x1 / x2,
        1.9 + 1.5 * x6 - x4,
        1.9 + 1.1 * x7 - x5,
        stress - 1300,
        10 * jnp.sqrt((745 * x5 / pitch) ** 2 + 1.575e8) / x7**3 - 1100,
    )
    return [volume - 1.508 * x1 * (x6**2 + x7**2), stress, excess]


@_over(*[Integer(12, 60)] * 4)
def re36(*teeth: Array) -> list[Array]:
    """A gear train."""
    error = abs(6.931 - teeth[2] * teeth[3] / (teeth[0] * teeth[1]))
    return [error, jnp.stack(teeth).max(), _excess(error / 6.931 - 0.5)]


@_over(*[(0, 1)] * 4)
def re37(x1: Array, x2: Array, x3: Array, x4: Array) -> list[Array]:
    """A rocket's injector."""
    f1 = 0.692 + x1 * (0.477 - 0.167 * x1 - 0.0129 * x2 - 0.0634 * x3 - 0.0521 * x4)
    f1 += x2 * (-0.687 + 0.0796 * x2 - 0.0257 * x3 + 0.00156 * x4)
    f1 += x3 * (-0.08 + 0.0877 * x3 + 0.00198 * x4) + x4 * (-0.065 + 0.0184 * x4)
    f2 = 0.153 + x1 * (-0.322 + 0.175 * x1 + 0.0185 * x2 - 0.251 * x3 + 0.0134 * x4)
    f2 += x2 * (0.396 - 0.0701 * x2 + 0.179 * x3 + 0.0296 * x4)
    f2 += x3 * (0.424 + 0.015 * x3 + 0.0752 * x4) + x4 * (0.0226 + 0.0192 * x4)
    f3 = 0.37 + x1 * (-0.205 - 0.135 * x1 + 0.0141 * x2 + 0.208 * x3 + 0.353 * x4)
    f3 += x2 * (0.0307 + 0.0998 * x2 - 0.0301 * x3) + x3 * (0.108 - 0.226 * x3 - 0.0497 * x4)
    f3 += x4 * (1.019 - 0.423 * x4) + x1**2 * (0.202 * x2 - 0.281 * x3) - 0.184 * x1 * x4**2
    f3 += 0.281 * x2 * x3 * (x3 - x1) - x2**2 * (0.342 * x1 + 0.245 * x3)
    return [f1, f2, f3]


@_over(*_PANELS)
def re41(*x: Array) -> list[Array]:
    """A car's side in an impact."""
    x1, x2, x3, x4, x5, x6, x7 = x
    pillar, door = 10.58 - x2 * (0.674 * x1 + 0.67275), 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6
    force = 4.72 - 0.5 * x4 - 0.19 * x2 * x3
    chest = x2 * (0.03099 * x6 - 0.018 * x2 - 0.018 * x7) + x5 * (0.00817 - 0.00364 * x6)
    excess = _excess(
        0.16 - 0.3717 * x2 * x4 - 0.0092928 * x3,
        0.0144 * x3 * x5 + 0.0154464 * x6 - 0.059 - x1 * (0.06486 + 0.0159 * x2) - 0.019 * x2 * x7,
        chest - 0.106 - 0.0587118 * x1 + 0.030408 * x3,
        0.42 + x2 * (0.227 * x2 - 0.61) - 0.031296 * x3 - 0.031872 * x7,
        -3.02 - 4.2 * x1 * x2 + 3.818 * x3 + 1.27296 * x6 - 2.68065 * x7,
        3.31728 - x2 * (5.057 * x1 + 3.795) + 2.95 * x3 - 3.4431 * x7,
        14.36 - 4.4505 * x1 - 9.9 * x2,
        force - 4,
        pillar - 9.9,
        door - 15.7,
    )
    return [_car_weight(x, 1.78), force, (pillar + door) / 2, excess]


def _car_weight(x: tuple[Array, ...], fifth: float) -> Array:
    return 1.98 + (jnp.stack(x) * jnp.array([4.9, 6.67, 6.98, 4.01, fifth, 1e-5, 2.73])).sum()


@_over((150, 274.32), (20, 32.31), (13, 25), (10, 11.71), (14, 18), (0.63, 0.75))
def re42(*x: Array) -> list[Array]:
    """A cargo ship, but not a real one: as in the suite, its days at sea grow with its speed."""
    length, beam, depth, draft, speed, block = x
    mass, froude = 1.025 * length * beam * draft * block, 0.5144 * speed / jnp.sqrt(9.8065 * length)
    a = 4977.06 * block**2 - 8105.61 * block + 4456.51
    b = -10847.2 * block**2 + 12817 * block - 6960.32
    power = mass ** (2 / 3) * speed**3 / (a + b * froude)
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    light = steel + outfit + 0.17 * power**0.9
    dead, days, burn = mass - light, 5000 / 24 * speed, 0.00456 * power + 0.2
    cargo = dead - burn * (days + 5) - 2 * jnp.sqrt(dead)
    trips = 350 / (days + 1 + cargo / 4000)
    cost = 0.26 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8) + 40000 * dead**0.3
    cost += trips * (105 * burn * days + 6.3 * dead**0.8)
    metacentre = 0.53 * draft + (0.085 * block - 0.002) * beam**2 / (draft * block)
    excess = _excess(
        6 - length / beam,
        length / depth - 15,
        length / draft - 19,
        draft - 0.45 * dead**0.31,
        draft - 0.7 * depth - 0.7,
        dead - 500000,
        3000 - dead,
        froude - 0.32,
        1 + 0.07 * beam + 0.52 * depth - metacentre,
    )
    return [cost / (cargo * trips), light, -cargo * trips, excess]


@_over((0.01, 0.45), (0.01, 0.1), (0.01, 0.1))
def re61(x1: Array, x2: Array, x3: Array) -> list[Array]:
    """Planning a town's storm drains."""
    u = 1 / (x1 * x2)
    excess = _excess(
        0.00139 * u + 4.94 * x3 - 1.08,
        0.000306 * u + 1.082 * x3 - 1.0986,
        12.307 * u + 49408.24 * x3 - 45948.98,
        2.098 * u + 8046.33 * x3 - 16696.71,
        2.138 * u + 7883.39 * x3 - 10705.04,
        0.417 / u + 1721.26 * x3 - 2136.54,
        0.164 * u + 631.13 * x3 - 604.48,
    )
    costs = [61704.67 + 106780.37 * (x2 + x3), 3000 * x1, 699747300 / 137.34**0.65 * x2]
    damage = 572250 * jnp.exp(2.74 - 39.75 * x2 + 9.9 * x3)
    return [*costs, damage, 34.75 * u + 123500 * x3 - 2000, excess]


@_over(*_PANELS, noisy=True)
def re91(*given: Array) -> list[Array]:
    """A car's cab, with four terms that are drawn anew for each evaluation."""
    draws = jax.random.normal(given[-1], (4,)) * jnp.array([0.006, 0.006, 10, 10])
    return car_cab(given[:-1], *(draws + jnp.array([0.345, 0.192, 0, 0])))


def car_cab(x: tuple[Array, ...], p: Array, q: Array, s: Array, t: Array) -> list[Array]:
    x1, x2, x3, x4, x5, x6, x7 = x
    abdomen = 1.16 - 0.3717 * x2 * x4 - 0.484 * q * x3 + s * (0.01343 * x6 - 0.00931 * x2)
    upper = 0.261 - x1 * (0.0159 * x2 + 0.188 * p) - 0.019 * x2 * x7 + 0.0144 * x3 * x5
    upper += 0.08045 * q * x6 + 0.87570001 * s * x5 + t * (0.00139 * p + 0.00001575 * s)
    middle = 0.214 - x1 * (0.131 * p + 0.0704 * q) + x2 * (0.03099 * x6 - 0.018 * x2 - 0.018 * x7)
    middle += x3 * (0.0208 * p + 0.121 * q) + x5 * (0.00817 - 0.00364 * x6)
    middle += s * (0.0007715 * x5 - 0.0005354 * x6 + 0.00184 * q) + 0.00121 * p * t
    lower = 0.74 + x2 * (0.227 * x2 - 0.61) + x3 * (0.001232 * s - 0.163 * p) - 0.166 * q * x7
    ribs = 28.98 - 4.2 * x1 * x2 + 3.818 * x3 + 6.63 * q * x6 - 7.77 * p * x7
    ribs += 33.86 - 5.057 * x1 * x2 + 2.95 * x3 + p * (22 * q - 11 * x2 - 9.98 * x7)
    ribs += 46.36 - 12.9 * p * x1 - 9.9 * x2 + s * (0.1792 - 0.0008 * x5 + 0.32 * q + 0.1107 * x3)
    pelvis = 4.72 - 0.5 * x4 - 0.19 * x2 * x3 + s * (0.009325 * x6 - 0.0122 * x4) + 0.000191 * t**2
    pillar = 10.58 - x2 * (0.674 * x1 + 1.95 * p) + s * (0.02054 * x3 - 0.0198 * x4 + 0.028 * x6)
    door = 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + q * (0.0432 * s - 0.0556 * t)
    loads = abdomen, upper, middle, lower, ribs, pelvis, pillar, door - 0.000786 * t**2
    limits = 1, 0.32, 0.32, 0.32, 96, 4, 9.9, 15.7
    shares = [jnp.maximum(load, 0) / limit for load, limit in zip(loads, limits, strict=True)]
    return [_car_weight(x, 1.75), *shares]
