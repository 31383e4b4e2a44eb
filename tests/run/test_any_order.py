"""Evaluations in flight, and ask/tell in any order and number."""

import concurrent.futures
import threading
import time

import numpy as np
import pytest

import jaxmo as mo
from tests.reference import assert_same

GA, SPACE = mo.NSGA2(pop_size=8), mo.Space([0, 0], [1, 1])


def trade(x):
    return [x[0], 1 - x[0] + x[1]]


def values(x):
    return [trade(row) for row in x]


def host(fn, pool, **options):
    given = {"lower": [0, 0], "upper": 1, "n_obj": 2, "executor": pool, "in_flight": 3}
    return mo.Problem.from_host(fn, **given | options)


@pytest.fixture
def pool():
    with concurrent.futures.ThreadPoolExecutor(6) as threads:
        yield threads


@pytest.mark.parametrize(
    "algorithm",
    [GA, mo.MOEAD(pop_size=8, n_neighbours=3), mo.NSGA3(pop_size=8), mo.PAES(archive_size=8)],
    ids=lambda algorithm: type(algorithm).__name__,
)
def test_no_worker_waits_for_a_slow_design(algorithm, pool):
    calls, busy, all_others_are_done = [], [0], threading.Event()

    def simulate(x):
        calls.append((tuple(x), busy[-1] + 1))
        if len(calls) == 1:  # a run that went by generations would never get past it
            assert all_others_are_done.wait(60)
        if len(calls) == 203:
            all_others_are_done.set()
        return trade(x)

    result = mo.optimize(host(simulate, pool), algorithm, key=0, max_evals=203)
    assert (result.n_evals, result.n_failed, len(calls)) == (203, 0, 203)
    front = result.front.trim()
    assert front.f.tolist() == values(front.x) and np.median(front.x[:, 1]) < 0.2


def test_no_more_are_running_than_asked_and_a_stop_keeps_them(pool):
    lock, running, peaks = threading.Lock(), [], []

    def simulate(x):
        with lock:
            running.append(1)
            peaks.append(len(running))
        time.sleep(0.02)
        running.pop()
        return trade(x)

    stop = {"callback": lambda so_far: so_far.n_evals >= 20}
    result = mo.optimize(host(simulate, pool), GA, key=0, max_evals=99, **stop)
    assert (
        max(peaks) == 3 and result.stop_reason == "callback" and result.n_evals == len(peaks) == 23
    )


@pytest.mark.filterwarnings("ignore:interrupted")
@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_a_killed_run_goes_on_with_nothing_computed_twice(pool, tmp_path, has_checkpoint):
    log, stops = tmp_path / "log", iter([5, 21, 33, 99])
    problem = host(trade, pool, log=log, version=1)
    options = {
        "key": 0,
        "max_evals": 40,
        "checkpoint": tmp_path / "run" if has_checkpoint else None,
    }

    def kill(so_far):
        if so_far.n_evals >= stop:
            raise SystemError

    for stop in stops:  # noqa: B007
        try:
            result = mo.optimize(problem, GA, callback=kill, **options)
        except SystemError:
            continue
    lines = log.read_text().splitlines()[1:]
    assert result.n_evals == 40 and len({line.partition('"f"')[0] for line in lines}) == len(lines)
    assert 30 < len(lines) <= 40  # a child may equal its parent


def test_what_cannot_take_results_out_of_order_refuses(pool):
    with pytest.raises(ValueError, match="SMPSO cannot take results out of order.*in_flight"):
        mo.optimize(host(trade, pool), mo.SMPSO(pop_size=8), key=0, max_evals=80)
    with pytest.raises(ValueError, match="equality.*in_flight"):
        mo.optimize(host(trade, pool, n_con=1, equality=True), GA, key=0, max_evals=80)
    with pytest.raises(ValueError, match="needs an executor"):
        host(trade, None)


@pytest.mark.parametrize("algorithm", [GA, mo.SMPSO(pop_size=8)], ids=["any order", "in order"])
def test_a_step_told_in_another_order_is_the_same_step(algorithm):
    plain, shuffled = (mo.AskTell(SPACE, algorithm, max_evals=24) for _ in range(2))
    while not plain.done:
        plain.tell(values(plain.ask()))
        x = shuffled.ask()[::-1]
        for part in np.split(x, 1 if algorithm is GA else 4):
            shuffled.tell(values(part), x=part)
    assert shuffled.done
    assert_same(plain.result(), shuffled.result())
    if algorithm is not GA:
        swarm = mo.AskTell(SPACE, algorithm)
        with pytest.raises(ValueError, match="SMPSO cannot"):
            swarm.ask(9)
        swarm.tell([1, 2], x=[0.5, 0.5])
        assert swarm.n_evals == 1 and len(swarm.ask(3)) == 3 == len(swarm.ask())


def test_any_number_any_order_and_designs_of_one_s_own(tmp_path):
    lab = mo.AskTell(SPACE, GA, max_evals=30)
    lab.tell([-1, -1], x=[0.5, 0.5])
    assert lab.result().front.trim().f.tolist() == [[-1, -1]] and lab.result().n_failed == 0
    waiting, rng = [*lab.ask(3), *lab.ask(9)], np.random.default_rng(0)
    assert len(np.unique(waiting, axis=0)) == 12 and np.array_equal(lab.ask(), waiting)
    while not lab.done:
        x = waiting.pop(rng.integers(len(waiting)))
        lab.tell(None if lab.n_evals == 5 else trade(x), x=x.round(6))
        lab.save(tmp_path / "lab")
        lab = mo.AskTell(SPACE, max_evals=30)
        lab.load(tmp_path / "lab")
        waiting += [] if lab.done else list(lab.ask(1))
    result = lab.result()
    assert (result.n_evals, result.n_failed, waiting) == (30, 1, [])
    assert result.front.trim().x.tolist() == [[0.5, 0.5]]
