"""Light, noise, phase stability, the sense of heating, the source and the diagonal."""

import math
from dataclasses import asdict

import numpy as np

from photonctl.calibration.measuring.light import light_level, repeats_for, require_light, whole_sides
from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.checkup import steadiness
from photonctl.checkup.cost import Pace
from photonctl.checkup.findings import Checkup, Level
from photonctl.core.arrays import Complexes, Readouts, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.clock import Clock
from photonctl.core.errors import NoLightError
from photonctl.instruments.rack.bench import Rack

STEADY_READS = 24
_MOST_SPREAD_DB = 6.0
_MOST_LEAK = 0.01
_MOST_SOURCE_ERROR = 0.02
_HEATING_RAD = 1.0
_LEAST_SIGNAL_TO_NOISE = 10


def check_light(recorder: Recorder, clock: Clock, checkup: Checkup, pace: Pace) -> Readouts | None:
    """The chip's matrix, or None if light is missing. It fills in `pace`."""
    steady, matrix = _timed_reads(recorder, clock, pace)
    checkup.figures["moves"] = asdict(pace.moves(recorder.chip))
    noise = steadiness.noise_of(steady)
    try:
        require_light(matrix, noise, recorder.inputs, recorder.outputs)
    except NoLightError as error:
        text, _, advice = str(error).partition(". ")
        checkup.add("fault", "light", text, advice[:1].lower() + advice[1:])
        return None
    level = light_level(matrix, recorder)
    if not recorder.chip.is_seen.all() and level < _LEAST_SIGNAL_TO_NOISE * noise:
        advice = "check the laser and the fibres; the light may also all be at outputs that are not read"
        checkup.add("warning", "light", "with the heaters off, the connected outputs are dark", advice)
        return None
    _report_level(recorder, matrix, level, checkup)
    repeats = repeats_for(noise / level, recorder.ports)
    checkup.figures.update(noise=noise / level, repeats=repeats)
    where = "each output's amplitude" if recorder.power_bench else "each of I and Q"
    text = f"{noise / level:.2g} of the light, rms in {where}"
    if repeats > 1:
        effect = (
            "which limits the model" if recorder.power_bench else f"so each read is averaged {repeats} times"
        )
        advice = "raise the laser's power or the receiver's integration time"
        checkup.add("warning", "noise", f"{text}, {effect}", advice)
    else:
        checkup.add("ok", "noise", text)
    if recorder.power_bench:
        checkup.add(
            "ok", "phase", "power meters show none: use `characterize` and `program`, not `calibrate`"
        )
    else:
        steadiness.check_phases(recorder, steady, matrix, noise, pace.read_s, checkup)
    return matrix


def _timed_reads(recorder: Recorder, clock: Clock, pace: Pace) -> tuple[Readouts, Readouts]:
    """Reads in a row of the first input, and the matrix."""
    pace.power_bench = recorder.power_bench
    pace.manual_input = recorder.moves.manual_input
    # The first read on a rack also measures its dark offsets, so it is not timed.
    recorder.read_outputs()
    started_s = clock.now_s()
    steady = np.array([recorder.read_outputs()[recorder.outputs] for _ in range(STEADY_READS)])
    pace.read_s = (clock.now_s() - started_s) / STEADY_READS
    if recorder.moves.output_s is not None:
        # The switch is on this output already after the first of these.
        recorder.read_power(recorder.outputs[0])
        started_s = clock.now_s()
        recorder.read_power(recorder.outputs[0])
        pace.output_s = max(pace.read_s / len(recorder.outputs) - (clock.now_s() - started_s), 0.0)
    started_s = clock.now_s()
    matrix = recorder.read_matrix()
    inputs = len(recorder.inputs)
    pace.input_s = max(clock.now_s() - started_s - inputs * pace.read_s, 0.0) / max(inputs - 1, 1)
    return steady, matrix


