"""What is particular to BayesOpt. Nearly all of it shares one program, which is slow to compile."""

import concurrent.futures

import jax.numpy as jnp
import numpy as np
import pytest
import threadpoolctl

import jaxmo as mo
from jaxmo.kernels.blas import one_blas_thread
from tests.oracles import moocore
from tests.reference import assert_same

VARIABLES = {
    "a": mo.Real(0, 1),
    "count": mo.Integer(1, 20),
    "metal": mo.Choice(["steel", "copper", "lead"]),
    "rate": mo.Real(1e-6, 1, log=True),
}
SMALL = mo.BayesOpt(capacity=40)


def miss(x):
    return (
        (np.log10(x["rate"]) / 6 + 0.6) ** 2
        + (x["count"] / 20 - 0.3) ** 2
        + (x["metal"] != "copper")
    )


def planted(x):
    """The front is f1 + f2 = 1 for f1 up to 0.8."""
    return [x["a"] + miss(x), 1 - x["a"] + miss(x)], [x["a"] - 0.8]


def run(fn, max_evals=40, checkpoint=None, algorithm=SMALL, **options):
    problem = mo.Problem.from_host(fn, variables=VARIABLES, n_obj=2, n_con=1, version=1, **options)
    return mo.optimize(problem, algorithm, key=0, max_evals=max_evals, checkpoint=checkpoint)


def share(result):
    """Of the true front's hypervolume, by the true values."""
    space = mo.Space(variables=VARIABLES)
    f = [planted(space.unflatten(x))[0] for x in result.front.trim().x]
    return moocore.hypervolume(f, ref=1.1) / (0.8 * 0.5 + 0.3 * 0.9)


def test_mixed_variables_under_a_constraint():
    result = run(planted)
    assert share(result) > 0.95 and (result.population.violation > 0).sum() < 8


def test_skew_and_scale():
    def skewed(x):
        f, g = planted(x)
        return [1e-20 * np.exp(6 * f[0]), 1e20 * f[1]], g

    assert share(run(skewed)) > 0.8


@pytest.mark.filterwarnings("ignore:.*count as failed")
def test_it_stays_away_from_failures_where_the_best_designs_seem_to_be():
    result = run(lambda x: None if x["a"] < 0.3 else planted(x))
    assert result.n_failed <= 12 and np.nanmin(result.front.x[:, 0]) < 0.4


def test_noise():
    rng = np.random.default_rng(0)
    result = run(lambda x: (planted(x)[0] + rng.normal(0, 0.03, 2), planted(x)[1]), noisy=True)
    assert share(result) > 0.7  # of four finalists, which can reach 0.84


def test_past_its_capacity_and_its_default_budget_a_checkpoint_goes_on(tmp_path):
    run(planted, 20, tmp_path / "run")
    resumed = run(planted, 70, tmp_path / "run", algorithm=None)
    assert_same(resumed, run(planted, 70))
    assert resumed.front.mask.sum() > 40 and share(resumed) > share(run(planted))


def test_designs_that_are_running_are_not_tried_again():
    lab = mo.AskTell(space := mo.Space(variables=VARIABLES), SMALL)
    for _ in range(4):
        x = lab.ask(6)
        lab.tell(*zip(*(planted(space.unflatten(row)) for row in x), strict=True))
    assert np.diff(np.sort(lab.ask(5)[:, 0])).min() > 0.01
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert share(run(planted, executor=pool, in_flight=4)) > 0.9


def test_it_learns_from_all_that_was_evaluated_and_cuts_its_last_batch():
    def needle(x):
        return [abs(x[0] - 0.62)]

    x = np.linspace(0, 1, 30)[:, None]
    known = mo.Solutions.of(x, abs(x - 0.62))
    problem = mo.Problem.from_host(needle, lower=[0], upper=1, n_obj=1)
    small = mo.BayesOpt(capacity=16, batch_size=2)
    result = mo.optimize(problem, small, key=0, max_evals=5, evaluated=known)
    assert result.n_evals == 5 and result.population.mask.sum() == 35
    assert result.front.trim().f[0, 0] < known.f.min()


@pytest.mark.parametrize(
    ("variables", "cause"),
    [({"order": mo.Permutation(5)}, "permutation.*order"), (mo.Bits(300), "300 variables")],
)
def test_it_says_what_it_cannot_take(variables, cause):
    with pytest.raises(ValueError, match=f"BayesOpt cannot take .*{cause}.*NSGA2"):
        mo.AskTell(mo.Space(variables=variables), mo.BayesOpt())


def bowl(x):
    off = 3 * ((x[1] - 0.35) ** 2 + (x[2] - 0.6) ** 2)
    return np.array([x[0] + off, (1 - x[0]) ** 2 + off])


def share_of_the_bowl(measure, **options):
    """Of its front's hypervolume, by the true values of 30 designs. Random ones reach 0.55."""
    lab, tried = mo.AskTell(mo.Space(np.zeros(3), 1), max_evals=30, **options), []
    while not lab.done:
        x = lab.ask()
        lab.tell([measure(row, len(tried) + i) for i, row in enumerate(x)])
        tried += list(x)
    return mo.indicators.hypervolume(list(map(bowl, tried)), ref=1.1) / (1.21 - 1 / 3)


@pytest.mark.parametrize(
    "measure",
    [
        lambda x, _: [1e12, 1e12] if x[1] + x[2] > 1.25 else bowl(x),
        lambda x, i: bowl(x) * (1000 if i in (3, 10) else 1),
    ],
    ids=["a penalty", "two strays"],
)
def test_huge_values_do_not_blind_it(measure):
    assert share_of_the_bowl(measure) > 0.85


def test_it_scores_designs_after_their_repair():
    def onto_a_line(x):
        return np.append(x[0], x[1:] * 0.95 / max(x[1:].sum(), 1e-9))

    assert share_of_the_bowl(lambda x, _: bowl(x), repair=onto_a_line) > 0.95


@pytest.mark.thorough
def test_also_those_of_a_jax_function():
    def onto_a_line(x):
        return x.at[1:].multiply(0.95 / jnp.maximum(x[1:].sum(), 1e-9))

    def values(x):
        return jnp.stack([x[0], (1 - x[0]) ** 2]) + 3 * ((x[1] - 0.35) ** 2 + (x[2] - 0.6) ** 2)

    problem = mo.Problem(values, lower=np.zeros(3), upper=1, repair=onto_a_line)
    front = mo.optimize(problem, mo.BayesOpt(), key=0, max_evals=30).front
    assert mo.indicators.hypervolume(front.f, ref=1.1) / (1.21 - 1 / 3) > 0.95


def test_blas_has_one_thread_until_the_last_step_ends():
    def n_threads():
        return {
            each["num_threads"]
            for each in threadpoolctl.threadpool_info()
            if each["user_api"] == "blas"
        }

    import scipy.linalg  # noqa: F401

    with threadpoolctl.threadpool_limits(2, "blas"):
        with one_blas_thread(True):
            with one_blas_thread(True):
                pass
            assert 1 in n_threads()
        assert n_threads() == {2}
