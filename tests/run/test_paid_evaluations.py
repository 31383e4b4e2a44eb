"""What a host run has paid for is used, is kept, and is not paid for again."""

import itertools
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jaxmo as mo
from tests.study.small import Shrink

SMALL, GA = Shrink(pop_size=8), mo.NSGA2(pop_size=8)
N_CHECKS = 1  # a stored design is evaluated again before stored work is used


class Simulator:
    """It keeps the designs that it was given, and raises `error` at the calls in `down`."""

    def __init__(self):
        self.calls, self.down, self.error = [], (), ConnectionError("no licence")

    def __call__(self, x):
        self.calls.append(tuple(x))
        if len(self.calls) in self.down:
            raise self.error
        return values(x)


def values(x):
    return [x[0] + x[1], 1 - x[0] + x[1]]


def run(fn, max_evals, algorithm=SMALL, checkpoint=None, **options):
    problem = mo.Problem.from_host(fn, lower=[0, 0], upper=1, n_obj=2, **options)
    return mo.optimize(problem, algorithm, key=0, max_evals=max_evals, checkpoint=checkpoint)


def forgetting(simulator):
    """The same function whatever the simulator's state, which a weak reference hides."""
    hidden = weakref.ref(simulator)
    return lambda x: hidden()(x)


@pytest.mark.parametrize("algorithm", [SMALL, GA], ids=["one that forgets", "NSGA2"])
def test_no_evaluated_design_beats_the_front(algorithm):
    simulator = Simulator()
    front = run(simulator, 400, algorithm).front.trim()
    seen, f = np.array([values(x) for x in simulator.calls])[None], front.f[:, None]
    assert len(front) and not ((seen <= f).all(2) & (seen < f).any(2)).any()
    assert set(map(tuple, front.x)) <= set(simulator.calls)
    np.testing.assert_array_equal(front.f.T, values(front.x.T))


def test_a_repair_to_a_grid_pays_for_no_design_twice():
    simulator = Simulator()
    assert run(simulator, 80, GA, repair=lambda x: np.round(x, 1)).n_evals == 80
    assert len(set(simulator.calls)) == len(simulator.calls) == 80


def test_a_run_ends_when_every_design_is_known():
    calls = []

    def gear(x):
        calls.append((x["teeth"], x["metal"], *x["order"]))
        return [x["teeth"], len(x["metal"])]

    variables = {
        "teeth": mo.Integer(3, 4),
        "metal": mo.Choice(["tin", "iron"]),
        "order": mo.Permutation(3),
    }
    problem = mo.Problem.from_host(gear, variables=variables, n_obj=2)
    result = mo.optimize(problem, GA, key=0, max_evals=96)
    every = itertools.product([3, 4], ["tin", "iron"], itertools.permutations(range(3)))
    assert sorted(calls) == sorted((teeth, metal, *order) for teeth, metal, order in every)
    assert (result.n_evals, result.stop_reason) == (24, "exhausted")


@pytest.mark.parametrize("stores", [["log"], ["checkpoint"], ["log", "checkpoint"]], ids="+".join)
@pytest.mark.filterwarnings("ignore:.*(interrupted|count as failed)")
class TestAfterABreak:
    def test_ctrl_c_loses_no_finished_call(self, tmp_path, stores):
        simulator, files = Simulator(), {name: tmp_path / name for name in stores}
        simulator.down, simulator.error = [14], KeyboardInterrupt()
        cut = run(forgetting(simulator), 24, **files)
        assert (cut.n_evals, cut.stop_reason) == (13, "interrupted")
        whole = run(forgetting(simulator), 24, **files)
        assert len(simulator.calls) == 24 + 1 + N_CHECKS
        np.testing.assert_array_equal(whole.front.x, run(values, 24).front.x)

    def test_an_outage_stops_the_run_and_spends_nothing(self, tmp_path, stores):
        simulator, files = Simulator(), {name: tmp_path / name for name in stores}
        simulator.down = range(11, 999)
        with pytest.raises(RuntimeError, match="out of order.*no licence"):
            run(forgetting(simulator), 400, **files)
        assert len(simulator.calls) < 10 + 20 + 8 + 1
        simulator.down = ()
        result = run(forgetting(simulator), 400, **files)
        assert (result.n_evals, result.n_failed) == (400, 0)
        np.testing.assert_array_equal(result.front.x, run(values, 400).front.x)


@pytest.mark.filterwarnings("ignore:.*count as failed")
def test_many_errors_in_a_row_are_the_designs_own_if_an_old_one_still_works():
    first = []

    def meshes_the_first_few(x):
        first.extend([x[0]] * (len(first) < 8))
        if x[0] not in first:
            raise ArithmeticError("no mesh")
        return values(x)

    result = run(meshes_the_first_few, 48)
    assert (result.n_evals, result.n_failed, result.stop_reason) == (48, 40, "budget")


@pytest.mark.parametrize("store", ["log", "checkpoint"])
def test_a_finished_run_in_flight_repeats_itself_for_nothing(tmp_path, store):
    simulator, delays = Simulator(), np.random.default_rng(0)
    call = forgetting(simulator)

    def uneven(x):
        time.sleep(0.004 * delays.random())
        return call(x)

    with ThreadPoolExecutor(4) as pool:
        options = {"executor": pool, "in_flight": 4, store: tmp_path / store}
        first, again = (run(uneven, 45, GA, **options) for _ in range(2))
    assert (len(simulator.calls), len(set(simulator.calls))) == (45 + N_CHECKS, 45)
    for part in ("front", "population"):
        np.testing.assert_array_equal(getattr(first, part).x, getattr(again, part).x)


def test_aux_comes_back_whole_from_a_log_or_is_refused(tmp_path):
    def logged(aux, name):
        options = {"lower": [0, 0], "upper": 1, "n_obj": 2, "has_aux": True}
        return mo.Problem.from_host(lambda x: (values(x), aux), log=tmp_path / name, **options)

    spectrum = np.arange(3000) * (1 + 2j)
    for _ in range(2):
        found = logged({"spectrum": spectrum}, "a").evaluate([[0.5, 0.5]])
        np.testing.assert_array_equal(found.aux["spectrum"][0], spectrum)
    with pytest.raises(TypeError, match="aux"):
        logged({"mesh": object()}, "b").evaluate([[0.5, 0.5]])
