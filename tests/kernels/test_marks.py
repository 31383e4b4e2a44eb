"""XLA's undocumented marks: that they take effect, and that only speed depends on them."""

import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.algorithms import FOR_CHEAP_FUNCTIONS
from jaxmo.kernels import native as marks
from jaxmo.kernels.forms import forms_for, within
from jaxmo.kernels.native import at, materialize, native, put, repeat
from jaxmo.run import compiled
from jaxmo.run.monitor import Observed
from tests import examples, reference

pytestmark = [
    pytest.mark.optimised,
    pytest.mark.skipif(jax.default_backend() != "cpu", reason="they steer a CPU's compiler"),
]
UNOPTIMISED = {"xla_backend_optimization_level": 0}


def kernels_of(fn, *args, folder):
    """The functions of machine code that XLA makes, and its optimised program."""
    lowered = jax.jit(within("cpu", fn)).lower(*args)
    text = lowered.compile(UNOPTIMISED | {"xla_dump_to": str(folder)}).as_text()
    return [path.name for path in folder.glob("*.o") if "broadcast" not in path.name], text


def copied_in_innermost_loops(text):
    """The sizes of the arrays that a loop without further loops copies at every turn."""
    blocks = dict(re.findall(r"^(?:ENTRY )?%(\S+) .*\{\n((?: .*\n)*)", text, re.M))
    bodies = [blocks[name] for name in re.findall(r"body=%([\w.-]+)", text)]
    assert bodies
    copies = (re.findall(r"\[(\d+)\]\S* copy\(", body) for body in bodies if " while(" not in body)
    return [int(size) for sizes in copies for size in sizes]


def advancing(algorithm, problem):
    task, shapes = compiled.prepared(mo.problems.get(problem), algorithm)
    budget = np.int32(1000)
    return lambda run: compiled.advance(run, Observed(), task, budget, budget)[0], shapes.run


def test_a_stored_value_is_computed_once():
    def n_sums(store):
        def two_readers(x):
            y = store(x * x + 1)
            return y[::2] * 2, y[1::2] - 3

        text = jax.jit(two_readers).lower(np.ones(64, "f")).compile().as_text()
        return text.count(" add(") - text.count("constant(-3)")

    assert (n_sums(materialize), n_sums(lambda y: y)) == (1, 2)


@pytest.mark.parametrize(
    "kernel",
    [
        native(jnp.sin),
        native(lambda x: (native(jnp.sin)(x) * 1, x[0])),
        lambda x: native(lambda y: (jnp.sin(y), y[0] * 2))(x)[0],
    ],
    ids=["alone", "nested", "the other is unused"],
)
def test_a_kernel_may_return_one_array_that_is_worth_several_cores(kernel):
    x = np.linspace(0, 9, 10**6, dtype="f")
    np.testing.assert_allclose(jax.tree.leaves(jax.jit(kernel)(x))[0], np.sin(x), atol=1e-6)


def test_a_whole_run_is_one_kernel(tmp_path):
    kernels, text = kernels_of(*advancing(mo.NSGA2(), "zdt1"), folder=tmp_path)
    assert len(kernels) == 1 and max(copied_in_innermost_loops(text), default=0) < 100


@pytest.mark.parametrize("n_obj", [2, 3])
def test_sweeps_write_in_place(n_obj, tmp_path):
    _, text = kernels_of(mo.pareto.rank, np.zeros((5000, n_obj), "f"), folder=tmp_path)
    assert "xla_cpu_small_call" in text and max(copied_in_innermost_loops(text), default=0) < 100


@pytest.mark.parametrize("name", [name for name in FOR_CHEAP_FUNCTIONS if name != "mocmaes"])
def test_every_algorithm_s_loop_is_marked(name):
    advance, run = advancing(examples.algorithm(name, 3), "dtlz2")
    with forms_for("cpu"):
        program = jax.make_jaxpr(advance)(run).jaxpr
    while program.eqns[-1].primitive.name == "jit":
        program = program.eqns[-1].params["jaxpr"].jaxpr
    assert [eqn.primitive.name for eqn in program.eqns] == ["custom_jvp_call"]


def test_without_the_marks_only_speed_is_lost(monkeypatch):
    for mark in (marks._NOT_INLINED, marks._ONE_KERNEL):
        for name in mark:
            monkeypatch.setitem(mark, name, "unknown")
    jax.clear_caches()
    try:
        f = np.random.default_rng(0).integers(30, size=(1100, 3)).astype("f")
        compiled = jax.jit(mo.pareto.rank).lower(f).compile(UNOPTIMISED)
        assert 'inlineable="false"' not in compiled.as_text()
        np.testing.assert_array_equal(compiled(f), reference.rank(f))
    finally:
        jax.clear_caches()


