"""Speed and front quality beside other libraries: `python -m experiments.benchmarks`."""
