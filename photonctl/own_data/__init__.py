"""A chip's model from reads that a lab takes with its own scripts."""
