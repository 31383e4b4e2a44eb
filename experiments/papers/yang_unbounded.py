"""MOES with the paper's unbounded archive, which outgrows any fixed shape.

The children are those of `mo.MOES`; choosing among them is done on the host, for two objectives,
without constraints or `normalize`. A test holds it to `mo.MOES`, generation by generation.
"""

import bisect
import heapq
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import jaxmo as mo
from jaxmo.kernels.compiling import Staged
from jaxmo.kernels.random import Random
from jaxmo.operators.strategy import Genes, n_angles, offspring

_N_NEIGHBOURS = 2
_N_SUITORS = 32  # drawn at once for a second parent


def dominates(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a1, a2, b1, b2 = a[..., 0], a[..., 1], b[..., 0], b[..., 1]
    return (a1 <= b1) & (a2 <= b2) & ((a1 < b1) | (a2 < b2))


def sparseness(distances: np.ndarray) -> np.ndarray:
    """Equation 8, for each row of distances."""
    nearest = np.sort(distances, axis=1)[:, :_N_NEIGHBOURS]
    return np.where(nearest < np.inf, nearest, 0).mean(1)


class Archive:
    """Members are numbered as they enter, so the lowest number is the oldest."""

    def __init__(self, max_entrants: int) -> None:
        self.f, self.is_member = np.empty((max_entrants, 2)), np.zeros(max_entrants, bool)
        self.genes: dict[int, np.ndarray] = {}
        self.front: list[tuple[float, float, int]] = []  # sorted
        self._dominated: list[int] = []  # a heap
        self._born: list[int] = []
        self._clock = 0
        self._settle()

    def __len__(self) -> int:
        return len(self.genes)

    def members(self) -> np.ndarray:
        return np.flatnonzero(self.is_member[: len(self._born)])

    def add(self, f: np.ndarray, genes: np.ndarray) -> None:
        number, front = len(self._born), self.front
        self.f[number], self.is_member[number], self.genes[number] = f, True, genes.copy()
        self._born.append(self._clock)
        self._recent.append(number)
        new = (float(f[0]), float(f[1]), number)
        start = end = bisect.bisect(front, new)
        if start and front[start - 1][1] <= new[1] and front[start - 1][:2] != new[:2]:
            heapq.heappush(self._dominated, number)
            return
        while end < len(front) and front[end][1] >= new[1]:
            heapq.heappush(self._dominated, front[end][2])
            end += 1
        front[start:end] = [new]

    def thin(self, min_age: int, min_size: int, max_removals: int) -> None:
        """Figure 8. What dominates a member is only ever replaced by something better."""
        self._clock += len(self) > min_size
        for _ in range(min(max_removals, len(self) - min_size, len(self._dominated))):
            if 1 + self._clock - self._born[self._dominated[0]] <= min_age:
                break
            number = heapq.heappop(self._dominated)
            self.is_member[number] = False
            del self.genes[number]

    def distances(self, f: np.ndarray, skip_equal: np.ndarray) -> np.ndarray:
        """For each of the points `(n, 2)`, distances that include those to its nearest members.

        Most members are in a large tree, which is built again only once enough has changed.
        """
        self._recent = [number for number in self._recent if number in self.genes]
        n_gone = self._settled[0].n + len(self._recent) - len(self)
        if len(self._recent) + n_gone > 1000 + len(self) // 50:
            self._settle()
        trees = self._settled, self._tree(self._recent)
        return np.hstack([self._nearest(*tree, f, skip_equal, 2 * _N_NEIGHBOURS) for tree in trees])

    def _settle(self) -> None:
        self._settled = self._tree([number for _, _, number in self.front])
        self._recent = list(self._dominated)

    def _tree(self, numbers: list[int]) -> tuple[KDTree, np.ndarray]:
        padded = np.array([*numbers, 0])  # a tree names a missing neighbour by its own size
        return KDTree(self.f[padded[:-1]], balanced_tree=False), padded

    def _nearest(
        self, tree: KDTree, numbers: np.ndarray, f: np.ndarray, skip_equal: np.ndarray, k: int
    ) -> np.ndarray:
        """A tree still holds those that have left, so it is asked for more until enough count."""
        found, rows = tree.query(f, k)
        found[~self.is_member[numbers[rows]] | ((found == 0) & skip_equal[:, None])] = np.inf
        found = np.sort(found, axis=1)[:, :_N_NEIGHBOURS]
        short = found[:, -1] == np.inf
        if k < tree.n and short.any():
            found[short] = self._nearest(tree, numbers, f[short], skip_equal[short], 8 * k)
        return found


class UnboundedMOES:
    """Genes are rows of a design, its step sizes and its angles."""

    def __init__(self, settings: mo.MOES, f: np.ndarray, genes: np.ndarray, n_steps: int) -> None:
        self.settings, self.f, self.genes = settings, f, genes
        self.archive = Archive(len(f) + n_steps * settings.n_offspring)
        for i in np.flatnonzero(~dominates(f[:, None], f).any(0)):
            self.archive.add(f[i], genes[i])

    def parents(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Values and genes `(2, n_offspring, ...)`; the first does not dominate the second."""
        mu, n, members = len(self.f), self.settings.n_offspring, self.archive.members()

        def values(rows: np.ndarray) -> np.ndarray:
            archived = self.archive.f[members[np.maximum(rows - mu, 0)]]
            return np.where((rows < mu)[..., None], self.f[np.minimum(rows, mu - 1)], archived)

        drawn = rng.integers(mu + len(members), size=(n, 1 + _N_SUITORS))
        f = values(drawn)
        suits = (drawn != drawn[:, :1]) & ~dominates(f[:, :1], f)
        pairs = np.stack([drawn[:, 0], drawn[np.arange(n), suits.argmax(1)]])
        genes = [
            self.genes[i] if i < mu else self.archive.genes[members[i - mu]] for i in pairs.flat
        ]
        return values(pairs), np.reshape(genes, (2, n, -1))

    def tell(self, parents: np.ndarray, f: np.ndarray, genes: np.ndarray) -> None:
        """`f` and `genes` are those of the Gaussian children, then of the Cauchy ones."""
        settings, archive, n = self.settings, self.archive, self.settings.n_offspring
        near = archive.distances(np.vstack([f, *parents]), np.arange(4 * n) >= 2 * n)

        # Figure 4: the dominating child, else the less crowded one.
        gauss, cauchy = f[:n], f[n:]
        room = sparseness(np.hstack([near[: 2 * n], cdist(f, self.f)]))
        wins = dominates(gauss, cauchy) | (~dominates(cauchy, gauss) & (room[:n] > room[n:]))
        child = np.arange(n) + np.where(wins, 0, n)

        # Figure 6: it enters the archive if it dominates, or is less crowded than, a parent.
        room, young = sparseness(near), f[child]
        is_better = dominates(young, parents) | (room[child] > room[2 * n :].reshape(2, n))
        for i in child[is_better.any(0) | (len(archive) + np.arange(n) < settings.min_size)]:
            archive.add(f[i], genes[i])
        archive.thin(int(settings.min_age), int(settings.min_size), n)

        # Figure 5: the sparsest non-dominated offspring are the next population.
        room = sparseness(cdist(young, young) + np.diag(np.full(n, np.inf)))
        best = child[np.lexsort((-room, dominates(young[:, None], young).sum(0)))[: len(self.f)]]
        self.f, self.genes = f[best], genes[best]

    def values(self) -> np.ndarray:
        """`(n, 2)`: those of the population and the archive."""
        return np.vstack([self.f, self.archive.f[self.archive.members()]])


@Staged
def _breed(problem: mo.Problem, rates: Array, key: Array, parents: Array) -> tuple[Array, Array]:
    space, n = problem.space, problem.space.n_var
    a, b = (Genes(*jnp.split(genes, [n, 2 * n], axis=1)) for genes in parents)
    born = offspring(Random(key), a, b, space.span, tuple(rates))
    x = space.clip(born.x)
    return problem.evaluate(x).f, jnp.hstack([x, born.steps, born.angles])


def generations(
    problem: mo.Problem, settings: mo.MOES, first: mo.Solutions, seed: int, n_steps: int
) -> Iterator[UnboundedMOES]:
    """The run after each generation, from the evaluated designs `first`."""
    rng, x = np.random.default_rng(seed), np.asarray(first.x)
    angles = np.zeros((len(x), n_angles(x.shape[1])), x.dtype)
    genes = np.hstack([x, np.full_like(x, settings.initial_step), angles])
    run = UnboundedMOES(settings, np.asarray(first.f, float), genes, n_steps)
    rates = np.array([settings.shared_rate, settings.own_rate, settings.angle_rate], x.dtype)
    for key in rng.integers(2**32, size=(n_steps, 2), dtype=np.uint32):
        values, parents = run.parents(rng)
        f, genes = _breed(problem, rates, key, parents)
        run.tell(values, np.asarray(f, float), np.asarray(genes))
        yield run
