"""The circuit, the built-in meshes, propagation, decomposition and metrics."""
