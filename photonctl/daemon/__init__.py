"""The daemon: one process that owns the bench, takes jobs over HTTP, and holds the matrix against drift."""
