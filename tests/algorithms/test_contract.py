import itertools

import jax
import jax.numpy as jnp
import pytest

import jaxmo as mo
from jaxmo.algorithms import ALGORITHMS
from jaxmo.testing import CHECKS, check_algorithm
from tests import examples

# These checks compile a program each. One algorithm of each kind always gets them.
COSTLY = "ask_tell_agrees", "batches", "lowers_for_cuda"
# One of each family gets the others. Run `--thorough` after a change to any of the rest.
USUAL = (
    *examples.FIRST_OF_A_KIND,
    "hybrid",
    "bayesopt",
    "moead",
    "nsga3",
    "gde3",
    "mocmaes",
    "gridmopso",
)
OPTIMISED = "nsga2", "bayesopt", "moes"  # the last two spend longer running than compiling
# A member of MOCMAES learns once a generation, and a hundred would get too few of those here.
SMALLER = {"bayesopt": mo.BayesOpt(capacity=32), "mocmaes": mo.MOCMAES(pop_size=10)}


def case(name, costly):
    marks = [pytest.mark.xdist_group(name)] + [pytest.mark.optimised] * (name in OPTIMISED)
    marks += [pytest.mark.thorough] * (name not in (examples.FIRST_OF_A_KIND if costly else USUAL))
    return pytest.param(name, costly, marks=marks)


@pytest.mark.parametrize(
    ("name", "costly"), [case(n, c) for n in ALGORITHMS for c in (False, True)]
)
def test_contract(name, costly):
    algorithm = SMALLER.get(name) or examples.algorithm(name)
    check_algorithm(algorithm, skip=set(CHECKS) - set(COSTLY) if costly else COSTLY)


@jax.custom_batching.custom_vmap
def unless_batched(x):
    return x


@unless_batched.def_vmap
def _(size, is_batched, x):
    return x[:, ::-1] / 2, True


TRACES = itertools.count()


def in_float64(x):
    with jax.enable_x64(True):
        return jax.lax.convert_element_type(jax.lax.convert_element_type(x, "float64"), x.dtype)


class Sampler(mo.Algorithm):
    """A user's algorithm that keeps only its last designs, with a choice of faults."""

    pop_size: int = mo.static(10)
    fault: str = mo.static("")

    def init(self, key, space, first):
        return key, space, first, first, jnp.zeros((), "bfloat16" if self.fault == "state" else "f")

    def ask(self, state, progress):
        (key, draw), space, last = jax.random.split(state[0]), state[1], state[2]
        x = self.sample(draw, space)
        if self.fault == "bounds":
            return x + 9, (key, *state[1:])
        changes = {
            "drifts": lambda: x * (1 + next(TRACES) / 1e4),
            "units": lambda: x + jnp.tanh(last.f[:, :1]),
            "masked": lambda: (x + last.x) / 2,
            "failures": lambda: x + jnp.where(last.failed[:, None], jnp.nan, 0),
            "range": lambda: x + 1e-3 * (last.f[:, :1] - last.f[0, 0]) / jnp.ptp(last.f[:, 0]),
            "batch": lambda: unless_batched(jnp.sort(x, 0)),  # a native kernel is never batched
            "constraints": lambda: x / 8,
            "double": lambda: in_float64(x),
        }
        return space.clip(changes.get(self.fault, lambda: x)()), (key, *state[1:])

    def tell(self, state, evaluated):
        changes = {
            "mixes": lambda: evaluated.replace(x=evaluated.x[::-1]),
            "shrinks": lambda: evaluated[:5],
            "masked": lambda: evaluated.replace(mask=jnp.arange(10) > 0),
        }
        return *state[:2], changes.get(self.fault, lambda: evaluated)(), *state[3:]

    def result(self, state):
        if self.fault == "stale":
            worse = state[2].replace(x=state[2].x.at[:, 1:-1].set(-2))
            f = jnp.square(jnp.array([[0.0, 1.0]]) - worse.x[:, :1]) + 6 * 2.3125**2
            return worse.replace(f=f), state[2]
        return state[2], state[2]


FAULTS = [
    ("shrinks", "state_keeps_its_shape", "a shape"),
    ("drifts", "compiles_once", "compiled again"),
    ("bounds", "front_is_sound", "out of bounds"),
    ("mixes", "front_is_sound", "does not belong"),
    ("stale", "front_is_sound", "population dominates"),
    ("bounds", "ask_tell_agrees", "out of bounds"),
    ("state", "resumes", "checkpoint"),
    ("batch", "batches", "batched run differs"),
    ("masked", "ignores_masked_rows", "masked rows"),
    ("constraints", "meets_constraints", "not feasible"),
    ("failures", "survives_failures", ""),
    ("range", "survives_equal_values", "NaN"),
    ("units", "ignores_units", "rescaling"),
    ("", "beats_random_search", "IGD"),
    ("double", "lowers_for_cuda", "float64"),
]


@pytest.mark.parametrize(("fault", "check", "cause"), FAULTS)
def test_the_suite_finds_faults(fault, check, cause):
    with pytest.raises(AssertionError, match=f"Sampler fails {check}: .*{cause}"):
        check_algorithm(Sampler(fault=fault), skip=set(CHECKS) - {check})


def test_every_check_has_a_fault_and_passes_without_it():
    assert {check for _, check, _ in FAULTS} == set(CHECKS)
    check_algorithm(Sampler(), skip=["beats_random_search", "meets_constraints", "front_is_sound"])
