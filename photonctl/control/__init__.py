"""The verbs, and the life of a run on a bench."""
