import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from tests.reference import assert_same

SMALL = mo.NSGA2(pop_size=32)


def bowls(x, centre):
    return (x**2).sum(), ((x - centre) ** 2).sum()


def instance(centre=1.0, **options):
    return mo.Problem(bowls, lower=[-2, -2], upper=2, args=centre, **options)


# Two programs may round differently and then drift apart, but not on whole numbers.
ON_A_GRID = mo.Problem(bowls, lower=[-64, -64], upper=64, args=40.0, integer=True)


def best(result):
    return jnp.nanmin(result.front.f[:, 0])


def test_budget_and_front():
    result = mo.optimize(instance(), SMALL, key=0, max_evals=2_030)
    assert (result.n_evals, result.n_failed, result.history) == (2_016, 0, None)
    front = result.front.trim()
    assert isinstance(front.x, np.ndarray) and (np.diff(front.f[:, 0]) > 0).all()
    np.testing.assert_allclose(np.sqrt(front.f).sum(1), 2**0.5, atol=0.1)
    first = mo.optimize(instance(), SMALL, key=0, max_evals=32).front
    assert np.isnan(first.f[~first.mask]).all() and not first.mask.all()


def test_other_numbers_compile_nothing(compilations):
    key, eta = jax.random.key(3), jnp.float32(15)
    expected = mo.optimize(instance(), SMALL, key=3, max_evals=500)
    compilations.clear()
    assert_same(
        mo.optimize(instance(), SMALL.replace(crossover_eta=eta), key=key, max_evals=5e2), expected
    )
    other = SMALL.replace(crossover_eta=2, mutation_rate=0.3)
    changed = mo.optimize(instance(0.5), other, key=4, max_evals=900)
    assert compilations == [] and changed.n_evals == 896


def test_nested_vmap_over_keys_settings_and_instances():
    def run(key, eta, centre):
        algorithm = SMALL.replace(crossover_eta=eta)
        return mo.optimize(instance(centre), algorithm, key=key, max_evals=96)

    nested = jax.vmap(jax.vmap(run, (0, 0, None)), (None, None, 0))
    runs = jax.jit(nested)(jnp.arange(3), jnp.array([2.0, 9, 30]), jnp.array([1.0, -1]))
    assert runs.shape == (2, 3) and runs[:, 1:].shape == (2, 2) and runs[..., 0].shape == (2,)
    np.testing.assert_allclose(runs[1, 2].front.f, run(2, 30, -1.0).front.f, rtol=1e-4, atol=1e-6)
    with pytest.raises(IndexError):
        runs[2]


def test_starting_designs_are_filled_up():
    result = mo.optimize(instance(), SMALL, key=0, max_evals=32, x0=[[0, 0], [1, 1]])
    assert result.population.x[:2].tolist() == [[0, 0], [1, 1]]
    assert len(np.unique(result.population.x, axis=0)) == 32


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_evals": 31}, "at least 32"),
        ({"max_evals": 2**31}, "at most"),
        ({"x0": [[0, 0], [0, 3]]}, "row 1 of x0: variable 1"),
        ({"x0": [[np.nan, 0]]}, "row 0"),
        ({"x0": np.zeros((33, 2))}, "raise pop_size"),
        ({"x0": [[0, 0, 0]]}, "shape"),
        ({"key": [1, 2, 3]}, "optimize_many"),
        ({"key": 0.5}, "whole number"),
        ({"algorithm": mo.NSGA2}, r"NSGA2\(\)"),
        ({"problem": "zdt1"}, "problems.get"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mo.optimize(
            **{"problem": instance(), "algorithm": SMALL, "key": 0, "max_evals": 99} | options
        )


def test_history_with_and_without_progress(capsys):
    options = {"key": 0, "max_evals": 1000, "record": best, "n_records": 4}
    result = mo.optimize(instance(), SMALL, **options)
    assert result.history.n_evals.tolist() == [224, 480, 736, 992]
    shorter = [
        best(mo.optimize(instance(), SMALL, key=0, max_evals=n)) for n in (250, 500, 750, 1000)
    ]
    np.testing.assert_array_equal(result.history.values, shorter)
    assert_same(mo.optimize(instance(), SMALL, **options, progress=True), result)
    assert "992/1000" in capsys.readouterr().err
    with pytest.raises(ValueError, match="under jit"):
        jax.jit(lambda: mo.optimize(instance(), SMALL, **options, progress=True))()


def test_float64(x64):
    result = mo.optimize(ON_A_GRID, SMALL, key=0, max_evals=640, record=best, n_records=2)
    runs = mo.optimize_many(ON_A_GRID, SMALL, seeds=3, max_evals=640)
    assert result.front.f.dtype == runs.front.f.dtype == np.float64
    assert_same(runs[0], result.replace(history=None))


def test_many_runs_are_the_single_runs(compilations):
    runs = mo.optimize_many(instance(), SMALL, seeds=70, max_evals=300)
    assert len(runs) == 70 and runs.state is None and isinstance(runs.front.f, np.ndarray)
    many = mo.optimize_many(ON_A_GRID, SMALL, seeds=70, max_evals=640)
    for seed in (0, 69):
        assert_same(many[seed], mo.optimize(ON_A_GRID, SMALL, key=seed, max_evals=640))
    compilations.clear()
    problems, algorithms = [instance(0.5), instance()], [SMALL.replace(mutation_rate=1), SMALL]
    grid = mo.optimize_many(problems, algorithms, seeds=[69, 4, 5], max_evals=300)
    assert grid.shape == (2, 2, 3) and compilations == []
    assert_same(grid[1, 1], runs[[69, 4, 5]])
    assert not np.allclose(grid[0, 1].population.f, grid[1, 1].population.f)
    assert not np.allclose(grid[1, 0].population.f, grid[1, 1].population.f)


def test_wide_batches_do_not_depend_on_their_neighbours():
    options = {"max_evals": 640, "batch_width": 4, "keep_state": True, "record": best}
    runs = mo.optimize_many(instance(), SMALL, seeds=range(10), **options)
    assert_same(mo.optimize_many(instance(), SMALL, seeds=[9, 2], **options), runs[[9, 2]])
    assert runs[3].state.key.dtype == jax.random.key(0).dtype
    assert runs.history.values.shape == (10, 20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seeds": 0}, "at least 1"),
        ({"seeds": [0.5]}, "sequence of ints"),
        ({"seeds": [-1]}, "between 0"),
        ({"algorithm": [SMALL, mo.NSGA2()]}, "cannot share a batch"),
        ({"algorithm": mo.NSGA2(pop_size=10**4), "seeds": 10**7}, "fewer seeds"),
        (
            {"problem": mo.problems.get("zdt1", n_var=9999), "algorithm": mo.NSGA2(pop_size=10**8)},
            "lower pop_size",
        ),
    ],
)
def test_bad_batches(options, message):
    defaults = {"problem": instance(), "algorithm": SMALL, "seeds": 2, "max_evals": 10**8}
    with pytest.raises((ValueError, MemoryError), match=message):
        mo.optimize_many(**defaults | options)


