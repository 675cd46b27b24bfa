"""One reader for each kind of target file."""
