"""Worked examples: `python -m experiments.examples.NAME [FOLDER]`."""
