"""One emulator for each instrument."""
