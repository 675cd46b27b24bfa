"""The simulated chip, its simulated instruments, and wire-level emulators."""
