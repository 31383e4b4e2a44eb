import jax
import numpy as np
import pytest

import jaxmo as mo
from tests import reference


def test_survivors_are_the_best_by_rank_then_crowding():
    algorithm, space = mo.NSGA2(pop_size=25), mo.Space([0], [50])

    @jax.jit
    def survivors(pool):
        state = algorithm.init(jax.random.key(0), space, jax.tree.map(lambda a: a[:25], pool))
        return algorithm.tell(state, jax.tree.map(lambda a: a[25:], pool)).population.x[:, 0]

    for seed in range(20):
        rng = np.random.default_rng(seed)
        f, g = rng.random((50, 3), np.float32), rng.random((50, 1), np.float32) - seed / 15
        rank, crowding = reference.rank(f, violation=np.maximum(g[:, 0], 0)), np.zeros(50)
        for k in set(rank):
            crowding[rank == k] = reference.crowding(f[rank == k])
        expected = np.lexsort((-crowding, rank))[:25]
        assert set(survivors(reference.solutions(f, g=g)).tolist()) == set(expected)


@pytest.mark.parametrize("pop_size", [2, 9])
def test_small_and_odd_populations(pop_size):
    result = mo.optimize(
        mo.problems.get("zdt1"), mo.NSGA2(pop_size=pop_size), key=0, max_evals=3000
    )
    assert result.n_evals == 3000 // pop_size * pop_size
    assert result.front.trim().f[:, 1].min() < 0.5


def test_float32_does_not_spoil_dtlz2():
    front = mo.optimize_many(mo.problems.get("dtlz2"), mo.NSGA2(), seeds=10, max_evals=20_000).front
    assert np.median(mo.indicators.hypervolume(front.f, ref=1.1, mask=front.mask)) > 0.69
