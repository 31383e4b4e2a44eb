"""Numbers arrive and leave intact."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmo as mo
from jaxmo.kernels import compiling, machine
from tests.study.small import Shrink

GA, BOX = mo.NSGA2(pop_size=8), {"lower": [0, 0], "upper": 1}


def run(fn, max_evals=32, x0=None, keep_best=None, **options):
    problem = mo.Problem.from_host(fn, n_obj=2, **BOX | options)
    return mo.optimize(problem, GA, key=0, max_evals=max_evals, x0=x0, keep_best=keep_best)


def test_a_host_function_gets_designs_within_its_bounds_and_keeps_its_values():
    lower, upper, seen = np.array([0.7, 1e9]), np.array([0.9, 1e9 + 1e-3]), {}

    def simulate(x):
        assert not jax.config.jax_enable_x64
        seen[tuple(x)] = [1e9 + x[0], 1 - x[0]]
        return seen[tuple(x)]

    front = run(simulate, lower=lower, upper=upper, x0=[lower, upper]).front.trim()
    x = np.array(list(seen))
    assert (x.min(0) == lower).all() and (x.max(0) == upper).all() and len(set(x[:, 1])) > 8
    assert len(front) >= 6 and front.f.tolist() == [seen[tuple(row)] for row in front.x]


def test_ask_tell_decides_dominance_on_what_it_is_told():
    optimiser = mo.AskTell(mo.Space(**BOX), GA)
    x = optimiser.ask()
    f = 1 + 1e-12 * np.array([[0, 3], [1, 2], [2, 2], [3, 0], [3, 3], [4, 4], [5, 5]])
    optimiser.tell([*f, None])
    result = optimiser.result()
    np.testing.assert_array_equal(result.front.trim().f, f[[0, 1, 3]])
    np.testing.assert_array_equal(result.front.trim().x, x[[0, 1, 3]])
    assert result.n_failed == 1


@pytest.mark.parametrize("route", ["optimize", "optimize_many", "study"])
def test_a_range_that_float32_cannot_resolve_is_refused_by_name(route):
    problem = mo.Problem(
        lambda x: [x["at"], x["b"]], lower={"at": 1e9, "b": 0}, upper={"at": 1e9 + 1, "b": 1}
    )
    with pytest.raises(ValueError, match=r"'at'.*too narrow for float32"):
        if route == "study":
            study = mo.Study(problems=problem, algorithms=GA, seeds=1, max_evals=8)
            raise ValueError(study.dry_run().errors[0])
        how = {"key": 0} if route == "optimize" else {"seeds": 1}
        getattr(mo, route)(problem, GA, max_evals=8, **how)


@pytest.mark.parametrize("large", [3_000_000_000, np.array([2**40]), np.uint64(2**33), 1e300])
def test_args_that_32_bits_cannot_hold_are_refused(large):
    problem = mo.Problem(lambda x, a: x + a["size"].astype(float), **BOX, args={"size": 1})
    for made in (problem.replace(args={"size": large}), mo.sweep(problem, size=[large])[0]):
        with pytest.raises(ValueError, match=r"args\['size'\].*too large"):
            made.evaluate([0, 0])
        with pytest.raises(ValueError, match="too large"):
            mo.optimize(made, GA, key=0, max_evals=8)
        with jax.enable_x64(True):
            assert float(made.evaluate([0, 0]).f[0]) == large
    hosted = mo.Problem.from_host(lambda x, a: x + a, **BOX, n_obj=2, args=large)
    assert hosted.evaluate([0, 0]).f[0] == large


@pytest.mark.parametrize("size", [1, 10_000])
def test_changing_an_array_afterwards_changes_no_problem(size):
    table, upper, problems = np.zeros(size), np.ones(2), []
    for value in (1, 2):
        table[:] = value
        problems.append(mo.Problem(lambda x, a: x + a[0], lower=0, upper=upper, args=table))
    table[:] = upper[:] = 9
    assert [(p.evaluate([0, 0]).f[0], p.upper[0]) for p in problems] == [(1, 1), (2, 1)]


@pytest.mark.parametrize("bad", [None, np.nan, [1.0], [1, 2, 3], "error", [None, 1]], ids=repr)
@pytest.mark.parametrize("at", [0, 11])
def test_one_bad_return_fails_one_design(bad, at):
    calls = []

    def simulate(x):
        calls.append(x)
        return bad if len(calls) == at + 1 else x

    with pytest.warns(UserWarning, match="1 designs count as failed") as caught:
        result = run(simulate)
    assert (result.n_evals, result.n_failed, len(caught)) == (32, 1, 1)


@pytest.mark.parametrize("scale", [[1e30, 1e-30], [1e-30, 1e-30], [1e30, 1e30]])
def test_keep_best_and_pick_at_any_scale(scale):
    problem = mo.Problem(lambda x, s: s * (x[0] - jnp.arange(2.0)) ** 2, **BOX, args=np.ones(2))
    exact = 2.0 ** np.round(np.log2(scale))
    plain, scaled = (
        mo.optimize(p, Shrink(), key=0, max_evals=128, keep_best=10)
        for p in (problem, problem.replace(args=exact))
    )
    np.testing.assert_array_equal(scaled.front.x, plain.front.x)
    assert mo.pick(scaled).x[0] == mo.pick(plain).x[0] == pytest.approx(0.5, abs=0.15)
    wish = np.array([0.04, 0.64])
    assert mo.pick(scaled, aspiration=wish * exact).x[0] == mo.pick(plain, aspiration=wish).x[0]


@pytest.mark.parametrize("route", ["optimize", "optimize_many"])
def test_old_programs_are_freed(route, monkeypatch):
    monkeypatch.setattr(compiling, "MAX_PROGRAMS", 2)

    def use(shift):
        problem = mo.Problem(lambda x: x + shift, **BOX)
        how = {"key": 0} if route == "optimize" else {"seeds": 1}
        getattr(mo, route)(problem, Shrink(pop_size=2), max_evals=2, **how)

    def n_programs():
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    counts = []
    for shift in range(6):
        use(shift)
        counts.append(n_programs())
    assert counts[-1] <= counts[2]


@pytest.mark.parametrize(
    "make",
    [
        lambda n: mo.optimize(mo.problems.get("zdt1"), mo.NSGA2(pop_size=n), key=0, max_evals=99),
        lambda n: mo.optimize(
            mo.problems.get("zdt1"), mo.SMPSO(archive_size=n), key=0, max_evals=100
        ),
        lambda n: mo.optimize(mo.problems.get("zdt1"), key=0, max_evals=100, keep_best=n),
        lambda n: mo.optimize_many(
            mo.problems.get("zdt1"), mo.MOEAD(pop_size=n), seeds=1, max_evals=99
        ),
        lambda n: mo.optimize_many(mo.problems.get("zdt1"), seeds=n, max_evals=100),
        lambda n: mo.optimize_many(mo.problems.get("zdt1"), seeds=range(n), max_evals=100),
        lambda n: mo.optimize_many(mo.problems.get("zdt1"), seeds=iter(range(n)), max_evals=100),
        lambda n: mo.optimize_many(mo.problems.get("zdt1"), seeds=1, max_evals=100, batch_width=n),
        lambda n: mo.AskTell(mo.Space(**BOX), mo.RandomSearch(pop_size=n)),
        lambda n: mo.AskTell(mo.Space(**BOX), GA, keep_best=n),
        lambda n: mo.Study(problems="zdt1", algorithms=GA, seeds=n, max_evals=8),
        lambda n: mo.problems.get("zdt1", n_var=n),
        lambda n: mo.problems.get("dtlz2", n_obj=n),
        lambda n: mo.problems.get("wfg4", n_position=n),
        lambda n: mo.problems.get("fonseca_fleming", n_var=n),
        lambda n: mo.problems.get("zdt1", n_var=n // 10**7, rotation_seed=0),
        lambda n: mo.problems.get("zdt1").pareto_front(n),
        lambda n: mo.Space(0, 1, like=np.broadcast_to(0.0, min(n, 10**12))),
        lambda n: mo.Problem.from_host(sum, **BOX, n_obj=n),
    ],
)
@pytest.mark.parametrize("n", [10**12, 10**30])
def test_absurd_counts_are_refused(make, n):
    with pytest.raises((ValueError, MemoryError), match=r"at most \d|would need about"):
        make(n)


@pytest.mark.parametrize(
    ("membership", "contents"),
    [
        (
            "0::/job/step",
            {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000", "memory.max": "7000"},
        ),
        (
            "4:cpu,cpuacct:/docker/1\n3:memory:/docker/1",
            {
                "cpu/cpu.cfs_quota_us": "100000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "7000",
            },
        ),
    ],
)
def test_cores_and_memory_are_the_container_s(tmp_path, monkeypatch, membership, contents):
    for name, text in (contents | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_core_quotas", machine._core_quotas.__wrapped__)
    assert (machine.n_cores(), machine.host_memory.__wrapped__()) == (1, 7000)
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "absent")
    monkeypatch.delattr("os.sched_getaffinity", raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 12)
    assert machine.n_cores() == 12 and machine.host_memory.__wrapped__() > 7000


def test_known_values_reach_a_host_problem_s_front_unrounded():
    known = mo.Solutions.of([[0.1, 0.2], [0.3, 0.7]], [[-1e9 - 0.1, 0.1], [-1e9 - 0.2, 0.3]])
    problem = mo.Problem.from_host(lambda x: 1 + x, n_obj=2, **BOX)
    front = mo.optimize(problem, GA, key=0, max_evals=16, evaluated=known).front.trim()
    assert front.x.tolist() == [[0.3, 0.7], [0.1, 0.2]] and front.f[0, 0] == -1e9 - 0.2
