"""One script a paper: `python -m experiments.papers.NAME [--quick]`."""
