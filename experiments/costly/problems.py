"""The problems of the comparison, and the share of their hypervolume that a run has reached."""

import functools
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jaxmo as mo

FOLDER = Path("out/costly")
REPORTED = "re21 re22 re24 re25 re32 re34 re37 re41 exchanger drone kiln reactor".split()  # noqa: SIM905
# BayesOpt's constants were chosen on these alone.
TUNED_ON = "re23 re31 re33 re35 re36 re42 welded_beam osy dtlz2 zdt3 wells cliff".split()  # noqa: SIM905


def exchanger(x: dict[str, Any]) -> Any:
    """Cost against lost heat, with a limit on the speed in the tubes."""
    price, conductivity = jnp.array([[1, 3.5, 8], [45, 380, 20]])[:, x["material"]]
    bore, passes, tubes = x["diameter"] / 1000, x["passes"] * 1.0, x["tubes"] * 1.0
    speed = 0.02 * passes / (tubes * jnp.pi * bore**2 / 4)
    area = jnp.pi * bore * x["length"] * tubes
    resistance = bore**0.2 / (1800 * speed**0.8) + 0.004 / conductivity + x["fouling"]
    pumping = 0.3 * passes * x["length"] / bore * speed**1.8
    cost = 400 * price * area**0.8 + pumping + 40 / jnp.sqrt(x["fouling"])
    return [cost, 500 / (1 + area / resistance / 40_000)], [speed - 2.5]


def drone(x: dict[str, Any]) -> Any:
    """Cost and noise against time aloft, with enough thrust and a slow enough blade tip."""
    density, price, power = jnp.array([[160, 250, 210], [0.4, 0.9, 0.6], [25, 4, 10]])[:, x["cell"]]
    rotors, battery, radius = x["rotors"] * 1.0, x["battery"], x["radius"]
    mass = 1.2 + battery + rotors * (x["motor"] / 3000 + 2.5 * radius**2)
    hover = (9.81 * mass) ** 1.5 / jnp.sqrt(2.45 * jnp.pi * rotors) / radius
    hover /= 0.7 - 2 * (x["pitch"] - 0.45) ** 2
    tip = jnp.sqrt(9.81 * mass / (0.09 * x["pitch"] * rotors)) / radius / 1.5
    cost = price * density * battery + rotors * (15 + 0.12 * x["motor"] + 200 * radius**1.5)
    noise = 50 * jnp.log10(tip) + 10 * jnp.log10(rotors * radius**2)
    available = jnp.minimum(rotors * x["motor"], power * density * battery)
    return [cost, noise, -48 * density * battery / hover], [2 * hover / available - 1, tip - 160]


def kiln(x: Any) -> Any:
    """Fuel, emissions, unburnt lime and time for a tonne, with a limit on the shell's heat."""
    heat, air, hours, size, lining, fill = x
    rate = 2.5 * jnp.exp(9 * (1 - 1200 / heat)) / (size**0.7 * (1 + 2 * fill))
    fuel = (heat - 300) * (1 + air) * (1 + 0.02 * hours / (fill * lining) ** 0.5) / 1000
    emissions = jnp.exp(heat / 400) * air**0.5 + 1.5 * jnp.exp(-12 * air) * 20
    unburnt = 1 / (1 + rate * hours * (1 - jnp.exp(-9 * air)))
    pace = hours * (1 + lining) ** 2 / fill + 4 / size
    return [fuel, emissions, unburnt, pace], [heat / (1 + 8 * lining) - 480]


def reactor(x: Any) -> Any:
    """Yield against cost. Where it runs away, in a sixth of the box, the simulation fails."""
    heat, hours, feed, catalyst, cooling = x
    first = catalyst**0.6 * jnp.exp(18 * (1 - 350 / heat))
    second = 0.06 * jnp.exp(26 * (1 - 350 / heat)) * feed**0.5
    made = feed * first / (first + second) * -jnp.expm1(-first * hours) * jnp.exp(-second * hours)
    cost = 3 * catalyst + 0.5 * hours + 2 * cooling**2 + 0.4 * feed + (heat - 300) / 80
    return jnp.where(first * feed > 11.5 * cooling, jnp.nan, jnp.stack([-made, cost]))


