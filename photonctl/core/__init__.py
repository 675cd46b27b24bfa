"""Chip description, mesh geometry and maths, the bench protocols, metrics and errors."""
