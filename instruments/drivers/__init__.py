"""One driver for each instrument."""