def wells(x: Any) -> Any:
    """Two flat-bottomed wells, whose places depend on a choice."""
    shift, depth = jnp.array([[0.0, 0.4, -0.5, 0.2], [1.0, 0.8, 1.1, 0.6]])[:, x["kind"]]
    squares = [((x["place"] - shift - end) ** 2).mean() for end in (-0.6, 0.6)]
    return [1 - depth * jnp.exp(-2 * squares[0]), 1 - jnp.exp(-2 * squares[1]) + 0.1 * depth]


def cliff(x: Any) -> Any:
    """A bowl for each objective, and failure on a third of the box, part of the front included."""
    f = jnp.stack([((x - 0.15) ** 2).sum(), ((x - 0.9) ** 2).sum()])
    return jnp.where((x[0] + x[1] > 1.3) | (x[2] < 0.12), jnp.nan, f)


_OWN = {
    exchanger: {
        "length": mo.Real(1, 8),
        "fouling": mo.Real(1e-5, 1e-2, log=True),
        "passes": mo.Integer(1, 8),
        "tubes": mo.Integer(20, 300),
        "diameter": mo.Ordinal([12.7, 15.9, 19.1, 25.4]),
        "material": mo.Choice(["steel", "copper", "titanium"]),
    },
    drone: {
        "battery": mo.Real(0.2, 6),
        "radius": mo.Real(0.08, 0.4),
        "pitch": mo.Real(0.2, 0.8),
        "motor": mo.Ordinal([100.0, 150, 220, 330, 500, 750]),
        "rotors": mo.Integer(3, 8),
        "cell": mo.Choice(["polymer", "ion", "hybrid"]),
    },
    wells: {"place": mo.Real(-2, 2, shape=4), "kind": mo.Choice(list("abcd"))},
}
_BOXES = {
    kiln: ([1050, 0.02, 0.5, 0.5, 0.1, 0.1], [1500, 0.5, 6, 5, 0.5, 0.4]),
    reactor: ([310, 0.2, 0.5, 0.05, 0.1], [400, 8, 4, 1.5, 1.5]),
    cliff: ([0] * 5, [1] * 5),
}


@functools.cache
def get(name: str) -> mo.Problem:
    fn = globals().get(name)
    if fn is None:
        sizes = {"n_var": 6, "shift_seed": 0} if name in ("dtlz2", "zdt3") else {}
        return mo.problems.get(name, **sizes)
    given: Any = dict(zip(("lower", "upper"), _BOXES.get(fn, ()), strict=False))
    constrained = fn in (exchanger, drone, kiln)
    return mo.Problem(fn, variables=_OWN.get(fn), constrained=constrained, **given)


@functools.cache
def values(name: str) -> Any:
    """The function from a row to its objectives and constraints, in float64."""
    evaluate = jax.jit(lambda x: get(name).evaluate(x))

    def of_row(x: Any) -> tuple[np.ndarray, np.ndarray]:
        with jax.enable_x64(True):
            at = evaluate(np.asarray(x, float))
        return np.asarray(at.f), np.asarray(at.g)

    return of_row


@functools.cache
def reachable(name: str) -> np.ndarray:
    """The merged front of two million evaluations."""
    path = FOLDER / f"{name}.npy"
    if not path.exists():
        with jax.enable_x64(True):
            front = mo.optimize_many(get(name), mo.NSGA2(), seeds=100, max_evals=20_000).front
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.save(path, moocore.filter_dominated(front.f[front.mask & (front.violation == 0)]))
    return np.load(path)


def _volume(name: str, f: np.ndarray) -> float:
    best = reachable(name)
    return moocore.hypervolume((f - best.min(0)) / np.ptp(best, axis=0), ref=1.1) if len(f) else 0


_whole = functools.cache(lambda name: _volume(name, reachable(name)))


def share(name: str, x: Any) -> float:
    """Of the designs `(n, n_var)`, with the reference a tenth beyond the front's ranges."""
    f, g = map(np.array, zip(*map(values(name), x), strict=True))
    return _volume(name, f[np.isfinite(f).all(1) & (g <= 0).all(1)]) / _whole(name)
