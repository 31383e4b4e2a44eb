"""A constrained mixed-integer design: parallel tubes that carry a load as a cantilever."""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxmo as mo

MATERIALS = ["steel", "aluminium", "carbon fibre"]
# Round figures: modulus (Pa), allowed stress (Pa), density (kg/m3), price a kilogram.
PROPERTIES = np.array([[210e9, 250e6, 7850, 1], [70e9, 150e6, 2700, 4], [130e9, 500e6, 1600, 30]])
LOAD, LENGTH, MAX_DEFLECTION, FITTING_PRICE = 3000.0, 1.2, 0.01, 2.0


def bracket(x: Array) -> tuple[list[Array], list[Array]]:
    material, tubes, diameter, wall = x
    modulus, strength, density, price = jnp.asarray(PROPERTIES)[material.astype(int)]
    inner = diameter - 2 * wall
    inertia = tubes * jnp.pi * (diameter**4 - inner**4) / 64
    mass = tubes * density * LENGTH * jnp.pi * (diameter**2 - inner**2) / 4
    stress = LOAD * LENGTH * diameter / (2 * inertia)
    deflection = LOAD * LENGTH**3 / (3 * modulus * inertia)
    limits = [stress / strength - 1, deflection / MAX_DEFLECTION - 1, diameter / (40 * wall) - 1]
    return [mass, price * mass + FITTING_PRICE * tubes, diameter], limits


problem = mo.Problem(
    bracket,
    lower=[0, 1, 0.03, 0.001],
    upper=[2, 6, 0.12, 0.012],
    categorical=[True, False, False, False],
    integer=[False, True, False, False],
    constrained=True,
    variable_names=["material", "tubes", "diameter", "wall"],
    objective_names=["mass (kg)", "cost", "height (m)"],
)


def main(folder: Path) -> mo.Solutions:
    front = mo.optimize(problem, key=0, max_evals=30_000, keep_best=300).front.trim()
    chosen = mo.pick(front, aspiration=[6, 30, 0.08])
    print(front[(front.f == chosen.f).all(1)].to_dataframe().to_string(index=False))
    by_material = {name: front.f[front.x[:, 0] == i, :2] for i, name in enumerate(MATERIALS)}
    ax = mo.plot.front(by_material, names=front.labels.objectives[:2])
    ax.annotate(
        "picked",
        chosen.f[:2],
        (25, -12),
        textcoords="offset points",
        arrowprops={"arrowstyle": "->"},
    )
    ax.set_yscale("log")
    ax.figure.savefig(folder / "bracket.png", dpi=85)
    return front


if __name__ == "__main__":
    main(Path(*sys.argv[1:2]))
