"""Targets: by name, from files, or as arrays."""

from photonctl.targets.checks import Target
from photonctl.targets.loading import TargetLike, load_target, load_targets, parse_target_bytes
from photonctl.targets.variables import MAX_TARGET_BYTES

__all__ = ["MAX_TARGET_BYTES", "Target", "TargetLike", "load_target", "load_targets", "parse_target_bytes"]
