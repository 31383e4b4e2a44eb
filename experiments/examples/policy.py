"""A network that swings a pole up on a cart: how low the pole hangs, against the motor's effort."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxmo as mo

STEP, N_STEPS, WIDTH, MAX_PUSH = 0.06, 60, 24, 10.0
Network = list[dict[str, Array]]


def network(key: Array) -> Network:
    shapes = (5, WIDTH), (WIDTH, WIDTH), (WIDTH, 1)
    return [
        {"weights": jax.random.normal(own, shape) / shape[0] ** 0.5, "bias": jnp.zeros(shape[1])}
        for own, shape in zip(jax.random.split(key, 3), shapes, strict=True)
    ]


def swing(layers: Network, start: Array) -> tuple[Array, Array]:
    """The pole's angle from upright and the push, each `(N_STEPS,)`, from rest at that angle."""

    def advance(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        position, speed, angle, spin = state
        signal = jnp.stack([position / 2, speed / 3, jnp.cos(angle), jnp.sin(angle), spin / 6])
        for layer in layers:
            signal = jnp.tanh(signal @ layer["weights"] + layer["bias"])
        acceleration = MAX_PUSH * signal[0] - 0.2 * speed
        spin += STEP * (9.8 * jnp.sin(angle) - acceleration * jnp.cos(angle) - 0.2 * spin)
        speed += STEP * acceleration
        return (position + STEP * speed, speed, angle + STEP * spin, spin), (angle, signal[0])

    zero = jnp.zeros(())
    return lax.scan(advance, (zero, zero, start, zero), length=N_STEPS)[1]


def rollouts(layers: Network, key: Array) -> tuple[Array, Array]:
    starts = jax.random.uniform(key, (4,), minval=-2, maxval=2)
    angle, push = jax.vmap(swing, (None, 0))(layers, starts)
    return ((1 - jnp.cos(angle)) / 2).mean(), (push**2).mean()


def main(folder: Path, max_evals: int = 30_000) -> mo.Result:
    from matplotlib.figure import Figure

    like, names = network(jax.random.key(0)), ["droop", "effort"]
    problem = mo.Problem(rollouts, like=like, noisy=True, objective_names=names)
    result = mo.optimize(problem, key=0, max_evals=max_evals)
    front = result.front.trim()
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.errorbar(*front.f.T, *front.f_error.T[::-1], ".", color="0.5", linewidth=0.7)
    left.set(xlabel="droop", ylabel="effort", title=f"{problem.n_var} weights: means and errors")
    for weights in ([30, 1], [1, 2], [1, 30]):
        chosen = mo.pick(result, weights=weights)
        angle = swing(problem.unflatten(chosen.x), jnp.array(1.5))[0]
        (line,) = right.plot(STEP * np.arange(N_STEPS), np.cos(angle))
        left.plot(*chosen.f, "o", color=line.get_color(), zorder=3)
    right.set(xlabel="seconds", ylabel="height of the pole's tip", title="three of them at work")
    figure.savefig(folder / "policy.png", dpi=85)
    return result


if __name__ == "__main__":
    main(Path(*sys.argv[1:2]))
