"""Transports and drivers for real instruments."""
