import concurrent.futures
import json
import multiprocessing
import os
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from tests.reference import assert_same

GA = mo.NSGA2(pop_size=8)
BOX = {"lower": [0, 0], "upper": 1}


def trade(x):
    return [x[0], 1 - x[0] + x[1]]


TRADE = mo.Problem(trade, **BOX)


class Simulator:
    """Counts its calls, and is interrupted at one of them."""

    def __init__(self, interrupt_at=None):
        self.seen, self.interrupt_at = [], interrupt_at

    def __call__(self, x):
        if len(self.seen) == self.interrupt_at:
            self.interrupt_at = None
            raise KeyboardInterrupt
        self.seen.append(tuple(x))
        return trade(x)


def host(fn, **options):
    return mo.Problem.from_host(fn, **BOX, n_obj=2, **options)


def run(problem, max_evals=80, algorithm=GA, **options):
    return mo.optimize(problem, algorithm, key=0, max_evals=max_evals, **options)


def size(result):
    return result.front.mask.sum()


def test_a_host_function_gives_the_run_of_a_traced_one(host_runs_repeat):
    options = {"record": size, "n_records": 3}
    with jax.enable_x64(True):
        expected = jax.tree.map(np.asarray, run(TRADE, **options).replace(state=None))
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        batched = host(lambda x: np.column_stack(trade(x.T)), batched=True, executor=pool)
        for got in (run(host(trade), **options), run(batched, **options)):
            np.testing.assert_allclose(got.population.f, expected.population.f, atol=1e-5)
            assert got.history.n_evals.tolist() == expected.history.n_evals.tolist() == [24, 48, 80]
    with pytest.raises(ValueError, match="under jit"):
        jax.jit(lambda: run(host(trade)))()


@pytest.mark.parametrize("batched", [False, True])
def test_an_exception_fails_one_design(batched):
    def picky(x):
        if np.any(x[..., 0] > 0.5):
            raise ArithmeticError("diverged")
        return x

    with pytest.warns(UserWarning, match="1 designs count as failed.*diverged"):
        got = host(picky, batched=batched).evaluate([[0.1, 0], [0.9, 0], [0.2, 0]])
    assert got.failed.tolist() == [False, True, False]


def test_a_function_that_always_fails_raises_its_own_error():
    with pytest.raises(KeyError, match="typo"):
        run(host(lambda x: {}["typo"]), max_evals=10**6)
    with pytest.raises(ValueError, match="n_obj is 2"):
        run(host(lambda x: [1, 2, 3]))


@pytest.mark.filterwarnings("ignore:.*count as failed")
def test_timeouts_and_retries():
    tries = []

    def flaky(x):
        tries.append(x[0])
        while x[0] == 1:
            time.sleep(0.01)
        return [1, 1 / (tries.count(x[0]) - 1)]

    got = host(flaky, timeout=0.5, retries=1).evaluate([[0, 0], [1, 0]])
    assert got.failed.tolist() == [False, True] and sorted(tries) == [0, 0, 1, 1]


def test_a_dead_worker_fails_one_design():
    def pool():
        return concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))

    with pytest.warns(Warning) as caught:
        got = host(crash_at_one, executor=pool).evaluate([[0, 0], [1, 0], [0.5, 0], [0.2, 0]])
    assert got.failed.tolist() == [False, True, False, False]
    assert "worker process died" in str(caught[-1].message)


def crash_at_one(x):
    return os._exit(1) if x[0] == 1 else trade(x)


def test_ctrl_c_keeps_what_was_found_and_the_log_repeats_nothing(tmp_path):
    simulator, log = Simulator(interrupt_at=21), tmp_path / "log.jsonl"
    with pytest.warns(UserWarning, match="interrupted"):
        partial = run(host(simulator, log=log))
    assert partial.stop_reason == "interrupted" and 21 <= partial.n_evals < 32
    assert partial.n_failed == 0 and np.nanmin(partial.front.f[:, 0]) == min(simulator.seen)[0]
    with log.open("a") as file:
        file.write('{"x": [0.5')
    with pytest.warns(UserWarning, match="1 damaged line"):
        assert_same(run(host(simulator, log=log)), run(host(trade)))
    assert (len(set(simulator.seen)), len(simulator.seen)) == (80, 81)  # one checks the log
    entry = json.loads(log.read_text().splitlines()[-1])
    assert entry["f"] == trade(entry["x"])
    with pytest.raises(ValueError, match="function's version"):
        run(host(simulator, log=log, version=2))


