"""What `photonctl check` finds out about a bench, and what a run on it will cost."""
