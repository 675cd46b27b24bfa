"""The daemon's web server."""
