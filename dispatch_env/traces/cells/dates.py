"""Reading columns of dates. Arrow reads ISO 8601, and `date_parts` takes the others apart."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.date_parts import Parts, is_spelt_like_a_date, take_apart
from dispatch_env.traces.options import flag

NANOSECONDS = 10**9

_DAY = 86_400 * NANOSECONDS
_FIRST_YEAR, _LAST_YEAR = 1900, 2150  # between which differences fit in 64 bits of nanoseconds
_MONTHS = np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="datetime64[M]")
_FIRST_DAYS = _MONTHS.astype("datetime64[D]").view(np.int64)
_ORDERS = {  # the parts that are the year, the month and the day
    "dmy": ("year", "middle", "first"),
    "mdy": ("year", "first", "middle"),
    "ymd": ("first", "middle", "year"),
}
# Where the clocks of databases, languages and spreadsheets begin or end.
_YEARS_OF_NO_DATE = (0, 1, 1601, 1753, 1899, 9999)
_DAYS_OF_NO_DATE = np.array(["1900-01-01", "1970-01-01", "2106-02-07"], "datetime64[ns]")
_YEAR = 365 * _DAY


@dataclass(frozen=True)
class Dates:
    """A column of dates.

    Attributes:
        nanoseconds: The time since 1970, which is 0 where a cell is null.
        is_zoned: Whether they have a time zone, and so are in UTC.
        is_placeholder: Which cells stand for no date, as 1970-01-01 does among recent dates.
    """

    nanoseconds: np.ndarray
    is_zoned: bool
    is_placeholder: np.ndarray

    def minus(self, other: Self) -> Floats:
        """Return the differences in seconds."""
        return np.asarray((self.nanoseconds - other.nanoseconds) / NANOSECONDS)

    def since_first(self, kept: np.ndarray) -> Floats:
        """Return the seconds from the earliest of some dates to each of them."""
        chosen = self.nanoseconds[kept]
        return np.asarray((chosen - chosen.min()) / NANOSECONDS)


def begins_with_date(column: Column) -> bool:
    """Return whether a column's first cell is spelt like a date."""
    return any(map(is_spelt_like_a_date, column.sample().cells.drop_null().to_pylist()))


def read_dates(columns: Sequence[Column], order: str | None) -> list[Dates]:
    """Read the date columns of one table. Together they must settle the order of day and month."""
    orders = [order] if order else ["dmy", "mdy"]
    found = [_iso(column) or _Readings(column, orders) for column in columns]
    spelt = [each for each in found if isinstance(each, _Readings)]
    faults = {o: min((each.first_fault(o) for each in spelt), default=np.inf) for o in orders}
    best, *others = sorted(orders, key=faults.__getitem__, reverse=True)
    rivals = [other for other in others if faults[other] == np.inf]
    return [each if isinstance(each, Dates) else each.dates(best, rivals) for each in found]


def _iso(column: Column) -> Dates | None:
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            column.sample().cells.cast(pa.timestamp("ns", zone))  # failing on all takes long
            least, most = pc.min_max(column.cells).as_py().values()
            if not f"{_FIRST_YEAR}" <= (least or "") <= (most or "") < f"{_LAST_YEAR + 1}":
                return None  # Arrow would let a year beyond its range wrap around
            stamps = column.cells.cast(pa.timestamp("ns", zone)).cast(pa.int64())
            nanoseconds = np.asarray(stamps.fill_null(0))
            return Dates(nanoseconds, zone is not None, _ends_of_time(nanoseconds, column.is_there))
    return None


def _ends_of_time(nanoseconds: np.ndarray, there: np.ndarray) -> np.ndarray:
    """Return which dates are a clock's zero in some time zone, years away from all the others."""
    found = np.zeros(len(there), bool)
    first = nanoseconds.min(where=there, initial=np.iinfo(np.int64).max)
    last = nanoseconds.max(where=there, initial=np.iinfo(np.int64).min)
    for zero in _DAYS_OF_NO_DATE.view(np.int64):
        if first < zero + _DAY and zero - _DAY < last:
            distances = np.abs(nanoseconds - zero)
            is_near = there & (distances < _DAY)
            if (others := distances[there & ~is_near]).size and others.min() > _YEAR:
                found |= is_near
    return found


