"""Benchmarks, reproductions of papers and examples. Not part of the package."""
