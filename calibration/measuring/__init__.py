"""Reads of the bench: counted, recorded and checked."""
