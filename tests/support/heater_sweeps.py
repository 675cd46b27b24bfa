"""Sweeps of a heater whose values are known, with the faults of real ones."""

from dataclasses import dataclass, replace

import numpy as np

from photonctl.heater_fit.fit import fit_sweep
from photonctl.heater_fit.reading import Sweep


@dataclass(frozen=True)
class Case:
    p_pi_mw: float = 20.0
    resistance_ohm: float = 1500.0
    gamma_per_mw: float = 0.001
    visibility: float = 0.95
    drive: str = "voltage"
    columns: tuple = ("voltage", "current")
    points: int = 60
    periods: float = 1.5
    noise: float = 0.01
    """As a part of the mean light."""
    relative_noise: float = 0.0
    dark: float = 0.0
    readback_noise: float = 3e-4
    readback_steps: float = 0.0
    """The read-back's range over its resolution."""
    readback_offset: float = 0.0
    zero_off_curve: bool = False
    both_ways: bool = False
    lag: float = 0.0
    drift: float = 0.0
    wander: float = 0.0
    spikes: int = 0

    def sweep(self, seed):
        """The sweep, and the true phase at zero power."""
        random = np.random.default_rng(seed)
        offset_rad, top_mw = random.uniform(0, 2 * np.pi), 2 * self.periods * self.p_pi_mw
        top_ohm = self.resistance_ohm * (1 + self.gamma_per_mw * top_mw)
        sign = 1 if self.drive == "voltage" else -1
        drive = np.linspace(0, np.sqrt(top_mw / 1e3 * top_ohm**sign), self.points)
        drive = np.r_[drive, drive[::-1]] if self.both_ways else drive
        power_mw = np.zeros_like(drive)
        for _ in range(80):
            ohm = self.resistance_ohm * (1 + self.gamma_per_mw * power_mw)
            power_mw = 1e3 * drive**2 / ohm**sign
        readback = drive / ohm**sign
        readback += readback.max() * (
            self.readback_offset + random.normal(0, self.readback_noise, len(drive))
        )
        if self.readback_steps:
            step = readback.max() / self.readback_steps * random.uniform(0.9, 1.1)
            readback = np.round(readback / step) * step
        electrical = {self.drive: drive, ("current" if sign > 0 else "voltage"): readback}
        if self.zero_off_curve:
            electrical["current"][0], electrical["voltage"][0] = 0, 0.2 * electrical["voltage"].max()
        felt_mw = power_mw - self.lag * np.diff(power_mw, prepend=0)
        light = 1 + self.visibility * np.cos(np.pi * felt_mw / self.p_pi_mw + offset_rad)
        noises = random.standard_normal((3, len(light)))
        light *= 1 + self.drift * np.linspace(-0.5, 0.5, len(light)) + self.relative_noise * noises[0]
        light += self.noise * noises[1] + self.dark + self.wander * noises[2].cumsum() / np.sqrt(len(light))
        light[random.permutation(len(light))[: self.spikes]] += 5
        electrical = {kind: electrical[kind] for kind in self.columns}
        return Sweep("sweep", electrical, light, "mW", {}), offset_rad

    def fit(self, seed):
        sweep, offset_rad = self.sweep(seed)
        return fit_sweep(sweep, None if len(self.columns) == 2 else self.resistance_ohm), offset_rad


PLAIN = Case()
SHORT = Case(points=20, periods=1.05)
EFFICIENT = Case(
    p_pi_mw=1.2, resistance_ohm=1530, gamma_per_mw=0.006, drive="current", periods=1.15, points=20
)

FITTABLE = {
    "plain": PLAIN,
    "20 points over barely a period": SHORT,
    "readings below zero": replace(SHORT, visibility=1.0, dark=-0.05),
    "zero current off the curve": replace(SHORT, drive="current", zero_off_curve=True),
    "zero current off the curve, volts set": replace(SHORT, zero_off_curve=True),
    "coarse current read-back": replace(PLAIN, readback_steps=25),
    "coarse read-back, 20 points": replace(SHORT, readback_steps=60),
    "read-back offset": replace(PLAIN, drive="current", readback_offset=0.02),
    "up and down": replace(SHORT, both_ways=True),
    "up and down with lag": replace(SHORT, both_ways=True, lag=0.4),
    "visibility 0.03": replace(PLAIN, visibility=0.03, noise=0.003),
    "visibility 0.03, 20 points": replace(SHORT, visibility=0.03, noise=0.001),
    "noise in dB": replace(PLAIN, noise=1e-4, relative_noise=0.02, visibility=0.999),
    "drift": replace(PLAIN, drift=0.1),
    "spikes": replace(PLAIN, spikes=3),
    "eight periods": replace(PLAIN, p_pi_mw=4, periods=8, points=100),
    "volts only": replace(PLAIN, columns=("voltage",)),
    "volts only, eight periods": replace(PLAIN, columns=("voltage",), periods=8, p_pi_mw=8, points=100),
    "current only": replace(PLAIN, drive="current", columns=("current",)),
    "1.2 mW and 0.6 %/mW": EFFICIENT,
    "1.2 mW, current only": replace(EFFICIENT, columns=("current",)),
    "1.2 mW, all faults": replace(
        EFFICIENT, zero_off_curve=True, readback_steps=200, both_ways=True, visibility=0.03, noise=0.001
    ),
}
HOPELESS = {
    "noise alone": replace(SHORT, visibility=0.0),
    "a wandering laser": replace(PLAIN, visibility=0.0, wander=0.05, noise=0.001),
    "a drifting laser": replace(PLAIN, visibility=0.0, drift=0.2),
    "a third of a period": replace(PLAIN, periods=0.3),
    "steps longer than a period": replace(SHORT, p_pi_mw=1, periods=23.3),
    "eight points": replace(SHORT, points=8),
}
