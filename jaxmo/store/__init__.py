"""Stored work: atomic files, the evaluation log, and what tells whose work it is."""