def check_heating(recorder: Recorder, low: Reals, checkup: Checkup) -> None:
    """A few heaters must turn the determinant by the sum of their phases, whatever the mesh's state."""
    chip = recorder.chip
    figures = checkup.figures
    if recorder.power_bench or not chip.is_all_connected or recorder.moves.manual_input:
        return  # The determinant takes the fields of every port, with the phases between them.
    sound = low > 0
    phases_rad = np.where(sound, chip.nominal_law().phase_rad(low), 0.0)
    chosen = sound & (np.cumsum(phases_rad) <= _HEATING_RAD)
    expected_rad = float(phases_rad[chosen].sum())
    doubt_rad = recorder.ports * (
        figures["noise"] / math.sqrt(figures["repeats"]) + figures["phase_drift_rad"]
    )
    if expected_rad <= 5 * doubt_rad:
        text = "the light is too unsteady, or the heat too small, to see which way the heaters turn the phase"
        return checkup.add("warning", "heating", text)
    signs = []
    for drives in (np.zeros_like(low), np.where(chosen, low, 0.0)):
        recorder.set_drives(drives)
        signs.append(np.linalg.slogdet(recorder.read_matrix(figures["repeats"])).sign)
    recorder.set_drives(np.zeros_like(low))
    recorder.apply_drives()
    found_rad = float(np.angle(signs[1] * signs[0].conjugate()))
    text = (
        f"{chosen.sum()} heaters turn the phase by {found_rad:.2f} rad, where {expected_rad:.2f} is nominal"
    )
    if found_rad < -0.3 * expected_rad:
        checkup.add("fault", "heating", text, "I and Q turn the wrong way: change receiver.conjugate")
    elif not 0.6 < found_rad / expected_rad < 1.6:
        advice = "check p_pi_mw and the wait for settling, and that I and Q are in one order on every output"
        checkup.add("warning", "heating", text, advice)
    else:
        checkup.add("ok", "heating", text)


def check_vector_source(recorder: Recorder, checkup: Checkup) -> None:
    """A field that uses every modulator must give the sum of what the ports give alone."""
    ports = recorder.ports
    figures = checkup.figures
    if recorder.power_bench or not recorder.chip.is_all_connected:
        return  # Only `calibrate` launches vectors, and it does not run on such a bench.
    field: Complexes = np.exp(np.linspace(-0.4, 0.4, ports) + 1j * (0.7 + 2 * np.arange(ports) ** 2))
    field *= (1 - 1e-12) / np.linalg.norm(field)
    matrix = recorder.read_matrix(figures["repeats"])
    recorder.set_input(field)
    found = recorder.read_outputs(figures["repeats"])

    def misfit(expected: Complexes) -> float:
        common = np.exp(1j * np.angle(np.vdot(expected, found)))
        return float(np.linalg.norm(found - common * expected) / np.linalg.norm(expected))

    error = misfit(matrix @ field)
    doubt = 4 * figures["noise"] * math.sqrt(ports / figures["repeats"]) + 2 * figures["phase_drift_rad"]
    text = f"a launched vector is off by {error:.2g} of its length"
    if error <= _MOST_SOURCE_ERROR + doubt:
        checkup.add("ok", "source", text)
    elif misfit(matrix @ field.conj()) < min(error / 2, 5 * _MOST_SOURCE_ERROR + doubt):
        advice = "its phases turn the other way from the receiver's: change the sign of phase.v_pi_v"
        checkup.add("fault", "source", text, advice)
    else:
        level: Level = "fault" if error > 10 * _MOST_SOURCE_ERROR + doubt else "warning"
        checkup.add(
            level, "source", text, "check the modulators' pins, v_pi_v and offset_v, and IQ imbalance"
        )


def check_receiver(chip: Chip, rack: Rack, checkup: Checkup) -> None:
    """What the rack has measured of its own receiver."""
    receiver = rack.receiver
    spec = rack.spec.receiver
    if rack.power_meters is not None and rack.spec.reader and rack.spec.reader.dark_reads:
        level = np.abs(rack.power_meters.dark).max()
        checkup.add("ok", "receiver", f"dark levels up to {level:.2g}, in watts or volts, are removed")
    if receiver is None or spec is None:
        return
    if spec.dark_reads:
        checkup.add("ok", "receiver", f"dark offsets up to {np.abs(receiver.dark_v).max():.2g} V are removed")
    if (done := receiver.balanced).any():
        gain, angle_rad = (np.abs(values[done]).max() for values in (receiver.gain, receiver.quadrature_rad))
        checkup.add("ok", "receiver", f"IQ imbalance up to {gain:.1%} and {angle_rad:.2g} rad is removed")
    given = (receiver.gain != 0) | (receiver.quadrature_rad != 0)
    if left := [place for place in receiver.pairs if not (done[place] or given[place])]:
        labels = [*(f"output {port}" for port in chip.listed_outputs(len(spec.outputs))), "the reference"]
        names = ", ".join(labels[at] for at in left)
        advice = (
            "check its light, and v_pi_v of receiver.oscillator_phase"
            if spec.oscillator_phase
            else "wire receiver.oscillator_phase, or give gain_imbalance and quadrature_error_rad"
        )
        checkup.add("warning", "receiver", f"IQ imbalance could not be measured for {names}", advice)


