"""The `hold:` section of the YAML."""

from typing import Annotated, Literal

from pydantic import Field

from photonctl.core.spec import Number, Positive, Spec


class HoldSpec(Spec):
    """How the daemon keeps the present target against drift."""

    enabled: bool = True
    """Whether to probe and correct."""
    interval_s: Annotated[Number, Field(ge=0.1, le=86_400)] = 60.0
    """Time between probes, each of N reads."""
    tolerance: Positive | None = None
    """The largest error to allow; null takes `tolerance_factor` times the target's first error."""
    tolerance_factor: Annotated[Number, Field(gt=1, le=1000)] = 1.5
    """Used when there is no `tolerance`."""
    fallback: Literal["alarm", "characterize"] = "alarm"
    """When small steps are not enough: only raise an alarm, or first characterize and program afresh."""
