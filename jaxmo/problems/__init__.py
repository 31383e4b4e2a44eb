"""Benchmark problems, by name."""

from jaxmo.problems.catalogue import get, names

__all__ = ["get", "names"]
