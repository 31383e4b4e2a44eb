"""Gaussian processes, and the improvement that they expect of a design."""
