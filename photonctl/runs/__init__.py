"""The record of a run, the store, and exported files."""
