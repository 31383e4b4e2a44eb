"""Quality indicators on plain arrays, with masks and leading batch axes.

Args:
    f: objectives `(..., n, n_obj)`. Rows with NaN are left out.
    mask: `(..., n)`, True for the rows that count.
    maximize: one flag, or one per objective.
    ref: the reference point `(..., n_obj)`, which bounds the volume.
    max_seconds: refuse an exact volume that is expected to take longer.
    reference: the reference front `(..., k, n_obj)`.
    reference_mask: `(..., k)`, True for its rows that count.
    a: one set `(..., n, n_obj)`.
    b: the other `(..., k, n_obj)`.
    mask_a: `(..., n)`, True for the rows of `a` that count.
    mask_b: `(..., k)`, the same for `b`.
"""

from jaxmo.indicators.binary import (
    additive_epsilon,
    complementary_coverage,
    coverage,
    hypervolume_difference,
    multiplicative_epsilon,
)
from jaxmo.indicators.distance import (
    averaged_hausdorff,
    gd,
    gd_plus,
    igd,
    igd_plus,
    m1_star,
    minimum_distance,
    success_count,
)
from jaxmo.indicators.diversity import onvg, spacing, spread
from jaxmo.indicators.estimated_volume import hypervolume_estimate
from jaxmo.indicators.normalization import merged_front, shared_scale
from jaxmo.indicators.utility import r2
from jaxmo.indicators.volume import hypervolume, hypervolume_contributions

__all__ = [
    "additive_epsilon",
    "averaged_hausdorff",
    "complementary_coverage",
    "coverage",
    "gd",
    "gd_plus",
    "hypervolume",
    "hypervolume_contributions",
    "hypervolume_difference",
    "hypervolume_estimate",
    "igd",
    "igd_plus",
    "m1_star",
    "merged_front",
    "minimum_distance",
    "multiplicative_epsilon",
    "onvg",
    "r2",
    "shared_scale",
    "spacing",
    "spread",
    "success_count",
]
