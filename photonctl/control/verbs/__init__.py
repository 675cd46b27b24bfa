"""What a controller does: plain functions of a `Session`, a file for each verb.

A file whose verb stores runs names their kinds in `RUN_KINDS`. See "A new verb" in CONTRIBUTING.md.
"""