def test_ask_tell_keeps_its_designs_after_an_error():
    optimiser = mo.AskTell(instance().space, SMALL, max_evals=64)
    with pytest.raises(RuntimeError, match="no result yet"):
        optimiser.result()
    optimiser.tell(instance().evaluate(optimiser.ask()).f)
    x = optimiser.ask()
    for wrong in (np.zeros((3, 2)), np.zeros((32, 3))):
        with pytest.raises(ValueError, match="row for each|earlier batches"):
            optimiser.tell(wrong)
    np.testing.assert_array_equal(optimiser.ask(), x)
    optimiser.tell(instance().evaluate(x).f)
    assert optimiser.done and optimiser.result().n_evals == 64
    with pytest.raises(RuntimeError, match="spent"):
        optimiser.ask()


def caused_by(cause):
    error = RuntimeError("the computation failed")
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    "error",
    [
        jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory"),
        ValueError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8 bytes."),
        jax.errors.JaxRuntimeError("INTERNAL: failed to load CUBIN: CUDA_ERROR_OUT_OF_MEMORY"),
        RuntimeError("cuBLAS error: CUBLAS_STATUS_ALLOC_FAILED"),
        caused_by(MemoryError()),
    ],
)
def test_a_device_that_runs_out_of_memory_gets_narrower_batches(monkeypatch, error):
    widths, results = [], mo.run.batches.Batcher._results

    def small_device(self, runs, stack, *place):
        widths.append(stack.size)
        if stack.size > 2:
            raise error
        return results(self, runs, stack, *place)

    monkeypatch.setattr(mo.run.batches.Batcher, "_results", small_device)
    monkeypatch.setattr(mo.run.batches, "_CPU_WIDTH", 8)
    job = mo.problems.get("zdt1", n_var=2), mo.RandomSearch(pop_size=4, archive_size=4)
    batcher = mo.run.batches.Batcher(job[:1], job[1:], 20, mo.run.options.Options(), 5)
    narrowed = batcher.run_chunk(np.array([[0, 0, seed] for seed in range(5)]))
    assert widths == [8, 4, 2, 2, 2] and narrowed.width == 2
    assert_same(narrowed.results, mo.optimize_many(*job, seeds=5, max_evals=20, batch_width=2))
    with pytest.raises(MemoryError, match="lower batch_width"):
        mo.optimize_many(*job, seeds=5, max_evals=20, batch_width=4)


def test_other_errors_are_not_taken_for_a_lack_of_memory():
    assert not mo.run.memory.is_out_of_memory(ValueError("the bounds are empty"))
    assert not mo.run.memory.is_out_of_memory(caused_by(KeyError("out of memory")))


def test_a_batch_is_as_wide_as_the_card_has_memory_for_and_as_there_are_runs():
    width = mo.run.batches.card_width
    widths = [width(gb * 10**9, 58_000, 10**6) for gb in (6, 18, 64, 128)]
    assert widths == [1024, 4096, 16_384, 32_768] and width(10**9, 10**8, 10**6) == 1
    assert [width(64 * 10**9, 58_000, n) for n in (1, 2, 30, 32, 33)] == [1, 2, 32, 32, 64]


@pytest.mark.parametrize("algorithm", [mo.NSGA3(pop_size=10**7), mo.SPEA2(pop_size=10**7)])
def test_a_size_that_cannot_fit_is_refused_at_once(algorithm):
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GB.*lower pop_size"):
        mo.optimize(mo.problems.get("zdt1"), algorithm, key=0, max_evals=10**8)
