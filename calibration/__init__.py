"""Algorithms. They see a `Bench` and nothing else of the hardware."""
