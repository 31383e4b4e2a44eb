"""Quality indicators on plain arrays, with masks and leading batch axes."""

from jaxmo.indicators.distance import igd
from jaxmo.indicators.volume import hypervolume

__all__ = ["hypervolume", "igd"]
