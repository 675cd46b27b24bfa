"""A lab that takes its own reads of a simulated chip, and saves them."""

import csv

import numpy as np


def take_reads(bench, drives, inputs):
    """[row, output]"""
    read = bench.read_powers if bench.power_bench else bench.read_outputs
    ports = np.eye(len(bench.true_matrix()), dtype=complex)
    outputs = []
    for setting, port in zip(drives, inputs, strict=True):
        bench.set_drives(setting)
        bench.set_input(ports[port])
        outputs.append(read())
    return np.array(outputs)


def fill_in(path, chip, bench):
    """Does what a plan asks, knowing only the file."""
    with open(path, newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    unit, factor = ("V", 1) if chip.drive_unit == "V" else ("mA", 1e-3)
    drives = [[float(row[f"{name} ({unit})"]) * factor for name in chip.heater_names] for row in rows]
    outputs = take_reads(bench, np.array(drives), [int(row["input"]) for row in rows])
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        for row, powers in zip(rows, outputs, strict=True):
            writer.writerow(row | {f"out{port}": f"{power:.6g}" for port, power in enumerate(powers)})


def random_log(chip, rows, seed=0):
    """Drives and inputs. Each row has a setting of its own, even in power up to 2.2π by the nominal law."""
    random = np.random.default_rng(seed)
    heat_rad = random.uniform(0, 2.2 * np.pi, (rows, len(chip.heater_names)))
    return chip.nominal_law().drives(heat_rad).round(4), np.sort(random.choice(chip.lit_inputs, rows))


def log_text(chip, drives, inputs, outputs, drive_unit=" (V)", output_unit=" (mW)", between=","):
    header = [
        "input",
        *(name + drive_unit for name in chip.heater_names),
        *(f"out{port}{output_unit}" for port in range(chip.ports)),
    ]
    rows = np.column_stack([inputs, drives, outputs])
    return "".join(between.join(row) + "\n" for row in [header, *([f"{x:.9g}" for x in row] for row in rows)])
