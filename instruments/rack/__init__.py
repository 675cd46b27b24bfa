"""Instruments put into the roles of a bench."""
