"""Plain NumPy versions of the definitions, written for clarity alone."""

import jax
import numpy as np

import jaxmo as mo


def dominance_matrix(f, mask=None, violation=None):
    n = len(f)
    mask = np.ones(n, bool) if mask is None else mask
    v = np.zeros(n) if violation is None else violation
    failed = np.isnan(f).any(1) | np.isnan(v)
    pareto = (f[:, None] <= f).all(-1) & (f[:, None] < f).any(-1)
    matrix = np.where(v[:, None] == v, pareto, v[:, None] < v)
    matrix[:, failed] = True
    matrix[failed] = False
    return matrix & mask[:, None] & mask


def rank(f, mask=None, violation=None):
    matrix = dominance_matrix(f, mask, violation)
    left = np.ones(len(f), bool) if mask is None else mask.copy()
    ranks, level = np.full(len(f), len(f)), 0
    while left.any():
        front = left & ~matrix[left].any(0)
        ranks[front], left, level = level, left & ~front, level + 1
    return ranks


def crowding(f):
    distance = np.zeros(len(f)) if len(f) > 1 else np.full(len(f), np.inf)
    for column in f.T:
        if len(f) and np.ptp(column) > 0:
            order = np.argsort(column, kind="stable")
            distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / np.ptp(column)
            distance[order[[0, -1]]] = np.inf
    return distance


def messy_sets(seed, n_sets, n, n_obj):
    """Objectives with ties, duplicates, infinities and NaN, with masks and violations."""
    rng = np.random.default_rng(seed)
    f = rng.integers(-3, max(4, n // 4), (n_sets, n, n_obj)).astype(np.float32)
    for value in (np.nan, np.inf, -np.inf, -0.0):
        f[rng.random(f.shape) < 0.02] = value
    violation = rng.choice([0, 0, 0, 0, 0.5, 2, np.inf, np.nan], (n_sets, n))
    return f, rng.random((n_sets, n)) < 0.85, violation


def solutions(f, x=None, mask=None, g=None):
    """Solutions whose one variable is, by default, the row number."""
    made = mo.Solutions.of(np.arange(len(f))[:, None] if x is None else x, f, g)
    return made if mask is None else made.replace(mask=np.asarray(mask))


def assert_same(a, b):
    """Two results are equal to the bit, apart from their states."""
    leaves = (jax.tree.leaves(result.replace(state=None)) for result in (a, b))
    for p, q in zip(*leaves, strict=True):
        np.testing.assert_array_equal(p, q)


def rough_sets(n_obj, n=30, seed=0):
    """Batches (2, 3) of sets with ties, duplicates and junk in their masked rows."""
    rng = np.random.default_rng([n_obj, seed])
    f = rng.random((2, 3, n, n_obj)).round(1) * 1.3
    f[..., 5, :] = f[..., 6, :]
    mask = rng.random(f.shape[:-1]) < 0.8
    return np.where(mask[..., None], f, rng.choice([np.nan, -5], f.shape)), mask
