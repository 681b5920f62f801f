"""Dates in their usual spellings. Arrow reads ISO 8601; the others are first taken apart."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.options import flag

NANOSECONDS = 10**9

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_HOURS_AHEAD = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    "bst": 1,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "kst": 9,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_HALF = r"[ \x{a0}\x{202f}]?(?P<half>[ap]\.?m\.?)?"
_CLOCK = rf"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d){_FRACTION})?{_HALF}"
_ZONE = (
    rf" ?(?P<zone>{'|'.join(_HOURS_AHEAD)})?"
    r" ?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?)?"
)
_TIME = rf"(?:(?:t|:|_|,? +(?:at )?){_CLOCK})?{_ZONE}"
_SPELLINGS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
    rf"{_WEEKDAY}(?P<first>\d\d?)[-/.](?P<middle>\d\d?)[-/.]{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_DAY}[-/ ]{_NAME}[-/ ,]+{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY}[-/ ,]+{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
    r"(?P<year>19\d\d|20\d\d)(?P<month>0\d|1[0-2])(?P<day>[0-3]\d)[t _]?"
    rf"(?P<hour>[0-2]\d)(?P<minute>[0-5]\d)(?P<second>[0-5]\d){_FRACTION}{_ZONE}",
)
_WORDS = {
    "name": _MONTH_NUMBERS,
    "zone": _HOURS_AHEAD,
    "sign": {"+": 1, "-": -1},
    "half": {f"{a}{b}m{c}": 12 * (a == "p") for a in "ap" for b in ("", ".") for c in ("", ".")},
}
_FIRST_YEAR, _LAST_YEAR = 1900, 2150  # between which differences fit in 64 bits of nanoseconds
_ORDERS = {
    "dmy": {"day": "first", "month": "middle", "year": "year"},
    "mdy": {"month": "first", "day": "middle", "year": "year"},
    "ymd": {"year": "first", "month": "middle", "day": "year"},
}
_NONE = -(2**15)  # for a part that a cell does not have

Parts = dict[str, np.ndarray]


@dataclass(frozen=True)
class Dates:
    """Nanoseconds since 1970, which are 0 where a cell is null; in UTC if they have a time zone."""

    nanoseconds: np.ndarray
    is_zoned: bool

    def minus(self, other: Self) -> Floats:
        """Return the differences in seconds."""
        return np.asarray((self.nanoseconds - other.nanoseconds) / NANOSECONDS)

    def since_first(self, kept: np.ndarray) -> Floats:
        """Return the seconds from the earliest of some dates to each of them."""
        chosen = self.nanoseconds[kept]
        return np.asarray((chosen - chosen.min()) / NANOSECONDS)


def begins_with_date(column: Column) -> bool:
    """Return whether a column's first cell is spelt like a date."""
    return any(column.begins_like(f"(?i:{spelling})") for spelling in _SPELLINGS)


def read_dates(columns: Sequence[Column], order: str | None) -> list[Dates]:
    """Read the date columns of one table. Together they must settle the order of day and month."""
    found = [_iso(column) for column in columns]
    parts = {i: _parts(column) for i, column in enumerate(columns) if found[i] is None}
    orders = [order] if order else ["dmy", "mdy"]
    readings = {each: {i: _assembled(parts[i], each) for i in parts} for each in orders}

    def first_fault(each: str) -> float:
        wrong = (columns[i].is_there & ~is_real for i, (_, is_real) in readings[each].items())
        return min((int(np.argmax(rows)) for rows in wrong if rows.any()), default=np.inf)

    best, *others = sorted(orders, key=first_fault, reverse=True)
    for i, (nanoseconds, is_real) in readings[best].items():
        column, is_zoned = columns[i], _is_zoned(parts[i])
        how = f" in the order {best}" * bool((parts[i]["first"] != _NONE).any())
        column.refuse(
            column.is_there & ~is_real,
            f"is not a real date{how}, between {_FIRST_YEAR} and {_LAST_YEAR}. Correct it.",
        )
        for other in (each for each in others if first_fault(each) == np.inf):
            column.refuse(
                column.is_there & (readings[other][i][0] != nanoseconds),
                "could have its day or its month first, and so could every date. Say which with "
                f"{flag('date_order', 'dmy or mdy')}.",
            )
        first = bool(is_zoned[np.argmax(column.is_there)])
        column.refuse(
            column.is_there & (is_zoned != first),
            f"has {'no' if first else 'a'} time zone, unlike the first date. Write them all alike.",
        )
        found[i] = Dates(np.where(column.is_there, nanoseconds, 0), first)
    return [dates for dates in found if dates is not None]


