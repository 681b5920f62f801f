"""The keywords of `load_trace`: checking them, and naming one in a message."""

import zoneinfo
from dataclasses import dataclass, fields
from typing import Self, TypedDict

from dispatch_env.errors import InputError, spelled, whole_number

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
ROLES = (
    *("time", "gaps", "size", "start_time", "end_time"),
    *("estimate", "job_class", "holding_cost", "deadline"),
)
INSTANTS = ("time", "start_time", "end_time")

_CHOICES = {
    "time_unit": SECONDS_IN,
    "size_unit": SECONDS_IN,
    "estimate_unit": SECONDS_IN,
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "repeated_hour": ("first", "second"),
    "delimiter": (*DELIMITERS, "aligned"),
    "unfinished": ("skip", "keep"),
    "repeats": ("skip", "keep"),
}
_SYNONYMS = {
    "decimal": {".": "point", ",": "comma"},
    "delimiter": {character: name for name, character in DELIMITERS.items()} | {"\\t": "tab"},
}


class Keywords(TypedDict, total=False):
    """The keywords of `load_trace`."""

    time: str | int | None
    gaps: str | int | None
    size: str | int | None
    start_time: str | int | None
    end_time: str | int | None
    estimate: str | int | None
    job_class: str | int | None
    holding_cost: str | int | None
    deadline: str | int | None
    time_unit: str | None
    size_unit: str | None
    estimate_unit: str | None
    decimal: str | None
    date_order: str | None
    timezone: str | None
    repeated_hour: str | None
    encoding: str | None
    delimiter: str | None
    header: int | None
    sheet: str | int | None
    member: str | None
    unfinished: str | None
    repeats: str | None


@dataclass(frozen=True)
class Options:
    """The keywords, once checked. `columns` has the name or number that was given for each role."""

    columns: dict[str, str]
    time_unit: str | None = None
    size_unit: str | None = None
    estimate_unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    repeated_hour: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: int | None = None
    sheet: str | None = None
    member: str | None = None
    unfinished: str | None = None
    repeats: str | None = None

    @classmethod
    def of(cls, keywords: Keywords) -> Self:
        """Check the keywords, before any file is opened."""
        known = [*ROLES, *(each.name for each in fields(cls)[1:])]
        if strange := keywords.keys() - known:
            raise TypeError(f"load_trace takes no {strange.pop()!r}. It takes {', '.join(known)}.")
        given = {key: str(value) for key, value in keywords.items() if value is not None}
        columns = {role: given.pop(role) for role in ROLES if role in given}
        for one, other in (("time", "gaps"), ("size", "start_time"), ("size", "end_time")):
            if one in columns and other in columns:
                raise InputError(f"give either {flag(one)} or {flag(other)}, not both.")
        if "estimate_unit" in given and "estimate" not in columns:
            raise InputError(f"{flag('estimate_unit')} needs {flag('estimate')}. Add that.")
        for key in given.keys() & _CHOICES:
            word = _SYNONYMS.get(key, {}).get(given[key], given[key])
            given[key] = spelled(key.replace("_", " "), word, _CHOICES[key])
        _check_names(given)
        header = whole_number("header", keywords["header"], 0) if given.pop("header", "") else None
        return cls(columns, header=header, **given)

    @property
    def names(self) -> list[str]:
        """The columns that were given by name, and so must be in a header. A+B may be two."""
        given = self.columns.values()
        return [name for name in given if not name.strip().isdecimal() and "+" not in name]


def _check_names(given: dict[str, str]) -> None:
    try:
        "a".encode(given.get("encoding", "ascii"))
    except (LookupError, ValueError):
        raise InputError(
            f"unknown encoding {given['encoding']!r}. Give one such as utf-8 or cp1252."
        ) from None
    if "timezone" in given:
        zones = {name.casefold(): name for name in zoneinfo.available_timezones()}
        if given["timezone"].casefold() not in zones:
            raise InputError(
                f"unknown time zone {given['timezone']!r}. Give one such as UTC or Europe/Helsinki."
            )
        given["timezone"] = zones[given["timezone"].casefold()]


def flag(key: str, value: str = "") -> str:
    """Return how an option is given on the command line and in Python."""
    return f"--{key.replace('_', '-')}{' ' * bool(value)}{value} ({key}= in load_trace)"
