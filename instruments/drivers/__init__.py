"""One file for each instrument: its YAML keys, its driver, and a table `DRIVERS` that names the two.

Every file here is imported whenever a chip's YAML is read, so a vendor's library is imported late.
"""
