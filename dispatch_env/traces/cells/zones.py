"""Turning local times into UTC, also where the clocks change for daylight saving time."""

import zoneinfo
from datetime import UTC, datetime

import numpy as np

from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.dates import NANOSECONDS, Dates
from dispatch_env.traces.options import flag

_MINUTE = 60 * NANOSECONDS
_QUARTER = 15 * _MINUTE  # clocks change on a quarter hour
_HOUR, _DAY = 60 * _MINUTE, 1440 * _MINUTE
_SUNDAY = 3  # days from a Thursday, as 1 January 1970 was
_MONTHS_OF_CHANGE = (3, 4, 10, 11)


def in_zone(column: Column, dates: Dates, name: str, repeated_hour: str | None) -> Dates:
    """Return local times in UTC. In the hour that comes twice, the rows' order may tell which."""
    zone, there = zoneinfo.ZoneInfo(name), column.is_there & ~dates.is_placeholder
    quarters, places = np.unique(dates.nanoseconds // _QUARTER, return_inverse=True)
    walls = [datetime.fromtimestamp(int(each) * _QUARTER // NANOSECONDS, UTC) for each in quarters]
    first, second = (
        dates.nanoseconds
        - np.array([_offset(wall.replace(tzinfo=zone, fold=fold)) for wall in walls])[places]
        for fold in (0, 1)
    )
    column.refuse(
        there & (first > second),
        f"never was in {name}, where the clocks went forward then. Check {flag('timezone')}.",
    )
    is_twice, is_second = there & (first < second), np.zeros(len(first), bool)
    is_told = True
    for day in np.unique(dates.nanoseconds[is_twice] // _DAY):
        rows = np.flatnonzero(is_twice & (dates.nanoseconds // _DAY == day))
        is_second[rows[1:]] = np.cumsum(np.diff(first[rows]) < 0) > 0
        is_told &= bool(is_second[rows].any())
    if not (is_told and np.all(np.diff(np.where(is_second, second, first)[there]) >= 0)):
        column.refuse(
            is_twice & (repeated_hour is None),
            f"came twice in {name}, and the rows' order does not tell which is meant. Say so with "
            f"{flag('repeated_hour', 'first or second')}.",
        )
        is_second = is_twice & (repeated_hour == "second")
    return Dates(np.where(is_second, second, first), True, dates.is_placeholder)


def _offset(moment: datetime) -> int:
    offset = moment.utcoffset()
    return round(offset.total_seconds()) * NANOSECONDS if offset else 0


def likely_clock_change(column: Column, dates: Dates) -> int | None:
    """Return a line where times that are otherwise in order go back, early on a likely Sunday."""
    there = column.is_there & ~dates.is_placeholder
    times = dates.nanoseconds[there]
    steps = np.diff(times)
    back = np.flatnonzero(steps < 0)
    after = times[back + 1]
    months = after.view("datetime64[ns]").astype("datetime64[M]").view(np.int64) % 12 + 1
    is_likely = (steps[back] > -_HOUR) & (after // _DAY % 7 == _SUNDAY) & (after % _DAY < 4 * _HOUR)
    is_likely &= np.isin(months, _MONTHS_OF_CHANGE)
    if is_likely.any() and len(back) <= is_likely.sum() + len(times) // 100:
        return int(column.lines[there][back[is_likely][0] + 1])
    return None
