import re

import jax
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.algorithms import FOR_CHEAP_FUNCTIONS
from jaxmo.kernels.forms import forms_for
from jaxmo.run import compiled
from jaxmo.run.monitor import Observed
from tests import examples
from tests.reference import solutions

# The loops of a generation on a GPU. Any other would be one of the CPU's.
FRONTS, TRUNCATION = 1, 4  # its rounds, and three that settle ties
LOOPS = {
    "nsga2": FRONTS,
    "nsga3": FRONTS,
    "spea2": TRUNCATION,
    "moead": 0,
    "rvea": 0,
    "smsemoa": FRONTS,
    "portfolio": 0,
    "hybrid": 0,
    "gde3": FRONTS + 1,
    "moeadde": 0,
    "ibea": 1,
    "agemoea2": FRONTS + 2,  # Newton's method, and choosing
    "ccmo": TRUNCATION,
    "rnsga2": FRONTS + 1,  # clearing
    "mocmaes": FRONTS + 1,
    "paes": 0,
    "moes": 3 + 1,  # truncation in turn, and rotation
    "gridmopso": 0,
    "omopso": 0,
    "smpso": 0,
    "sigmamopso": TRUNCATION,
    "clustermopso": 2,  # a spanning tree, and what is left when it is cut
    "moorechapmanmopso": 0,
    "randomsearch": 0,
}


@pytest.mark.parametrize("name", FOR_CHEAP_FUNCTIONS)
def test_a_generation_has_one_order_and_only_the_loops_of_its_algorithm(name):
    algorithm, problem = examples.algorithm(name, 3), mo.problems.get("dtlz2")

    def first_state(key):
        first = mo.Solutions.of(x := algorithm.sample(key, problem.space), x[:, :3])
        return algorithm.init(key, problem.space, first)

    def generation(state):
        x, state = algorithm.ask(state, 0.5)
        return algorithm.tell(state, mo.Solutions.of(x, x[:, :3]))

    states = jax.eval_shape(lambda: jax.vmap(first_state)(jax.random.split(jax.random.key(0), 2)))
    text = jax.jit(jax.vmap(generation)).trace(states).lower(lowering_platforms=("cuda",)).as_text()
    assert text.count("stablehlo.while") == LOOPS[name] and not faults_in(text)


@pytest.mark.parametrize("noisy", [False, True])
def test_nor_has_a_step_with_walkers_any_loop(noisy):
    problem = mo.Problem(
        lambda x, *_: (x[:2], x[2]), like=np.ones(9), noisy=noisy, constrained=True
    )
    task, shapes = compiled.prepared(problem, mo.Hybrid(strategy=True))

    def step(run):
        run, x, request = compiled.proposed(run, task.job, None, np.int32(999))
        values = compiled.evaluated(x, request, task.asker(run), task.objective)
        return compiled.absorbed(run, Observed(), values, task.job, task.monitor, np.int32(999))

    runs = jax.tree.map(lambda a: jax.ShapeDtypeStruct((2, *a.shape), a.dtype), shapes.run)
    with forms_for("gpu"):
        text = jax.jit(jax.vmap(step)).trace(runs).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" not in text and not faults_in(text)


def test_gpu_forms_select_the_same_survivors():
    f = np.random.default_rng(0).integers(9, size=(2, 150, 10)).astype(float)
    algorithms = mo.NSGA2(pop_size=150), mo.SPEA2(pop_size=150, archive_size=40, normalize=False)

    def survivors(algorithm):
        def step(f):
            state = algorithm.init(jax.random.key(0), mo.Space([0], [1]), solutions(f[0]))
            return algorithm.result(algorithm.tell(state, solutions(f[1])))[1].f

        return np.unique(jax.jit(step)(f), axis=0)

    on_cpu = [survivors(algorithm) for algorithm in algorithms]
    with forms_for("gpu"):
        for algorithm, expected in zip(algorithms, on_cpu, strict=True):
            np.testing.assert_array_equal(survivors(algorithm), expected)


def unordered(fn, *args):
    return faults_in(jax.jit(fn).trace(*args).lower(lowering_platforms=("cuda",)).as_text())


def faults_in(text):
    """What in a CUDA program has a result that depends on the order of a GPU's threads."""
    faults = re.findall(r"select_and_scatter|is_stable = false", text)
    for head, body in re.findall(
        r'"stablehlo.scatter"(.*)\n.*\n((?:.*\n)*?).*stablehlo.return', text
    ):
        commutes = re.search(r"stablehlo\.(minimum|maximum)|stablehlo.add .*tensor<u?i\d+>", body)
        faults += [] if commutes or "unique_indices = true" in head else ["scatter"]
    return faults


def test_the_check_for_a_fixed_order_can_fail():
    rows, x = np.array([0, 0, 1]), np.ones(3, "f")
    assert (
        unordered(lambda x: x.at[rows].add(x), x)
        == unordered(lambda x: x.at[rows].set(x), x)
        == ["scatter"]
    )
    assert not unordered(lambda x: x.at[rows].min(x), x)


@pytest.mark.parametrize(
    ("algorithm", "n_obj"),
    [
        (mo.Portfolio(), 2),
        (mo.NSGA2(pop_size=3000), 2),
        (mo.NSGA3(pop_size=3000), 3),
        (mo.SMSEMOA(n_offspring=9), 5),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_run_has_one_order_on_a_gpu(algorithm, n_obj):
    problem = mo.problems.get("c2dtlz2", n_obj=n_obj)

    def front(seed):
        return mo.optimize(problem, algorithm, key=seed, max_evals=9000).front.f

    with forms_for("gpu"):
        assert not unordered(jax.vmap(front), np.arange(2))


@pytest.mark.parametrize("n_obj", [2, 3])
@pytest.mark.parametrize("n", [50, 1100])
def test_indicators_and_their_gradients_have_one_order_on_a_gpu(n, n_obj):
    def volume(f):
        return mo.indicators.hypervolume(f, ref=2).sum()

    def scores(f):
        contributions = mo.indicators.hypervolume_contributions(f, ref=2)
        return contributions, mo.pareto.crowding_distance(f), mo.pareto.rank(f), jax.grad(volume)(f)

    assert not unordered(scores, np.zeros((2, n, n_obj), "f"))
