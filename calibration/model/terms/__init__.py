"""One physical effect a file. Each file's table `TERMS` is found by itself: see `model/term.py`."""