def test_evaluated_designs_cost_nothing():
    simulator = Simulator()
    known = mo.Solutions.of(np.full((3, 2), 0.5), [[-1, 5], [5, -1], [9, 9]])
    result = run(host(simulator), max_evals=13, evaluated=known)
    assert result.n_evals == len(simulator.seen) == 13
    assert result.front.trim().f[[0, -1]].tolist() == [[-1, 5], [5, -1]]
    plenty = TRADE.evaluate(np.random.default_rng(0).random((30, 2)))
    assert (
        run(host(simulator), max_evals=8, evaluated=plenty).n_evals == 8 == len(simulator.seen) - 13
    )


def test_evaluated_equalities_count_the_same_raw_or_from_a_front():
    problem = mo.Problem(lambda x: (trade(x), x[1] - 0.5), **BOX, constrained=True, equality=True)
    x = np.array([[0.1, 0.0], [0.2, 0.5], [0.3, 0.50005], [0.4, 0.49995], [0.5, 1.0]])
    raw = mo.Solutions.of(x, [trade(row) for row in x], x[:, 1:] - 0.5)
    for known in (raw, problem.evaluate(x)):
        front = run(problem, max_evals=8, evaluated=known).front.trim()
        np.testing.assert_allclose(front.x, x[1:4])
        np.testing.assert_allclose(front.g[:, 0], [-1e-4, -5e-5, -5e-5], atol=1e-7)


def test_a_checkpoint_continues_to_the_same_result(tmp_path):
    options = {"record": size, "n_records": 3, "checkpoint": tmp_path / "run.npz"}
    for _ in range(2):
        stopped = run(TRADE, max_seconds=0, **options)
    assert (stopped.stop_reason, stopped.n_evals) == ("time", 24)
    whole = run(TRADE, record=size, n_records=3)
    assert_same(run(TRADE, **options), whole)
    assert_same(mo.load_checkpoint(options["checkpoint"]), whole.replace(history=None))
    longer = run(TRADE, max_evals=240, **options)
    assert longer.history.n_evals.tolist() == [80, 160, 240]
    np.testing.assert_array_equal(longer.front.x, run(TRADE, 240, record=size, n_records=3).front.x)


@pytest.mark.filterwarnings("ignore:interrupted")
def test_an_interrupted_host_run_continues(tmp_path):
    simulator, path = Simulator(interrupt_at=21), tmp_path / "run.npz"
    run(host(simulator), checkpoint=path)
    assert_same(run(host(simulator), checkpoint=path), run(host(trade)))
    assert len(simulator.seen) == 80 + 1  # which checks the checkpoint


def test_a_foreign_or_damaged_checkpoint_is_refused_and_untouched(tmp_path):
    path = tmp_path / "run.npz"
    run(host(trade), checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match="objective function.*accept_changes"):
        run(host(trade, version=2), checkpoint=path)
    with pytest.raises(ValueError, match="algorithm or its settings"):
        run(
            host(trade), algorithm=GA.replace(crossover_eta=3), checkpoint=path, accept_changes=True
        )
    with pytest.raises(ValueError, match="already spent 80"):
        run(host(trade), max_evals=16, checkpoint=path)
    assert path.read_bytes() == saved
    assert run(host(trade, version=2), 96, checkpoint=path, accept_changes=True).n_evals == 96
    path.write_bytes(saved[:-99])
    with pytest.raises(ValueError, match="damaged"):
        run(host(trade), checkpoint=path)
    assert path.read_bytes() == saved[:-99]


def test_ask_tell_saves_and_loads(tmp_path):
    whole = mo.AskTell(TRADE.space, GA, max_evals=24)
    while not whole.done:
        x = whole.ask()
        whole.save(tmp_path / "state")
        whole = mo.AskTell(TRADE.space, GA, max_evals=24)
        whole.load(tmp_path / "state")
        whole.tell(np.column_stack(trade(x.astype(float).T)))
    assert_same(whole.result(), run(host(trade), 24))


