"""A table with one output a row, gathered into reads of all the outputs."""

from dataclasses import replace

import numpy as np

from photonctl.core.arrays import Indices
from photonctl.core.spelling import name_some
from photonctl.own_data.logged_reads import LoggedReads

_MOST_LEFT_OUT = 0.5
"""Of the different reads. A log that was cut short lacks a few; past this, its rows do not pair up."""


def gathered_reads(rows: LoggedReads, output_of: Indices, channels: list[int]) -> LoggedReads:
    """`rows` has one column of light, and `output_of` says whose it is. Raises `InputError`.

    The k-th row of each output at one setting and input makes the k-th read there.
    """
    outputs: list[int] = output_of.tolist()
    whole: list[tuple[int, ...]] = []
    broken = []
    for take in rows.takes:
        by_output = {channel: [row for row in take if outputs[row] == channel] for channel in channels}
        whole += zip(*by_output.values(), strict=False)
        if lacking := [str(channel) for channel, found in by_output.items() if not found]:
            broken.append((take[0], lacking))
    if len(broken) > _MOST_LEFT_OUT * len(rows.takes):
        row, lacking = broken[0]
        raise rows.error(
            row,
            f"no row gives output {name_some(lacking)} (from 0) at this input and exactly these drives. Log "
            "the drives that you set, and read every output at each; or list those that you read under "
            "`connected_outputs` in the chip's YAML",
        )
    members = np.array(sorted(whole, key=min))
    notes = list(rows.notes)
    if left_out := len(rows) - members.size:
        notes.append(
            f"{left_out} rows were left out, since they make up no read of all the connected outputs"
        )
    times_s = None if rows.times_s is None else rows.times_s[members].mean(axis=1)
    if times_s is not None and np.ptp(rows.visit_of[members], axis=1).any():
        notes.append("the times were not used: other settings came between the outputs of one read")
        times_s = None
    reads = rows.rows(members.min(axis=1))
    return replace(reads, outputs=rows.outputs[members, 0], times_s=times_s, notes=tuple(notes))
