"""How a trace's times relate to the clock on the wall."""

import datetime
import zoneinfo
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


@dataclass(frozen=True)
class Clock:
    """The unit of a trace's times, and the date of its time 0.

    Attributes:
        second: The length of one second of the log in the trace's time.
        start: The seconds from 1970 to the trace's time 0, or None if the log has no dates.
        zone: The time zone in which to name times, or None for dates that have none.
    """

    second: float = 1.0
    start: float | None = None
    zone: str | None = None

    def starting_at(self, time: float) -> Self:
        """Return the clock of the part of the trace that begins at a time."""
        return self if self.start is None else replace(self, start=self.start + time / self.second)

    def stretched(self, factor: float) -> Self:
        """Return the clock of the trace with all its times multiplied by a factor."""
        return replace(self, second=self.second * factor)

    def date(self, time: float) -> datetime.datetime | None:
        """Return the local date and time at one of the trace's times, if that is known."""
        if self.start is None:
            return None
        try:
            zone = datetime.UTC if self.zone in (None, "UTC") else zoneinfo.ZoneInfo(str(self.zone))
            elapsed = datetime.timedelta(seconds=self.start + time / self.second)
            return (_EPOCH + elapsed).astimezone(zone)
        except OverflowError:  # beyond the year 9999
            return None


def clock_of(arrivals: ArrayLike) -> Clock | None:
    """Return the clock of arrivals that are NumPy's dates or durations. Numbers have none."""
    times = np.asarray(arrivals)
    if times.dtype.kind == "M":
        return Clock(start=float(times.min().astype("datetime64[ms]").astype(np.int64)) / 1000)
    return Clock() if times.dtype.kind == "m" else None
