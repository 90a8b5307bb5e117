"""Speed and memory against the plain NumPy baseline: `python -m experiments.benchmarks`."""
