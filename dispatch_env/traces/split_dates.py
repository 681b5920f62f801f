"""Instants whose date is in one column, and whose time of day is in another."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from dispatch_env.errors import InputError, shown
from dispatch_env.traces.cells import placeholders
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.date_patterns import DATE_ALONE, TIME_OF_DAY
from dispatch_env.traces.columns import label
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.names import name_key
from dispatch_env.traces.options import INSTANTS, flag
from dispatch_env.traces.roles import Roles

_MIDNIGHT = r"[ T]00:00:00(?:\.0+)?"  # which a spreadsheet or a data frame adds to a date
_COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_COMPACT_TIME = r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)"
_DATE = f"(?i:{DATE_ALONE})(?:{_MIDNIGHT})?|{_COMPACT_DATE}"
_TIME = f"(?i:{TIME_OF_DAY})"
_BEYOND_A_DAY = r"(?:2[4-9]|[3-9]\d|\d{3,}|\d+-\d+):.*"
_SAMPLE = 200

_HALVES = re.compile("date|day|time|clock|hour|of")  # what is left of two names is alike
_OTHER_DATE = re.compile("birth|dob|due|deadline|expir|update|modif|export")
_OTHER_TIME = re.compile("wait|duration|elapsed|length|talk|hold|limit|cpu|run|service|delay")


def pair_up(
    table: Table, roles: Roles, columns: dict[int, Column], sample: Callable[[], dict[int, Column]]
) -> None:
    """Give a partner to each role whose column has only dates, or only times of day."""
    used = set(roles.indices.values())
    for role, index in roles.indices.items():
        if role not in (*INSTANTS, "deadline") or role in roles.partners:
            continue
        own, partner = _spread(columns[index]), None
        if _holds(own, _DATE):
            times = [i for i, c in sample().items() if i not in used and _holds_times(c, own)]
            partner = _time_for(table, roles, role, times)
        elif role != "deadline" and _holds(own, f"{_TIME}|{_COMPACT_TIME}"):
            dates = {
                i: each
                for i, each in sample().items()
                if i != roles.indices.get("deadline") and _holds(each, _DATE)
                if _holds_times(own, each)
            }
            partner = _date_for(table, roles, role, dates, sample().get(index, own))
        if partner is not None:
            roles.partners[role] = partner


def joined(one: Column, other: Column) -> Column:
    """Return a column of dates and one of times of day as one. If either is missing, both are."""
    dates, times = (other, one) if _holds(other, _DATE) else (one, other)
    date, time = dates.cells, times.cells
    if _spread(dates).matching(f".*{_MIDNIGHT}").any():
        date = pc.replace_substring_regex(date, f"{_MIDNIGHT}$", "")
    if _holds(times, _COMPACT_TIME):
        time = pc.replace_substring_regex(time, f"^{_COMPACT_TIME}$", r"\1:\2:\3")
    cells: Any = pc.binary_join_element_wise(date, time, " ")
    for half in (times, dates):
        if (is_missing := _is_missing(half)).any():
            cells = pc.if_else(is_missing, half.cells, cells)
    return replace(dates, cells=cells, label=f"{dates.label}+{times.label}")


def _is_missing(column: Column) -> np.ndarray:
    return column.is_one_of(["", "0", "-1", *placeholders.UNKNOWN_END])


def _holds(column: Column, pattern: str) -> bool:
    """Return whether most of a column's values match. Any other will be refused with its line."""
    matches = _spread(column).matching(pattern)
    return bool(2 * matches.sum() > len(matches))


def _spread(column: Column) -> Column:
    """Return some values from all over a column."""
    rows = np.flatnonzero(column.is_there & ~_is_missing(column))
    return column.take(rows[:: -1 - len(rows) // _SAMPLE][::-1])


def _holds_times(column: Column, dates: Column) -> bool:
    """Six digits are a time of day if they are padded, or if the date is written likewise."""
    if _spread(column).matching(_BEYOND_A_DAY).any():
        return False
    return _holds(column, _TIME) or (
        _holds(column, _COMPACT_TIME)
        and (_holds(dates, _COMPACT_DATE) or bool(column.matching("0.+", nulls=False).any()))
    )


def _namesakes(table: Table, index: int, others: list[int]) -> list[int]:
    """Return the columns that are named like this one, as "end_date" is like "End time"."""
    stem = _HALVES.sub("", name_key(label(table, index)))
    return [i for i in others if _HALVES.sub("", name_key(label(table, i))) == stem]


def _unless_named(table: Table, indices: list[int], words: re.Pattern[str]) -> list[int]:
    return [index for index in indices if not words.search(name_key(label(table, index)))]


def _time_for(table: Table, roles: Roles, role: str, times: list[int]) -> int | None:
    index = roles.indices[role]
    if len(namesakes := _namesakes(table, index, times)) == 1:
        return namesakes[0]
    times = _unless_named(table, times, _OTHER_TIME)
    if index + 1 in times:
        return index + 1
    if times and role != "deadline":
        named = [each for each in times if _HALVES.search(name_key(label(table, each)))]
        if len(times) == 1 and (named or times == [index - 1]):
            return times[0]
        raise _doubt(table, role, index, times, "dates, whose times of day")
    return None


def _date_for(
    table: Table, roles: Roles, role: str, dates: dict[int, Column], times: Column
) -> int | None:
    index = roles.indices[role]
    if len(namesakes := _namesakes(table, index, list(dates))) == 1:
        return namesakes[0]
    choices = _unless_named(table, list(dates), _OTHER_DATE)
    if len(choices) > 1 and index - 1 in choices:
        return index - 1
    if len(choices) == 1 and not (role == "time" and _is_unrelated(dates[choices[0]], times)):
        return choices[0]
    if choices:
        raise _doubt(table, role, index, choices, "times of day, whose dates")
    return None


def _is_unrelated(dates: Column, times: Column) -> bool:
    """Return whether the times rise by themselves, while the dates go back and forth."""
    clocks = [cell.zfill(8) for cell in times.cells.drop_null().to_pylist()]
    days = dates.cells.drop_null().to_pylist()
    changes = sum(map(str.__ne__, days, days[1:]))
    return clocks == sorted(clocks) and changes >= len(set(days))


def _doubt(table: Table, role: str, index: int, others: list[int], what: str) -> InputError:
    own, choices = label(table, index), [label(table, each) for each in others[:10]]
    return InputError(
        f"{table.origin}: the column {shown(own)} has {what} may be in "
        f"{' or '.join(map(shown, choices))}. Name both, as in "
        f"{flag(role, shown(f'{own}+{choices[0]}'))}, or give {shown(f'{own}+none')}."
    )
