"""Targets: by name, from files, or as arrays."""

from photonctl.targets.checks import Target
from photonctl.targets.loading import TargetLike, load_target, load_targets, parse_target_bytes

__all__ = ["Target", "TargetLike", "load_target", "load_targets", "parse_target_bytes"]
