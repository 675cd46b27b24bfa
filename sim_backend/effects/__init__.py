"""One physical effect a file. Each file's table `EFFECTS` is found by itself: see `sim_backend/effect.py`."""