def test_stopping_rules():
    def stopped(target, stall_evals):
        return run(TRADE, 100_000, target=target, stall_evals=stall_evals)

    reached = stopped([0.5, 0.55], 10**6)
    assert (
        reached.stop_reason == "target"
        and (reached.front.f <= np.array([[0.5, 0.55]])).all(1).any()
    )
    stalled = stopped([-1, -1], 400)
    assert stalled.stop_reason == "stalled" and stalled.n_evals < 10_000
    assert np.nanmedian(stalled.front.x[:, 1]) < 0.01
    assert stopped([-1, -1], 10**6).stop_reason == "budget"


def test_keep_best_holds_the_front_of_everything_seen():
    simulator = Simulator()
    front = run(host(simulator), 160, keep_best=160).front.trim()
    f = np.array([trade(x) for x in simulator.seen])
    np.testing.assert_array_equal(front.f, np.unique(mo.indicators.merged_front(f), axis=0))
    assert len(front) > GA.pop_size


def mixed(x, key):
    material, count, size, twin = x
    penalty = jnp.where(material != 17, 1.0, 0.0) + abs(count - 3) + 1e-4 * jax.random.normal(key)
    return [size + penalty, 1 - size + penalty], size - twin


MIXED = mo.Problem(
    mixed,
    lower=[10, 0, 0, 0],
    upper=[29, 9, 1, 1],
    categorical=[True, False, False, False],
    integer=[False, True, False, False],
    noisy=True,
    constrained=True,
    equality=True,
    equality_tolerance=0.05,
    variable_names=["material", "count", "size", "twin"],
    objective_names=["cost", "risk"],
)


@pytest.mark.parametrize("algorithm", [mo.NSGA2(pop_size=40), mo.GridMOPSO(archive_size=40)])
def test_categories_integers_equalities_noise_and_names(algorithm):
    result = run(MIXED, 6000, algorithm)
    table = result.front.to_dataframe()
    assert (
        list(table)[:6] == ["cost", "risk", "material", "count", "size", "twin"] and len(table) > 9
    )
    assert (table["material"] == 17).all() and (table["count"] == 3).all()
    assert (abs(table["size"] - table["twin"]) <= 0.05).all()
    assert (table["cost"] != table["size"]).all() and np.isfinite(result.front.trim().f_error).all()
    assert mo.plot.front(result).get_xlabel() == "cost"


def test_each_evaluation_gets_its_own_key():
    noise = mo.Problem(lambda x, key: jax.random.normal(key, (2,)), **BOX, noisy=True)
    walker = mo.RandomSearch(pop_size=4, archive_size=4)
    seen = run(noise, 24, walker, record=lambda r: r.population.f, n_records=4).history.values
    assert len(jnp.unique(seen)) == 32
    with pytest.raises(TypeError, match="needs a key"):
        noise.evaluate([0, 0])


def test_ask_tell_has_the_options_of_optimize(tmp_path):
    known = host(trade).evaluate(np.random.default_rng(0).random((9, 2)))
    options = {
        "evaluated": known,
        "record": size,
        "n_records": 4,
        "stall_evals": 16,
        "stall_tolerance": 0.01,
    }
    lab = mo.AskTell(TRADE.space, GA, max_evals=800, **options)
    while not lab.done:
        lab.save(tmp_path / "state")
        lab = mo.AskTell(TRADE.space, GA, max_evals=800, **options)
        lab.load(tmp_path / "state")
        lab.tell(np.column_stack(trade(lab.ask().T)))
    assert lab.result().stop_reason == "stalled"
    assert_same(lab.result(), run(host(trade), 800, **options))
    with pytest.raises(RuntimeError, match="stalled"):
        lab.ask()


def test_a_cancelled_design_costs_nothing_and_does_not_come_again():
    lab, told = mo.AskTell(TRADE.space, GA, max_evals=24), []
    first = lab.ask()
    lab.cancel(first[:2])
    np.testing.assert_array_equal(lab.pending, first[2:])
    with pytest.raises(ValueError, match="none of the designs in pending"):
        lab.cancel(first[:1])
    while not lab.done:
        told += list(x := lab.ask())
        lab.tell(np.column_stack(trade(x.T)))
    assert len(told) == lab.result().n_evals == 24
    assert not {*map(tuple, told)} & {*map(tuple, first[:2])}
