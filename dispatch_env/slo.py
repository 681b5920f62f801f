"""A service-level objective (SLO): a limit on the mean or a percentile of the sojourn time."""

import math
import re
from typing import NamedTuple

from dispatch_env.errors import InputError, shown

_FORM = re.compile(r"(?:p(?P<percent>\d+(?:\.\d+)?)|mean)(?:=|<=|≤)(?P<limit>.+)")


class Slo(NamedTuple):
    """A limit on the sojourn time.

    Attributes:
        percent: The percentile that is limited, or None for the mean.
        limit: The most that it may be, in the scenario's unit of time.
    """

    percent: float | None
    limit: float

    @property
    def statistic(self) -> str:
        """What is limited, as an SLO is written: "p99" or "mean"."""
        return "mean" if self.percent is None else f"p{self.percent:.15g}"

    def __str__(self) -> str:
        return f"{self.statistic}={self.limit:.15g}"


def slo_text(given: object) -> str | None:
    """Return an SLO in its usual spelling, having checked it. None stands for none."""
    return None if given is None else str(read_slo(given))


def read_slo(given: object) -> Slo | None:
    """Return the SLO that text such as "p99=8" stands for. None stands for none."""
    if given is None or isinstance(given, Slo):
        return given
    found = _FORM.fullmatch("".join(given.lower().split())) if isinstance(given, str) else None
    if found is None:
        raise InputError(
            f"the SLO {shown(given)} cannot be read. Write a percentile of the sojourn time and "
            "its limit, as in p99=8 or p99.9=20, or write mean=2."
        )
    percent = None if found["percent"] is None else float(found["percent"])
    if percent is not None and not 0 < percent < 100:
        raise InputError(
            f"the SLO {shown(given)} names no percentile. Give one above 0 and below 100, as in "
            "p99=8 or p99.9=20."
        )
    try:
        limit = float(re.sub(r"(?<=\d),(?!\d{3}$)", ".", found["limit"]))
    except ValueError:
        limit = math.nan
    if not 0 < limit < math.inf:
        raise InputError(
            f"the SLO {shown(given)} has no usable limit. Give a number above 0 in the scenario's "
            "unit of time, without naming the unit, as in p99=8."
        )
    return Slo(percent, limit)
