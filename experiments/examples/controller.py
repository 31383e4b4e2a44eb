"""A PID controller tuned through a simulation written in JAX, for many plants at once."""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxmo as mo

STEP, N_STEPS, MAX_FORCE = 0.04, 200, 10.0


def step_response(gains: dict[str, Array], plant: dict[str, Array]) -> tuple[Array, Array]:
    """The tracking error and the effort of moving a mass on a spring to position 1."""

    def advance(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], Array]:
        position, speed, summed = state
        error = 1 - position
        force = gains["p"] * error + gains["i"] * summed - gains["d"] * speed
        force = jnp.clip(force, -MAX_FORCE, MAX_FORCE)
        speed += STEP * (force - plant["damping"] * speed - position) / plant["mass"]
        return (position + STEP * speed, speed, summed + STEP * error), jnp.stack([error, force])

    error, force = lax.scan(advance, (jnp.zeros(()),) * 3, length=N_STEPS)[1].T
    return STEP * abs(error).sum(), jnp.sqrt((force**2).mean())


problem = mo.Problem(
    step_response,
    lower={"p": 0.5, "i": 0, "d": 0},
    upper={"p": 30, "i": 10, "d": 10},
    args={"mass": 1.0, "damping": 0.3},
    objective_names=["integrated error", "force (root mean square)"],
)


def main(folder: Path, n_plants: int = 32) -> mo.Result:
    masses = np.geomspace(0.5, 4, n_plants)
    plants = mo.sweep(problem, mass=masses)
    runs = mo.optimize_many(plants, mo.NSGA2(), seeds=1, max_evals=6_000)[:, 0]
    shown = np.linspace(0, n_plants - 1, 4).astype(int)
    for i in shown:
        gains = problem.unflatten(mo.pick(runs[i]).x)
        print(f"mass {masses[i]:.1f}:", *(f"{name} = {gain:.2f}" for name, gain in gains.items()))
    ax = mo.plot.front({f"mass {masses[i]:.1f}": runs[i] for i in shown})
    ax.figure.savefig(folder / "controller.png", dpi=85)
    return runs


if __name__ == "__main__":
    main(Path(*sys.argv[1:2]))
