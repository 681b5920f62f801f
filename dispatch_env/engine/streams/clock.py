"""Telling simultaneous events from successive ones, although times are rounded.

Two things together make 0.1 + 0.2 meet 0.3, even after a hundred million jobs. First, every running
sum of times keeps a carry, which is what rounding has left out of it. Its error thus stays within a
few last digits, however many terms it has. Second, times that differ by less than the `slack`,
which covers those digits, count as one instant.

Both are compiled in only for a workload whose events can coincide.
"""

import numpy as np

from dispatch_env.engine.compiling.jit import inline, precise
from dispatch_env.engine.compiling.record import Record

# As a share of a time. It is 32 rounding errors, and a third of the least difference between two
# numbers of 14 digits.
RESOLUTION = 2.0**-48

# For each binary exponent of an error, the finest decimal ticks that are over 32 times as long.
_ERRORS = np.ldexp(1.0, np.arange(2048) - 1024)
_TICKS_PER_UNIT = np.array(
    [float(f"1e{n:.0f}") for n in np.clip(np.floor(-np.log10(_ERRORS) - 2.2), 0, 300)]
)


class Clock(Record):
    """The time at a farm, which is the arrival of its latest job."""

    arrival: float


class PreciseClock(Clock):
    """The `Clock` of a farm whose events can coincide."""

    carry: float
    origin: float  # what was subtracted from a trace's times, and so adds to their rounding


@precise(False)
def can_tie(clock: PreciseClock) -> bool:
    """Return whether two events can fall on one instant, other than the arrivals of a batch."""
    return True


@precise(-0.0)  # unlike 0.0, adding it compiles to nothing
def slack(clock: PreciseClock, time: float) -> float:
    """Return by how much rounding may have moved a time."""
    return RESOLUTION * (time + clock.origin)


@inline
def slack_now(clock: PreciseClock) -> float:
    """Return how much later than now an event may seem that happens now."""
    return slack(clock, clock.arrival)


@inline
def kahan_add(carries: bool, total: float, carry: float, amount: float) -> tuple[float, float]:
    """Add to a running sum by Kahan's method if it `carries`. Return the new sum and carry."""
    if not carries:
        return total + amount, 0.0
    term = amount + carry
    rounded = total + term
    return rounded, term - (rounded - total)


@precise(-0.0)
def tolerance(clock: PreciseClock, ahead: float) -> float:
    """Return how far apart rounding may put two equal times that lie `ahead` from now.

    It is 0 on a farm whose events cannot coincide, and then costs nothing.
    """
    return 2 * slack(clock, clock.arrival + ahead)


@inline
def is_longer(duration: float, other: float, error: float, if_equal: bool) -> bool:
    """Compare two durations, such as backlogs, given the `tolerance` of the clock as `error`."""
    if abs(duration - other) <= 2 * RESOLUTION * min(duration, other) + error:
        return if_equal
    return duration > other


@inline
def as_decimal(clock: PreciseClock, duration: float) -> float:
    """Return a duration without the clock's rounding errors, if that leaves a short decimal.

    Users' policies are shown such values, so that their own comparisons find the ties.
    """
    if not can_tie(clock):
        return duration
    error = slack(clock, clock.arrival + duration) / 2
    ticks = _TICKS_PER_UNIT[(np.float64(error).view(np.int64) >> 52) & 2047]
    decimal = float(np.rint(duration * ticks) / ticks)
    return decimal if abs(decimal - duration) <= error else duration
