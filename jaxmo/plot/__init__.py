"""Plots. Each draws on the matplotlib axes `ax`, or on a new figure, and returns the axes."""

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
