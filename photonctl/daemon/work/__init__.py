"""The daemon's worker, and all that decides what it does next."""
