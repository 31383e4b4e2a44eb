"""Quality indicators on plain arrays, with masks and leading batch axes."""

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
