"""Studies: what to run, running and storing it, and reading the results."""
