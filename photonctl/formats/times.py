"""A column of times as seconds: numbers in any unit, dates, or times of day."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.spelling import shown
from photonctl.formats.units import Unit

_DAY_S = 86_400
_EPOCH_S = (1e9, 4e9)
"""Unix times from 2001 to 2096. No stopwatch of a lab counts so far."""
_DAYS_TO_1970 = (25_569, 719_529)
"""From the start of Excel's calendar, and of MATLAB's."""
_LONGEST_LOG_DAYS = 7
_CLOCK = re.compile(
    r"(?P<before>.*?)T?(?<![0-9])(?P<h>[0-9]{1,3}):(?P<m>[0-5][0-9])(?::(?P<s>[0-6][0-9](?:[.,][0-9]+)?))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?(?:(?P<zone_h>[+-][0-9]{2}):?(?P<zone_m>[0-9]{2})?)?(?P<after>.*)"
)
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*")
_DATE_FORMS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y%m%d"),
    *("%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y"),
)


class Times(NamedTuple):
    seconds: Reals
    dated: bool
    """Whether they count from 1970, so that rows and files can be put in order by them."""


def times_of_numbers(values: Reals, unit: Unit | None) -> Times:
    """With no unit they are seconds, Unix times, or Excel's or MATLAB's days. Raises `ValueError`."""
    if not np.isfinite(values).all():
        raise ValueError("some are blank")
    earliest, latest = _EPOCH_S
    for factor in (unit.factor,) if unit else (1.0, 1e-3, 1e-6, 1e-9):
        if earliest < factor * values[0] < latest:
            return Times(factor * values, dated=True)
    # As seconds, such values would hold a whole log within a few of them.
    for zero_day in _DAYS_TO_1970 if unit is None and np.ptp(values) < _LONGEST_LOG_DAYS else ():
        if earliest < _DAY_S * (values[0] - zero_day) < latest:
            return Times(_DAY_S * (values - zero_day), dated=True)
    return Times(unit.factor * values if unit else values, dated=False)


def times_of_texts(cells: Sequence[str]) -> Times:
    """Each is a time of day, with a date or without. Raises `ValueError`."""
    dates = []
    of_day_s = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if not (parts := _CLOCK.fullmatch(cell[:80].upper())):
            raise ValueError(f"{shown(cell)} is neither a number nor a time such as 2025-05-01 14:30:05")
        of_day_s[row] = _seconds_of_day(parts)
        words = re.findall("[0-9]+|[A-Z]+", _WEEKDAY.sub("", f"{parts['before']} {parts['after']}"))
        dates.append(" ".join(words))
    if any(dates):
        return Times(_midnights_s(dates) + of_day_s, dated=True)
    past_midnight = np.diff(of_day_s, prepend=of_day_s[0]) < -_DAY_S / 2
    return Times(of_day_s + _DAY_S * np.cumsum(past_midnight), dated=False)


def _seconds_of_day(clock: re.Match[str]) -> float:
    hours = int(clock["h"])
    minutes = int(clock["m"])
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] == "PM")
    if clock["zone_h"]:
        hours -= int(clock["zone_h"])
        minutes -= int(clock["zone_h"][0] + (clock["zone_m"] or "0"))
    return 3600 * hours + 60 * minutes + float((clock["s"] or "0").replace(",", "."))


def _midnights_s(dates: list[str]) -> Reals:
    """Where day and month could be either way round, the dates lie nearest together the right way."""
    readings = []
    for form in _DATE_FORMS:
        with suppress(ValueError):
            days = {date: datetime.strptime(date, form).replace(tzinfo=UTC) for date in set(dates)}
            readings.append(np.array([days[date].timestamp() for date in dates]))
    if not readings:
        raise ValueError(f"the dates, from {shown(dates[0])} on, are not all of a form such as 2025-05-01")
    return min(readings, key=lambda seconds: float(np.ptp(seconds)))
