"""The statistics of a comparison. Values are costs: smaller is better, and infinity is worst."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_RESAMPLES = 2000


class Friedman(NamedTuple):
    """Mean ranks across problems (1 is best), the test's p-value, and Nemenyi's difference."""

    ranks: Any
    p_value: float
    critical_difference: float


def bootstrap_interval(
    values: np.ndarray, statistic: Any = np.median, level: float = 0.95
) -> tuple[float, float]:
    """The percentile interval of a statistic, from fixed resamples."""
    if len(values) < 2:
        return np.nan, np.nan
    from scipy import stats

    options = {"n_resamples": _RESAMPLES, "batch": max(2**22 // len(values), 1), "rng": 0}
    found = stats.bootstrap(
        [values], statistic, confidence_level=level, method="percentile", **options
    )
    return float(found.confidence_interval.low), float(found.confidence_interval.high)


def rank_sum(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """The two-sided Mann-Whitney p-value, and Vargha and Delaney's A: how often `a` beats `b`."""
    from scipy import stats

    if len(a) == 0 or len(b) == 0:
        return 1.0, np.nan
    ranks = stats.rankdata(np.concatenate([a, b]))
    if np.ptp(ranks) == 0:
        return 1.0, 0.5
    test = stats.mannwhitneyu(ranks[len(a) :], ranks[: len(a)])
    return float(test.pvalue), float(test.statistic) / (len(a) * len(b))


def holm(p_values: Sequence[float]) -> np.ndarray:
    """p-values adjusted by Holm's step-down method."""
    p = np.asarray(p_values, float)
    order, adjusted = p.argsort(), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def friedman(costs: np.ndarray, alpha: float = 0.05) -> Friedman:
    """From costs `(problems, algorithms)`, with the correction for ties."""
    from scipy import stats

    n, k = costs.shape
    if n < 2 or k < 2:
        raise ValueError("Friedman ranks need at least two problems and two algorithms")
    ranks = stats.rankdata(costs, axis=1) - (k + 1) / 2
    total = (ranks**2).sum()
    chi2 = (k - 1) * (ranks.sum(0) ** 2).sum() / total if total else 0.0
    q = stats.studentized_range.ppf(1 - alpha, k, np.inf) / 2**0.5
    difference = q * (k * (k + 1) / (6 * n)) ** 0.5
    return Friedman(
        ranks.mean(0) + (k + 1) / 2, float(stats.chi2.sf(chi2, k - 1)), float(difference)
    )


def levels(values: Any, n_bins: int = 8) -> np.ndarray:
    """Group numbers for a setting: its distinct values, or quantile bins if there are many."""
    import pandas as pd

    if values.nunique() > n_bins and pd.api.types.is_numeric_dtype(values):
        values = pd.qcut(values, n_bins, duplicates="drop")
    return pd.factorize(values, use_na_sentinel=False)[0]


def variance_shares(
    scores: np.ndarray, variant: np.ndarray, factors: dict[str, np.ndarray]
) -> dict[str, float]:
    """The shares of the scores' variance: each factor's main effect, the rest, and the seeds'.

    They sum to one, and are corrected for what chance alone would explain. What several factors
    explain alike is shared out between them. NaN is a share that the variants cannot tell: the
    factors' if there are too few, and the seeds' with one seed a variant.
    """
    unknown = dict.fromkeys([*factors, "interactions", "seed noise"], np.nan)
    total = scores.var(ddof=1) if len(scores) > 1 else 0
    if total == 0:
        return unknown
    _, first, variant, sizes = np.unique(variant, True, True, True)
    means = np.bincount(variant, scores) / sizes
    within, n_repeats = ((scores - means[variant]) ** 2).sum(), len(scores) - len(means)
    noise = min(within / n_repeats / total, 1) if n_repeats else np.nan

    # One column for each level of a factor but its first, centred.
    blocks = [groups[first, None] == np.unique(groups)[1:] for groups in factors.values()]
    owner = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    design = np.hstack(blocks) - sizes @ np.hstack(blocks) / len(scores)
    gram, moments = design.T * sizes @ design, design.T @ (sizes * (means - scores.mean()))
    is_grid = len(means) == math.prod(block.shape[1] + 1 for block in blocks)
    is_ample = is_grid or len(means) >= 2 * (len(owner) + 1)
    if not is_ample or len(scores) <= len(owner) + 1 or np.linalg.matrix_rank(gram) < len(owner):
        return unknown | {"seed noise": noise}

    @functools.cache
    def explained(chosen: frozenset[int]) -> float:
        at = np.flatnonzero(np.isin(owner, list(chosen)))
        fitted = moments[at] @ np.linalg.solve(gram[np.ix_(at, at)], moments[at])
        return 1 - (total * (len(scores) - 1) - fitted) / (len(scores) - 1 - len(at)) / total

    # Shapley's values: what a factor adds, over the orders in which they can be taken.
    orders, rng = (
        list(itertools.islice(itertools.permutations(range(len(blocks))), 121)),
        np.random.default_rng(0),
    )
    if len(orders) > 120:
        orders = [tuple(rng.permutation(len(blocks))) for _ in orders]
    effects = np.zeros(len(blocks))
    for order in orders:
        gains = np.diff([explained(frozenset(order[:n])) for n in range(len(order) + 1)])
        effects[list(order)] += gains / len(orders)
    effects, between = np.maximum(effects, 0), 1 - np.nan_to_num(noise)
    effects *= between / effects.sum() if effects.sum() > between else 1
    shares = dict(zip(factors, effects.tolist(), strict=True))
    return shares | {"interactions": max(between - effects.sum(), 0.0), "seed noise": noise}
