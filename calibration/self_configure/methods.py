"""The methods of self-configuration, by name."""

from photonctl.calibration.self_configure import direct, ratio

METHODS = {
    "ratio": ratio.METHOD,
    "direct": direct.METHOD,
}
