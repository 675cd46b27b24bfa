"""A log of the user's may block. No line is written to it while an output is still to be turned off."""

import pytest
import structlog

from photonctl import Controller, load_chip
from photonctl.config.off import turn_rack_off
from photonctl.sim_backend.emulators.faults import Fault


@pytest.mark.parametrize("by", ["off", "a controller"])
def test_between_two_instruments(programmed, by):
    """The DAC that is on has left the file, so it is turned off after the laser, whose retry is logged."""
    lab = programmed
    live_at_each_line = []

    def listen(logger, level, event):
        live_at_each_line.append(lab.rack.live_outputs())
        raise structlog.DropEvent

    with type(lab)(fitted=False).rack as other:
        lab.config["bench"]["instruments"][lab.dac_name]["address"] = other.addresses[lab.dac_name]
        lab.save()
        chip = load_chip(lab.path)
        lab.rack.inject(Fault("garbled", "laser", after=1))
        with Controller(chip) as controller:
            structlog.configure(processors=[listen], wrapper_class=structlog.make_filtering_bound_logger(0))
            turn_rack_off(lab.path, chip.file) if by == "off" else controller.off()
    assert live_at_each_line
    assert not any(live_at_each_line)
