"""A study that compiles in a moment, for tests of everything around the runs."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxmo as mo

OFFSET = np.zeros(40)


def bowls(x, args):
    distance = (x[1] - args["centre"]) ** 2 + jnp.sum(OFFSET)
    return x[0] + distance, 1 - x[0] + distance


def line(n):
    return np.linspace([0, 1], [1, 0], n)


BOWLS = mo.Problem(bowls, lower=[0, 0], upper=1, args={"centre": 0.3}, front=line)


class Shrink(mo.Algorithm):
    """Draws the second variable within `reach` of 0.3. `idle` does nothing."""

    pop_size: int = mo.static(32)
    reach: float = 0.5
    idle: float = 0.0

    def init(self, key, space, first):
        return key, space, first

    def ask(self, state, progress):
        key, draw = jax.random.split(state[0])
        x = self.sample(draw, state[1])
        return x.at[:, 1].set(0.3 + self.reach * x[:, 1]), (key, *state[1:])

    def tell(self, state, evaluated):
        return *state[:2], evaluated

    def result(self, state):
        return state[2], state[2]


def study(**changes):
    algorithms = {"near": Shrink(reach=0.1), "far": Shrink(reach=0.7)}
    options = {"problems": [BOWLS], "algorithms": algorithms, "seeds": 8, "max_evals": 96}
    return mo.Study(**{"indicators": ["hypervolume"]} | options | changes)


def long_study():
    """For optimised tests: no other study shares its program."""
    algorithms = {"near": Shrink(pop_size=40, reach=0.1), "far": Shrink(pop_size=40, reach=0.7)}
    return study(algorithms=algorithms, seeds=60, max_evals=2_000_000)
