"""Measures every figure in the manual, on simulated chips. Run `python -m benchmarks --help`."""