def check_drop_ports(recorder: Recorder, matrix: Readouts, has_detectors: bool, checkup: Checkup) -> None:
    ports = recorder.ports
    recorder.set_dropped(np.ones(ports, dtype=np.bool_))
    lit = len(recorder.inputs)
    # Only `calibrate` reads the detectors, and it needs every port.
    has_detectors = has_detectors and recorder.chip.is_all_connected
    through = np.zeros_like(matrix)
    on_diagonal = np.zeros((ports, ports))
    for port in recorder.inputs:
        recorder.light_port(port)
        through[:, port] = recorder.read_outputs()
        if has_detectors:
            on_diagonal[:, port] = recorder.read_diagonal()
    # In units of one waveguide's light, so that one stuck switch shows on a mesh of any size.
    power = float(as_powers(matrix).sum()) / lit
    of_noise = 2 * ports * lit * checkup.figures["noise"] ** 2
    # A meter's noise averages to zero, and that of a field's square does not.
    leak = float(as_powers(through).sum()) / power - (0.0 if recorder.power_bench else of_noise)
    if leak > 0.3 + _MOST_LEAK * ports:
        text = f"with every port dropped, the light of {leak:.1f} waveguides still reaches the outputs"
        advice = "a switch does not move: check drop_ports.pins, and closed_drops or dropped_v"
        return checkup.add("fault", "drop ports", text, advice)
    least = max(of_noise, 1e-6 * ports)
    extinction_db = -10 * math.log10(max(leak, least) / ports)
    text = f"they shut the light off by {'at least ' * (leak <= least)}{extinction_db:.0f} dB"
    if leak > max(_MOST_LEAK * ports, least):
        checkup.add("warning", "drop ports", text, "what leaks limits `calibrate`: trim the switches' drive")
    else:
        checkup.add("ok", "drop ports", text)
    if has_detectors:
        _check_detectors(recorder, on_diagonal, checkup)


def _check_detectors(recorder: Recorder, powers: Reals, checkup: Checkup) -> None:
    """`powers` is [detector, input], with every port dropped."""
    ports = recorder.ports
    noise = float(np.linalg.norm(recorder.read_diagonal() - powers[:, -1])) / math.sqrt(2 * ports)
    totals = powers.sum(axis=1)
    dark = totals <= max(_LEAST_SIGNAL_TO_NOISE * noise * math.sqrt(ports), 0.01 * totals.max())
    if dark.any():
        text = f"no light on detector {', '.join(map(str, np.flatnonzero(dark)))}"
        advice = "check its fibre and its switch, diagonal.pins, and diagonal.inverted"
        return checkup.add("fault", "detectors", text, advice)
    crossed = []
    for port in range(ports):
        brightest = int(powers[port].argmax())
        recorder.light_port(brightest)
        recorder.set_dropped(np.arange(ports) != port)
        if recorder.read_diagonal()[port] > 0.5 * powers[port, brightest]:
            crossed.append(port)
    if crossed:
        text = f"detector {', '.join(map(str, crossed))} stays lit when its own switch lets the light pass"
        return checkup.add("fault", "detectors", text, "check the order of drop_ports.pins and diagonal.pins")
    checkup.add(
        "ok", "detectors", f"each follows its own switch; noise {noise / totals.mean():.2g} of the light"
    )


def _report_level(recorder: Recorder, matrix: Readouts, level: float, checkup: Checkup) -> None:
    sides = whole_sides(matrix, np.array(recorder.inputs), np.array(recorder.outputs))
    if not sides:
        text = "the connected outputs have light; with so few ports the loss cannot be told from the setting"
        return checkup.add("ok", "light", text)
    text = "every input and output is lit" if len(sides) == 2 else f"every connected {sides[0][0]} is lit"
    loss_db = -20 * math.log10(level)
    checkup.figures["insertion_loss_db"] = loss_db
    checkup.add("ok", "light", f"{text}; insertion loss {round(loss_db, 1) + 0:.1f} dB")
    for side, ports, totals in sides:
        below_db = 10 * np.log10(np.median(totals) / totals)
        if (weak := ports[below_db > _MOST_SPREAD_DB]).size:
            text = f"{side} {', '.join(map(str, weak))} is up to {below_db.max():.0f} dB weaker than the rest"
            checkup.add("warning", "light", text, "clean its connector and align its fibre")
