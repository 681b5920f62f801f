"""Finding the cycle of a trace's arrival rate, such as day and night."""

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispatch_env.errors import InputError
from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.clock import Clock
from dispatch_env.traces.options import flag
from dispatch_env.traces.slices import Slices, position
from dispatch_env.traces.trace import Trace

Period = str | float | None

_HOUR, _DAY, _WEEK = 3600, 86_400, 604_800
_SECONDS_IN = {"hour": _HOUR, "day": _DAY, "week": _WEEK}
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_SLICES, _SLICES_OF_A_WEEK = 48, 168
_FEWEST_PERIODS, _MOST_PERIODS = 1.9, 100_000  # a log of two days begins and ends within them
_LEAST_COVERAGE = 0.9  # of each slice, in periods
_CHANCE = 0.01
_LONG_OUTAGE, _SHORT_OUTAGE = 1.5, 1 / 12  # in periods, and in periods' worth of jobs
_MISSING_JOBS = 30  # the fewest that an outage has cost
_UNUSUAL = 8  # times the longest gap of a usual period


@dataclass(frozen=True)
class Cycle:
    """A cycle of the arrival rate. It begins at the trace's time 0.

    Attributes:
        period: Its length, in the trace's time.
        levels: The rates in equal slices of it, with a mean of 1.
        periods: How many periods the log covers, outages aside.
        is_outage: Which of the gaps between arrivals were left out as outages.
        start: The local date and time at which one of the periods begins, if the clock names its
            times: that is, if the log has dates and the period is an hour, a day or a week.
        unit: "hour", "day" or "week", if the period is one.
        zone: The time zone of `start`, if it has one.
    """

    period: float
    levels: Floats
    periods: float
    is_outage: np.ndarray
    start: datetime.datetime | None
    unit: str | None
    zone: str | None

    @property
    def share_passed(self) -> float:
        """How much of the clock's hour, day or week has passed when the cycle begins, or 0."""
        if self.start is None or self.unit is None:
            return 0.0
        since_a_monday = self.start.replace(tzinfo=None) - datetime.datetime(2001, 1, 1)
        return since_a_monday.total_seconds() / _SECONDS_IN[self.unit] % 1

    def time_at(self, share: float) -> str | None:
        """Return what the clock shows once a share of the period has passed, if that is known."""
        if self.start is None or self.unit is None:
            return None
        time = self.start + datetime.timedelta(seconds=share * _SECONDS_IN[self.unit] + 30)
        day = f"{_WEEKDAYS[time.weekday()]} " * (self.unit == "week")
        return f"{time::%M}" if self.unit == "hour" else f"{day}{time:%H:%M}"

    def to_dict(self) -> dict[str, Any]:
        """Return the cycle as `TraceSummary.cycle` has it."""
        return {
            "period": self.period,
            "unit": self.unit,
            "levels": self.levels.tolist(),
            "periods": self.periods,
            "outages": int(self.is_outage.sum()),
            "starts_at": self.time_at(0),
            "timezone": self.zone if self.start else None,
            "peak": self._extreme(self.levels.max()),
            "trough": self._extreme(self.levels.min()),
        }

    def _extreme(self, level: float) -> dict[str, Any]:
        """Describe the first run of slices at a level. It may go on into the next period."""
        is_at, count = self.levels == level, len(self.levels)
        first = int(np.argmax(is_at & ~np.roll(is_at, 1)))
        begins, ends = first / count, (first + int(np.argmin(np.roll(is_at, -first)))) / count
        return {
            "level": float(level),
            "start": begins * self.period,
            "end": ends * self.period,
            "when": self.time_at(begins) and f"{self.time_at(begins)} to {self.time_at(ends)}",
        }


def read_period(period: Period) -> Period:
    """Check a period as a user gave it. Return a unit's name, a length or None."""
    word = str(period).strip().casefold()
    if word in (*_SECONDS_IN, "none"):
        return None if word == "none" else word
    try:
        if 0 < float(word) < math.inf:
            return float(word)
    except ValueError:
        pass
    raise InputError(
        f"{period!r} is no period. Give hour, day, week, a length above 0 in the trace's time such "
        "as 43200, or none."
    )


def find_cycle(trace: Trace, period: Period) -> Cycle | str:
    """Return the cycle that a trace has with a period, or else a sentence on why there is none."""
    period, clock = read_period(period), trace._clock
    if period is None:
        return "No cycle was looked for."
    if isinstance(period, str):
        if clock is None:
            return (
                f"The log's times have no known unit. Give {flag('time_unit')}, or the length of "
                f"one {period} as --period (period= in Python)."
            )
        period = _SECONDS_IN[period] * clock.second
    unit = _unit_of(period, clock)
    name, slices = unit or "period", _SLICES_OF_A_WEEK if unit == "week" else _SLICES
    if (length := trace.duration / period) < _FEWEST_PERIODS:
        return f"The log covers {length:.2g} {name}s, and it takes two to show a cycle."
    too_sparse = f"The log has too few arrival times in each {name} to show a cycle."
    if length > 1 / np.finfo(float).eps:
        return too_sparse
    times, is_outage = _without_long_outages(trace.arrivals / period)
    if times[-1] > _MOST_PERIODS:
        return f"The log covers more than the limit of {_MOST_PERIODS:,} {name}s."
    gaps = np.diff(trace.arrivals)
    if (resolution := gaps[gaps > 0].min() / period * (1 - 1e-6)) > 1 / 2:
        return too_sparse
    is_outage |= _short_outages(times, is_outage, slices)
    table = Slices.of(times, is_outage, slices)
    if table.periods < _FEWEST_PERIODS or table.coverage.sum(0).min() < _LEAST_COVERAGE:
        return f"Without its outages the log does not cover the two {name}s that show a cycle."
    if table.chance() > _CHANCE or (count := table.best_levels(1 / resolution)) == 1:
        return f"The arrivals follow the {name} no more than they could by chance."
    rates = table.rates(count)
    levels = np.array([float(f"{level:.4g}") for level in rates / rates.mean()])
    # Where the clocks change during the log, times are named as they were in its middle.
    middle = float(trace.arrivals[len(trace) // 2] // period * period)
    start, zone = (clock.date(middle), clock.zone) if clock and unit else (None, None)
    return Cycle(period, levels, table.periods, is_outage, start, unit, zone)


def _unit_of(period: float, clock: Clock | None) -> str | None:
    seconds = period / clock.second if clock else math.nan
    return next((unit for unit, n in _SECONDS_IN.items() if math.isclose(seconds, n)), None)


def _without_long_outages(times: Floats) -> tuple[Floats, np.ndarray]:
    """Return the times with whole periods cut out of each long outage, and which gaps those are."""
    gaps = np.diff(times)
    usual = np.minimum(gaps, _LONG_OUTAGE).mean()
    is_outage = gaps > max(_LONG_OUTAGE, _MISSING_JOBS * usual)
    shortened = times - np.cumsum(np.append(0, np.floor(gaps) * is_outage))
    return np.maximum.accumulate(shortened), is_outage


def _short_outages(times: Floats, is_long: np.ndarray, slices: int) -> np.ndarray:
    """Return the gaps that miss many jobs, and far more than the longest of a usual period."""
    table = Slices.of(times, is_long, slices)
    if not (rates := table.rates(slices)).any():
        return is_long
    missed = np.diff(position(times, rates))
    rank = min(math.ceil(table.periods), len(missed))
    usual = np.partition(missed * ~is_long, -rank)[-rank]
    return np.asarray(missed > max(_SHORT_OUTAGE, _MISSING_JOBS / rates.sum(), _UNUSUAL * usual))
