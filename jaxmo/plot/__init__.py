"""Plots. Each returns its matplotlib axes.

Args:
    ax: the axes to draw on; by default those of a new figure.
    table: a pandas table with a row for each run, such as a study's `results.table`.
    score: the column of the table to show.
"""

from jaxmo.plot.fronts import front, parallel_coordinates
from jaxmo.plot.runs import attainment, boxes, convergence, critical_difference
from jaxmo.plot.sweeps import heatmap, marginal
from jaxmo.plot.variables import designs

__all__ = [
    "attainment",
    "boxes",
    "convergence",
    "critical_difference",
    "designs",
    "front",
    "heatmap",
    "marginal",
    "parallel_coordinates",
]