UNFIT = {
    "scatter": lambda x: x.at[jnp.array([0, 5])].add(1),
    "sort": jnp.sort,
    "product": lambda x: (x.reshape(80, 80) @ x.reshape(80, 80)).ravel() / 1000,
    "large sum": lambda x: x / x.sum(),
    "callback": lambda x: jax.pure_callback(np.negative, x, x),
    "half precision": lambda x: x.astype(jnp.bfloat16).astype(x.dtype),
}


@pytest.mark.parametrize("name", UNFIT)
def test_what_a_kernel_cannot_hold_is_left_alone(name):
    def thrice(x):
        return repeat(3, lambda _, x: UNFIT[name](x), x)

    x = np.random.default_rng(0).random(6400, np.float32)
    assert "small_call" not in jax.jit(native(thrice)).lower(x).as_text()
    np.testing.assert_allclose(jax.jit(native(thrice))(x), thrice(x), rtol=1e-5)


def test_all_that_a_kernel_may_hold_compiles_and_is_right():
    table = np.random.default_rng(0).random((900, 700), np.float32)  # a large constant
    names = "abs acos asin atan cbrt ceil cos cosh erf erf_inv exp exp2 expm1 floor log log1p"
    names += " logistic neg round rsqrt sign sin sinh sqrt square tan tanh"

    def medley(x, seed):
        key = jax.random.fold_in(jax.random.split(jax.random.key(seed))[0], 1)
        whole = (x * 99).astype(jnp.int32)
        scans = (jnp.cumsum, jnp.cumprod, jax.lax.cummax, jax.lax.cummin, jnp.flip, jnp.isfinite)
        wide = jnp.tile(x, (63, 1))  # just too small for a library
        return (
            [getattr(jax.lax, name)(x) for name in names.split()] + [scan(x) for scan in scans],
            [fn(wide, 1) for fn in (jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin)],
            (
                jnp.arctan2(x, 2),
                x**x,
                x**3,
                x % 0.3,
                jax.lax.clamp(0.2, x, 0.7),
                wide.T,
                wide.sum(),
            ),
            (jax.lax.clz(whole), jax.lax.population_count(whole), whole << 2, whole // 7),
            (
                jax.random.normal(key, (9,)),
                jnp.dot(table, jnp.resize(x, 700)),
                jnp.asarray(table)[whole, 3],
            ),
        )

    given = np.linspace(0.01, 0.99, 65, dtype="f"), np.int32(0)
    kernel = jax.jit(native(medley))
    assert "small_call" in kernel.lower(*given).as_text()
    chex.assert_trees_all_close(kernel(*given), jax.jit(medley)(*given), rtol=1e-4, atol=1e-6)


def test_constant_unread_and_handed_through_arguments():
    @native
    def add(x, n, steps, unread, same):
        return repeat(n, lambda i, x: put(x, i, at(x, i) + at(steps, i)), x) + 0 * unread, same

    def call(x, unread):
        return add(x, np.int32(2), np.arange(3, dtype=np.int32) + 1, unread, jnp.sort(x))

    total, same = jax.jit(call)(np.array([5, 4, 3], np.int32), np.int32(9))
    assert (total.tolist(), same.tolist()) == ([6, 6, 3], [3, 4, 5])


def test_kernels_are_batched_differentiated_and_closed_over():
    def cubes(x):
        return jax.lax.fori_loop(0, 3, lambda i, y: put(y, i, at(x, i) ** 3), x).sum()

    x = np.arange(6.0, dtype="f").reshape(2, 3)
    for derivative in (jax.grad, jax.jacfwd):
        np.testing.assert_allclose(jax.jit(jax.vmap(derivative(native(cubes))))(x), 3 * x**2)
    closed = jax.vmap(lambda c: native(lambda x: cubes(x * c))(x[0]))
    assert jax.jit(closed)(np.array([1.0, 2], "f")).tolist() == [9, 72]


def test_a_run_whose_function_closes_over_a_batched_value():
    def best(centre):
        problem = mo.Problem(lambda x: (x[0] - centre) ** 2, lower=[-1], upper=1)
        return mo.optimize(problem, mo.PAES(archive_size=2), key=0, max_evals=900).front.x[0, 0]

    centres = np.array([-0.5, 0.25], "f")
    np.testing.assert_allclose(jax.jit(jax.vmap(best))(centres), centres, atol=0.02)
