"""What the columns of one table say together: arrivals, sizes, estimates, costs and deadlines."""

import numpy as np

from dispatch_env.errors import InputError
from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cells import placeholders, zones
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.date_patterns import DIGITS_OF_A_DATE
from dispatch_env.traces.cells.dates import NANOSECONDS, Dates, begins_with_date, read_dates
from dispatch_env.traces.cells.numbers import (
    DURATION,
    NUMBER,
    Numbers,
    read_durations,
    read_numbers,
)
from dispatch_env.traces.cells.units import epoch_unit, unit_of, unit_warnings
from dispatch_env.traces.clock import Clock
from dispatch_env.traces.names import unit_in
from dispatch_env.traces.options import INSTANTS, SECONDS_IN, Options, flag

_HOUR, _HALF_A_DAY = 3600, 43_200


class Values:
    """The values in a table's columns. Each holds dates, durations or numbers, as its first cell.

    Attributes:
        units: For each role, what its column holds, for the user to check.
        warnings: Texts for the user, each of which is to follow the file's name.
    """

    def __init__(self, columns: dict[str, Column], options: Options, wary: bool) -> None:
        self._columns, self._options = columns, options
        self.warnings: list[str] = []
        kinds = {role: self._kind(role) for role in columns if role != "job_class"}
        dated, timed, counted = (
            {role: columns[role] for role in kinds if kinds[role] == kind}
            for kind in ("dates", "durations", "numbers")
        )
        self._durations = {role: read_durations(column) for role, column in timed.items()}
        numbers = read_numbers(list(counted.values()), options.decimal, wary)
        self._numbers: dict[str, Numbers] = dict(zip(counted, numbers, strict=True))
        dates = zip(dated, read_dates(list(dated.values()), options.date_order), strict=True)
        self._dates = {role: self._localised(role, each) for role, each in dates}
        self.units = {role: self._describe(role, kind) for role, kind in kinds.items()}
        if "end_time" in columns:
            self._require_alike("start_time", "end_time")
        if "deadline" in dated:
            self._require_alike("time", "deadline")
        if "estimate" in dated:
            self._require_starts()

    def numbers(self, role: str) -> Floats | None:
        """Return a column as it stands, if it holds numbers."""
        return self._numbers[role].values if role in self._numbers else None

    def placeholders(self, role: str) -> np.ndarray:
        """Return which of a column's instants stand for no time, as 0 may."""
        if role in self._dates:
            return self._dates[role].is_placeholder
        if (times := self.numbers(role)) is not None:
            arrivals = None if role == "time" else self.numbers("time")
            found = placeholders.among_numbers(times, arrivals, self._unit(role))
            ends = self.numbers("end_time") if role == "start_time" else None
            if ends is not None and arrivals is not None and epoch_unit(np.append(ends, arrivals)):
                found = found | (times <= 0)  # even if no job has started
            return found
        return np.zeros(len(self._columns[role].lines), bool)

    def check_units(self, kept: np.ndarray) -> None:
        """Add a warning where some rows' numbers seem to have another unit."""
        numbers = {role: each.values[kept] for role, each in self._numbers.items()}
        self.warnings += unit_warnings(self._columns, numbers, self._options)

    def arrivals(self, kept: np.ndarray) -> Floats:
        """Return the arrival times of some rows, in seconds if they have a unit."""
        if "gaps" in self._columns:
            gaps = self._amounts("gaps")
            self._columns["gaps"].refuse(
                gaps < 0, f"is a negative gap. For arrival times, use {flag('time')} instead."
            )
            with np.errstate(over="ignore"):
                return np.asarray(np.nancumsum(gaps)[kept])
        if "time" in self._dates:
            return self._dates["time"].since_first(kept)
        if "time" in self._numbers:
            with np.errstate(over="ignore"):
                return self._in_seconds("time", self._numbers["time"].since_first(kept))
        self._check_clock_times(self._columns["time"], self._durations["time"])
        return np.asarray(self._durations["time"][kept])

    def clock(self, kept: np.ndarray) -> Clock | None:
        """Return the unit of some rows' `arrivals` and the date of the first, as far as known."""
        role, zone = "gaps" if "gaps" in self._columns else "time", self._options.timezone or "UTC"
        if (dates := self._dates.get(role)) is not None:
            start = int(dates.nanoseconds[kept].min()) / NANOSECONDS
            return Clock(start=start, zone=zone if dates.is_zoned else None)
        if (times := self.numbers(role)) is None:
            return Clock()
        unit, epoch = self._unit(role), epoch_unit(times[kept]) if role == "time" else None
        if epoch and unit in (None, epoch):
            second = 1.0 if unit else float(round(1 / SECONDS_IN[epoch]))
            return Clock(second, float(times[kept].min()) * SECONDS_IN[epoch], zone)
        return Clock() if unit else None

    def sizes(self, share_a_date: bool) -> Floats:
        """Return every row's size. Of a start and an end with one date, the end may be a day on."""
        if "size" in self._columns:
            return self._amounts("size")
        if "end_time" in self._dates:
            lengths = self._dates["end_time"].minus(self._dates["start_time"])
            return lengths + 2 * _HALF_A_DAY * (share_a_date & (lengths < -_HOUR))
        if "end_time" in self._numbers:
            with np.errstate(over="ignore"):
                lengths = self._numbers["end_time"].minus(self._numbers["start_time"])
            return self._in_seconds("end_time", lengths)
        for role in ("start_time", "end_time"):
            self._check_clock_times(self._columns[role], self._durations[role])
        return self._durations["end_time"] - self._durations["start_time"]

    def estimates(self) -> Floats:
        """Return every row's estimate in the unit of `sizes`, or NaN. A date is an expected end."""
        if "estimate" in self._dates:
            ends = self._dates["estimate"]
            amounts = np.where(ends.is_placeholder, np.nan, ends.minus(self._dates["start_time"]))
        else:
            amounts = self._amounts("estimate")
        is_in_seconds = "estimate" not in self._numbers or self._unit("estimate")
        if is_in_seconds and (unit := self._standing_unit()):
            seconds = SECONDS_IN[unit]
            amounts = amounts / seconds if seconds >= 1 else amounts * round(1 / seconds)
        return np.where(self._columns["estimate"].is_there, amounts, np.nan)

    def holding_costs(self) -> Floats:
        """Return every row's holding cost."""
        costs = self._numbers["holding_cost"].values
        self._columns["holding_cost"].refuse(costs < 0, "is a negative holding cost. Correct it.")
        return costs

    def deadlines(self, kept: np.ndarray) -> Floats:
        """Return the time that some rows' jobs may take, which is infinite where none is given."""
        column = self._columns["deadline"]
        if "deadline" in self._dates:
            due = self._dates["deadline"]
            limits = np.where(due.is_placeholder, np.inf, due.minus(self._dates["time"]))
        else:
            limits = self._amounts("deadline")
        limits = np.where(column.is_there, limits, np.inf)
        column.refuse(
            kept & (limits <= 0), "leaves its job no time. Correct it, or leave it empty."
        )
        return np.asarray(limits[kept])

    def _kind(self, role: str) -> str:
        column = self._columns[role]
        is_number = column.begins_like(NUMBER)
        if role == "estimate" and not is_number and begins_with_date(column):
            return "dates"
        if role in (*INSTANTS, "deadline") and begins_with_date(column):
            if not is_number or (not self._unit(role) and column.matching(DIGITS_OF_A_DATE).all()):
                return "dates"
        elif (
            role != "holding_cost"
            and column.begins_like(f"0|{DURATION}")
            and column.sample(100).matching(DURATION, nulls=False).any()
        ):
            return "durations"
        if role in INSTANTS and not is_number:
            raise column.sample().fault(
                0,
                "is neither a finite number nor a date. Write it like 1234.5 or 2024-01-31 13:45.",
            )
        return "numbers"

    def _unit(self, role: str) -> str | None:
        unit = unit_of(role, self._columns[role], self._options)
        if role != "estimate" or unit:
            return unit
        if self._size_role == "size" or not self._options.size_unit:
            unit = self._unit(self._size_role) if self._size_role in self._numbers else None
        return unit or self._options.size_unit

    @property
    def _size_role(self) -> str:
        return "size" if "size" in self._columns else "end_time"

    def _standing_unit(self) -> str | None:
        """Return the unit of sizes that were taken as they stand, if the log tells it."""
        role = self._size_role
        if role not in self._numbers or self._unit(role):
            return None
        epoch = epoch_unit(self._numbers[role].values) if role == "end_time" else None
        return unit_in(self._columns[role].label) or epoch

    def _describe(self, role: str, kind: str) -> str:
        if kind == "dates":
            return f"dates with {'a' if self._dates[role].is_zoned else 'no'} time zone"
        return f"{kind} in {self._unit(role)}" if kind == "numbers" and self._unit(role) else kind

    def _amounts(self, role: str) -> Floats:
        if role in self._durations:
            return self._durations[role]
        return self._in_seconds(role, self._numbers[role].values)

    def _in_seconds(self, role: str, values: Floats) -> Floats:
        seconds = SECONDS_IN[self._unit(role) or "s"]
        with np.errstate(over="ignore"):  # which `Trace` refuses
            return values * seconds if seconds >= 1 else values / round(1 / seconds)

    def _localised(self, role: str, dates: Dates) -> Dates:
        column, options = self._columns[role], self._options
        if dates.is_zoned:
            return dates
        if options.timezone:
            return zones.in_zone(column, dates, options.timezone, options.repeated_hour)
        if role == "time" and (line := zones.likely_clock_change(column, dates)):
            self.warnings.append(
                f", line {line}: the times go back there, as they do when the clocks change. They "
                f"were taken as they stand. If they are local, give {flag('timezone', 'ZONE')}."
            )
        return dates

    def _require_alike(self, first: str, second: str) -> None:
        if self.units.get(first) != self.units[second]:
            column = self._columns[second]
            raise InputError(
                f"{column.origin}: the column {column.name} has "
                f"{self.units[second]}, and the {first.replace('_', ' ')} has "
                f"{self.units.get(first, 'gaps')}. Write them all alike."
            )

    def _require_starts(self) -> None:
        if "start_time" not in self._dates:
            column = self._columns["estimate"]
            raise InputError(
                f"{column.origin}: the estimates in {column.name} are dates, and so need the dates "
                f"at which the jobs began. Give {flag('start_time')} and {flag('end_time')}, or a "
                "column of durations."
            )
        self._require_alike("start_time", "estimate")

    @staticmethod
    def _check_clock_times(column: Column, seconds: Floats) -> None:
        """Refuse times of day that could be misread as durations since a start."""
        column.refuse(
            column.matching(r"\d+:\d\d", nulls=False),
            "could be hours and minutes, or minutes and seconds. Write it as HH:MM:SS.",
        )
        there, wraps = np.flatnonzero(column.is_there), np.zeros(len(seconds), bool)
        wraps[there[1:]] = np.diff(seconds[there]) < -_HALF_A_DAY
        column.refuse(
            wraps & (np.nanmax(seconds) < 2 * _HALF_A_DAY),
            "may be after midnight. Give each time its date, or sort the rows of one day.",
        )