class _Readings:
    """What a column's dates are in each order of day and month."""

    def __init__(self, column: Column, orders: list[str]) -> None:
        self._column, length = column, len(column.lines)
        self._nanoseconds = {order: np.zeros(length, np.int64) for order in orders}
        self._is_wrong = {order: np.zeros(length, bool) for order in orders}
        self._is_zoned, self._is_no_date = np.zeros(length, bool), np.zeros(length, bool)
        self._has_order = False
        for rows, parts in take_apart(column.cells):
            if parts is None:
                raise _no_date(column, rows[0])
            self._add(rows, parts)
        if self._is_no_date.sum() < column.is_there.sum():
            for is_wrong in self._is_wrong.values():
                is_wrong &= ~self._is_no_date

    def first_fault(self, order: str) -> float:
        """Return the first row whose date does not exist in this order, or infinity."""
        is_wrong = self._is_wrong[order]
        return int(np.argmax(is_wrong)) if is_wrong.any() else np.inf

    def dates(self, order: str, rivals: list[str]) -> Dates:
        """Return the dates in one order. Its rivals, which fit too, must give the same."""
        column, nanoseconds = self._column, self._nanoseconds[order]
        how = f" in the order {order}" * self._has_order
        column.refuse(
            self._is_wrong[order],
            f"is not a real date{how}, between {_FIRST_YEAR} and {_LAST_YEAR}. Correct it.",
        )
        for rival in rivals:
            column.refuse(
                self._nanoseconds[rival] != nanoseconds,
                "could have its day or its month first, and so could every date. Say which with "
                f"{flag('date_order', 'dmy or mdy')}.",
            )
        there = column.is_there & ~self._is_no_date
        is_placeholder = self._is_no_date | _ends_of_time(nanoseconds, there)
        there &= ~is_placeholder
        first = bool(self._is_zoned[np.argmax(there)])
        column.refuse(
            there & (self._is_zoned != first),
            f"has {'no' if first else 'a'} time zone, unlike the first date. Write them all alike.",
        )
        return Dates(nanoseconds, first, is_placeholder)

    def _add(self, rows: np.ndarray, parts: Parts) -> None:
        clock, is_real_time = _time_of_day(parts)
        self._is_zoned[rows] = "zone" in parts or "sign" in parts
        if parts["has_century"]:
            self._is_no_date[rows] = np.isin(parts["year"], _YEARS_OF_NO_DATE)
        self._has_order |= "first" in parts
        days = None
        for order, nanoseconds in self._nanoseconds.items():
            if days is None or "first" in parts:
                days, is_real = _days(parts, order)
                is_real &= is_real_time
            nanoseconds[rows] = np.where(is_real, days * _DAY + clock, 0)
            self._is_wrong[order][rows] = ~is_real


def _no_date(column: Column, row: int) -> Exception:
    if set(column.cells[row].as_py()) <= set("+-.,0123456789"):
        return column.fault(row, "is a number, among dates. Write them all alike.")
    return column.fault(
        row, "is not a date. Write it like 2024-01-31 13:45:00.25, with any +02:00."
    )


def _days(parts: Parts, order: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the days since 1970, and which dates exist."""
    if "first" in parts:
        year, month, day = (parts[name] for name in _ORDERS[order])
    else:
        year, month, day = parts["year"], parts.get("month", parts.get("name")), parts["day"]
    if not parts["has_century"]:
        year = 1969 + (year - 69) % 100
    is_real = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    months = np.where(is_real, 12 * (year - _FIRST_YEAR) + month - 1, 0)
    days = _FIRST_DAYS[months] + (day - 1)
    return days, is_real & (day >= 1) & (days < _FIRST_DAYS[months + 1])


def _time_of_day(parts: Parts) -> tuple[Any, Any]:
    """Return the nanoseconds since midnight, in UTC if there is a zone; and which times exist."""
    hour, minute, second, fraction, zone_hours, zone_minutes = (
        parts.get(name, 0)
        for name in ("hour", "minute", "second", "fraction", "zone_hours", "zone_minutes")
    )
    is_real = (hour <= (12 if "half" in parts else 23)) & (minute < 60) & (second <= 60)
    is_real &= (zone_hours < 24) & (zone_minutes < 60)
    if "half" in parts:
        hour = hour % 12 + parts["half"]
    if "sign" in parts:
        ahead = parts["sign"] * (60 * zone_hours + zone_minutes)
    else:
        ahead = 60 * parts.get("zone", 0)
    seconds = 60 * (60 * hour + minute - ahead) + second
    return seconds * np.int64(NANOSECONDS) + fraction, is_real
