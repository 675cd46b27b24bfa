"""The chip's file, and opening its bench."""
