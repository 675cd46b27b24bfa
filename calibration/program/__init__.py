"""Drives for a target, from the model."""
