"""The physical model of one chip."""
