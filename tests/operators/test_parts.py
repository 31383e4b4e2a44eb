"""Algorithms put together from operators, and their nested settings."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmo as mo
from jaxmo.cli import main
from jaxmo.kernels.linear import least_squares, shortest_solution, solve_for_ones
from jaxmo.operators.permutations import order_crossover
from jaxmo.study.study_file import read_study
from tests.reference import assert_same

ops, KEY = mo.operators, jax.random.key(0)
ZDT1 = mo.problems.get("zdt1", n_var=4)
DE = mo.NSGA2(pop_size=12, variation=ops.DifferentialEvolution())


def children_of(operator, variables, n=4000):
    space = mo.Space(variables=variables)
    parents = space.sample(KEY, operator.n_parents * n).reshape(-1, n, space.n_var)
    return np.asarray(parents), np.asarray(jax.jit(operator)(jax.random.key(1), parents, space))


def test_order_crossover_against_its_definition():
    rng = np.random.default_rng(0)
    a, b = rng.permuted(np.tile(np.arange(7, dtype=np.int32), (2, 200, 1)), axis=2)
    first, last = np.sort(rng.integers(7, size=(2, 200, 1), dtype=np.int32), axis=0)
    got = jax.jit(order_crossover)(a, b, first, last).tolist()
    for child, p, q, (i,), (j,) in zip(got, a, b, first, last, strict=True):
        rest = [item for item in p if item not in q[i : j + 1]]
        assert child == [*rest[:i], *q[i : j + 1], *rest[i:]]


def test_an_inversion_reverses_one_stretch_of_each_length():
    (parents,), children = children_of(ops.Inversion(), mo.Permutation(5))
    stretches = set()
    for parent, child in zip(parents, children, strict=True):
        i, j = np.flatnonzero(parent != child)[[0, -1]]
        assert (child[i : j + 1] == parent[i : j + 1][::-1]).all()
        stretches.add((i, j))
    assert len(stretches) == 10


@pytest.mark.parametrize(
    ("operator", "n_switches"),
    [(ops.TwoPointCrossover(rate=1), 2), (ops.UniformCrossover(rate=1), 19)],
)
def test_crossovers_exchange_and_lose_nothing(operator, n_switches):
    parents, children = children_of(operator, mo.Real(0, 1, shape=20))
    children = children.reshape(parents.shape)
    assert (np.sort(children, 0) == np.sort(parents, 0)).all()
    switches = np.diff(children[0] == parents[0]).sum(1)
    assert switches.max() <= n_switches and switches.mean() > n_switches / 2.2


def test_mutations_change_at_their_rates():
    (bits,), flipped = children_of(ops.BitFlip(), mo.Bits(20))
    assert (bits != flipped).mean() == pytest.approx(0.05, rel=0.1)
    (old,), new = children_of(ops.RandomReset(rate=1), mo.Choice(list("abcd"), shape=2))
    assert np.bincount(((new - old) % 4).astype(int).ravel()) / 8000 == pytest.approx(
        [0, 1 / 3, 1 / 3, 1 / 3], abs=0.03
    )
    (x,), moved = children_of(ops.GaussianMutation(rate=1, scale=0.001), mo.Real(0, 10, shape=2))
    assert stats.kstest((moved - x).ravel() / 0.01, "norm").pvalue > 0.01


def test_differential_evolution_against_its_formula():
    (own, a, b, c), children = children_of(
        ops.DifferentialEvolution(scale=0.7, crossover_rate=0.2), mo.Real(0, 1, shape=5)
    )
    changed = children != own
    np.testing.assert_allclose(children[changed], (a + 0.7 * (b - c))[changed], atol=1e-6)
    assert changed.any(1).all() and changed.sum(1).mean() == pytest.approx(1.8, abs=0.1)


def test_small_systems_against_numpy():
    matrix = np.array([[0, 2, 1], [1e-9, 1, 3], [4, 1, 0]])
    np.testing.assert_allclose(
        solve_for_ones(jnp.asarray(matrix)), np.linalg.solve(matrix, np.ones(3)), rtol=1e-5
    )
    wide = np.array([[1.0, 2, 0, 1], [2, 4, 0, 2], [0, 1, 1, 0]])
    got = shortest_solution(jnp.asarray(wide), jnp.array([1.0, 2, 3]))
    np.testing.assert_allclose(got, np.linalg.pinv(wide) @ [1, 2, 3], atol=1e-5)


@pytest.mark.parametrize("shape", [(40, 6), (6, 40), (7, 7)])
def test_least_squares_are_numpy_s(shape):
    rng = np.random.default_rng(0)
    matrix, targets = rng.random(shape), rng.normal(size=(shape[0], 2))
    matrix, targets = (a - a.mean(0) for a in (matrix * (np.arange(shape[1]) > 0), targets))
    wanted = np.linalg.lstsq(matrix, targets)[0]
    got = least_squares(jnp.asarray(matrix), jnp.asarray(targets))
    np.testing.assert_allclose(got, wanted, atol=2e-3 * abs(wanted).max())


def run(algorithm, max_evals=600):
    return mo.optimize(ZDT1, algorithm, key=0, max_evals=max_evals)


def test_the_algorithms_differ_only_in_their_parts():
    parts = {
        "selection": "tournament",
        "survival": ops.StrengthSurvival(),
        "variation": ops.Chain(),
    }
    with pytest.raises(ValueError, match=r"variation\.crossover\.eta"):
        mo.NSGA2(crossover_eta=3, **parts)
    built = mo.NSGA2(pop_size=12, **parts).replace(**{"variation.crossover.eta": 3})
    assert_same(run(built, 60), run(mo.SPEA2(pop_size=12, archive_size=12, crossover_eta=3), 60))


class Midpoint(ops.Variation):
    n_parents = 2
    blur: float = mo.setting(0.1, low=0)

    def __call__(self, key, parents, space):
        return parents.mean(0) + self.blur * jax.random.normal(key, parents.shape[1:])


class ByRank(ops.Survival):
    def __call__(self, key, pool, n):
        return jnp.lexsort((jax.random.uniform(key, (len(pool),)), mo.pareto.rank(pool.f)))[:n]


class BetterHalf(ops.Selection):
    def __call__(self, key, members, shape):
        return jax.random.randint(key, shape, 0, members.size // 2)


@pytest.mark.parametrize(
    "algorithm",
    [
        mo.NSGA2(pop_size=13, variation=Midpoint(), survival=ByRank(), selection=BetterHalf()),
        DE.replace(survival=ops.HypervolumeSurvival()),
        mo.MOEAD(pop_size=12, variation=ops.Chain(crossover="differential_evolution")),
        mo.SPEA2(pop_size=8, archive_size=12, survival=ops.DirectionSurvival()),
    ],
    ids=lambda algorithm: type(algorithm.survival).__name__,
)
def test_other_parts_find_the_front(algorithm):
    f = run(algorithm, 2000).front.trim().f
    assert len(f) > 3 and np.median(f[:, 1] - 1 + np.sqrt(f[:, 0])) < 0.05


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DE.replace(crossover_eta=3), "crossover_eta has no effect beside variation"),
        (lambda: mo.SMSEMOA(survival=ByRank(), offset=2), "offset has no effect"),
        (lambda: DE.replace(**{"variation.scale": -1}), "scale must be at least 0"),
        (lambda: DE.replace(**{"variation.scael": 1}), "did you mean 'scale'"),
        (lambda: mo.NSGA2().replace(**{"variation.scale": 1}), "set variation to an operator"),
        (lambda: mo.NSGA2(variation=ByRank()), "must be a Variation"),
        (lambda: mo.NSGA2(variation="sbz"), "did you mean 'SBX'"),
        (lambda: ops.ByKind(bits=ops.SBX()), "other kinds"),
        (lambda: ops.Chain(mutation=ops.Inversion()), "no kind"),
        (lambda: run(mo.NSGA2(variation=ops.Inversion())), "has only numbers"),
    ],
)
def test_mistakes_in_putting_parts_together(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_nested_settings_are_swept_vmapped_tabled_and_fingerprinted(tmp_path):
    variants = mo.sweep(DE, **{"variation.scale": mo.Ordinal([0.3, 0.8])})
    options = {"problems": ZDT1, "seeds": 2, "max_evals": 24, "indicators": ["onvg"]}
    study = mo.Study(algorithms=variants, **options)
    assert study.dry_run().n_compilations == 1
    table = study.run(tmp_path).table
    assert table["variation.scale"].tolist() == [0.3, 0.3, 0.8, 0.8] and "survival" not in table
    assert table["algorithm"][0] == "NSGA2(pop_size=12, variation=DifferentialEvolution(scale=0.3))"
    with pytest.warns(UserWarning, match=r"settings \(variation.scale\)"):
        assert (
            mo.Study(algorithms={table["algorithm"][0]: DE}, **options).dry_run(tmp_path).n_runs
            == 2
        )
    batch = jax.vmap(lambda s: run(DE.replace(**{"variation.scale": s}), 24).population.x)(
        jnp.array([0.3, 0.8])
    )
    np.testing.assert_allclose(batch[1], run(variants[1], 24).population.x, atol=1e-5)
    assert not np.allclose(*batch)


def test_nested_settings_in_a_file_and_on_the_command_line(tmp_path, capsys):
    (tmp_path / "s.toml").write_text(f"""
        seeds = 1
        max_evals = 100
        problems = ["zdt1"]
        [[algorithms]]
        name = "nsga2"
        variation.name = "chain"
        variation.crossover = {{ name = "differential-evolution", scale = [0.3, 0.8] }}
        [[algorithms]]
        name = "smsemoa"
        n_samples = 2
        variation = "{__file__}:Midpoint"
        "variation.blur" = {{ low = 0.01, high = 1, log = true }}
    """)
    study = read_study(tmp_path / "s.toml")
    made = [make(study.problems["zdt1"]).variation for make in study.algorithms.values()]
    assert [v.crossover.scale for v in made[:2]] == [0.3, 0.8] and made[2].blur != made[3].blur
    command = ["run", "nsga2", "zdt1", "--set", "variation=differential_evolution", "--set"]
    assert main([*command, "variation.scale=-1"]) == 2 and "at least 0" in capsys.readouterr().err


def test_insertion_moves_one_item():
    (parents,), children = children_of(ops.Insertion(), mo.Permutation(5))
    for parent, child in zip(parents.tolist(), children.tolist(), strict=True):
        rests = [[[a for a in row if a != item] for row in (parent, child)] for item in parent]
        assert sorted(child) == sorted(parent) and any(old == new for old, new in rests)
    assert (parents != children).any(1).mean() > 0.7
