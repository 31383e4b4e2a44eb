import jax
import jax.numpy as jnp
import pytest

import jaxmo as mo
from jaxmo.algorithms import ALGORITHMS
from jaxmo.testing import CHECKS, check_algorithm


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ALGORITHMS]
)
def test_contract(name):
    check_algorithm(ALGORITHMS[name]())


class Sampler(mo.Algorithm):
    """A user's algorithm that keeps nothing, with a choice of faults."""

    pop_size: int = mo.static(10)
    fault: str = mo.static("")

    def init(self, key, space, first):
        return key, space, first

    def ask(self, state, progress):
        key, draw = jax.random.split(state[0])
        x = self.sample(draw, state[1]) + 9 * (self.fault == "bounds")
        if self.fault == "units":
            x = state[1].clip(x + jnp.tanh(state[2].f[:, :1]))
        return x, (key, *state[1:])

    def tell(self, state, evaluated):
        if self.fault == "mixes":
            evaluated = evaluated.replace(x=evaluated.x[::-1])
        return *state[:2], evaluated[:5] if self.fault == "shrinks" else evaluated

    def result(self, state):
        return state[2], state[2]


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        ("bounds", "front_is_sound"),
        ("mixes", "front_is_sound"),
        ("shrinks", "state_keeps_its_shape"),
        ("units", "ignores_units"),
        ("", "beats_random_search"),
    ],
)
def test_the_suite_finds_faults(fault, check):
    with pytest.raises(AssertionError, match=f"Sampler fails {check}"):
        check_algorithm(Sampler(fault=fault), skip=set(CHECKS) - {check})
