"""A chip's description, its heaters' law and their limits."""
