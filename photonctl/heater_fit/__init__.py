"""Heater sweeps that a lab already has: reading the table, fitting the fringe, and plotting it."""
