"""Plots. Each draws on the matplotlib axes `ax`, or on a new figure, and returns the axes."""

from jaxmo.plot.fronts import front, parallel_coordinates

__all__ = ["front", "parallel_coordinates"]
