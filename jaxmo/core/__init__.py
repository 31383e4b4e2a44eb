"""Pytrees, the search space, problems, solutions and the algorithm protocol."""