def _iso(column: Column) -> Dates | None:
    least, most = pc.min_max(column.cells).as_py().values()
    if not f"{_FIRST_YEAR}" <= (least or "") <= (most or "") < f"{_LAST_YEAR + 1}":
        return None  # Arrow would let a year beyond its range wrap around
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            column.sample().cells.cast(pa.timestamp("ns", zone))  # failing on all takes long
            stamps = column.cells.cast(pa.timestamp("ns", zone)).cast(pa.int64())
            return Dates(np.asarray(stamps.fill_null(0)), zone is not None)
    return None


class _Absent(dict[str, np.ndarray]):
    def __init__(self, length: int) -> None:
        self._length = length

    def __missing__(self, key: str) -> np.ndarray:
        return self.setdefault(key, np.full(self._length, _NONE, np.int32))


def _parts(column: Column) -> Parts:
    """Return each part of each date as a number."""
    parts, left = _Absent(len(column.lines)), column.is_there.copy()
    cells = pc.utf8_lower(column.cells)
    is_first = [not column.begins_like(f"(?i:{spelling})") for spelling in _SPELLINGS]
    for _, spelling in sorted(zip(is_first, _SPELLINGS, strict=True)):
        if left.any():
            found = pc.extract_regex(cells.filter(left), f"^{spelling}$")
            rows = np.flatnonzero(left)[np.asarray(found.is_valid())]
            for field, text in zip(found.type, found.drop_null().flatten(), strict=True):
                parts[field.name][rows] = _as_numbers(field.name, text)
            left[rows] = False
    column.refuse(
        left & column.matching(r"[+-]?[\d.,]+"), "is a number, among dates. Write them all alike."
    )
    column.refuse(left, "is not a date. Write it like 2024-01-31 13:45:00.25, with any +02:00.")
    return parts


def _as_numbers(name: str, text: Any) -> np.ndarray:
    if name in _WORDS:
        places = pc.index_in(text, pa.array(list(_WORDS[name]))).fill_null(-1)
        return np.asarray(np.array([*_WORDS[name].values(), _NONE])[np.asarray(places)])
    if name == "year":  # so that 0001 does not pass for 01
        text = pc.replace_substring_regex(text, r"^00\d\d$", "100")
    if name == "fraction":
        text = pc.utf8_rpad(pc.utf8_slice_codeunits(text, 0, 9), 9, "0")
    return np.asarray(pc.if_else(pc.equal(text, ""), str(_NONE), text).cast(pa.int32()))


def _is_zoned(parts: Parts) -> np.ndarray:
    return np.asarray((parts["zone"] != _NONE) | (parts["sign"] != _NONE))


def _assembled(parts: Parts, order: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the nanoseconds since 1970, and which dates exist."""

    def part(name: str) -> np.ndarray:
        return np.where(parts[name] == _NONE, 0, parts[name]).astype(np.int64)

    is_ordered = parts["first"] != _NONE
    year, month, day = (
        np.where(is_ordered, part(_ORDERS[order][name]), part(name))
        for name in ("year", "month", "day")
    )
    year, month = np.where(year < 100, 1969 + (year - 69) % 100, year), month + part("name")
    hour, has_half = part("hour"), parts["half"] != _NONE
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    first, following = (
        each.astype("datetime64[D]").view(np.int64) for each in (months, months + 1)
    )
    is_real = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    is_real &= (day >= 1) & (day <= following - first) & (hour <= np.where(has_half, 12, 23))
    is_real &= (part("minute") < 60) & (part("second") <= 60) & (part("zone_hours") < 24)
    ahead = part("sign") * (60 * part("zone_hours") + part("zone_minutes"))
    ahead = np.where(parts["sign"] == _NONE, 60 * part("zone"), ahead)
    hours = 24 * (first + day - 1) + np.where(has_half, hour % 12 + part("half"), hour)
    seconds = 60 * (60 * hours + part("minute") - ahead) + part("second")
    return np.where(is_real, seconds, 0) * NANOSECONDS + part("fraction"), is_real
