"""The `Bench` protocol, the roles that fill it, and the guard around it."""
