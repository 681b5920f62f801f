"""The units of a log's numbers: as the user gives them, and as the log itself suggests."""

from collections.abc import Iterator, Mapping

import numpy as np

from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.names import name_key, unit_in
from dispatch_env.traces.options import SECONDS_IN, Options, flag

_NAMES = ("nanoseconds", "microseconds", "milliseconds", "seconds", "minutes", "hours", "days")
_WORDS = dict(zip(SECONDS_IN, _NAMES, strict=True))
_NOT_COMPARED = ("job_class", "holding_cost", "end_time", "estimate")
_FIRST_SECOND, _LAST_SECOND = 6.3e8, 2.2e9  # the years 1990 to 2039
_LONGEST_LOG = 1 / 3  # of the time since 1970
_FIRST_DAY, _LAST_DAY, _MOST_DAYS = 36_526, 54_789, 1500  # the years 2000 to 2049


def unit_of(role: str, column: Column, options: Options) -> str | None:
    """Return the unit of a column's numbers. A column that the user did not name may tell it."""
    if role == "holding_cost":
        return None
    if role == "estimate" and options.estimate_unit:
        return options.estimate_unit
    if name_key(column.label) == "timelimitraw":  # sacct's
        return "min"
    if role == "estimate":  # `Values` falls back on the sizes' unit
        return "s" if _is_typed_duration(column) else unit_in(column.label)
    return _given_unit(role, options) or (
        None if role in options.columns else unit_in(column.label)
    )


def _is_typed_duration(column: Column) -> bool:
    """Return whether a data frame's or Parquet's durations were written out, as 90e0 or 5e-3."""
    return column.unit == "row" and bool(column.matching(r"-?\d+e(?:0|-[369])").all())


def _given_unit(role: str, options: Options) -> str | None:
    return options.size_unit if role == "size" else options.time_unit


def epoch_unit(times: Floats) -> str | None:
    """Return the unit in which times would count from 1970 to our days, if there is one."""
    if len(times := times[~np.isnan(times)]):
        first, last = times.min(), times.max()
        for unit in ("s", "ms", "us", "ns"):
            if _FIRST_SECOND < first * SECONDS_IN[unit] <= last * SECONDS_IN[unit] < _LAST_SECOND:
                return unit if last - first < _LONGEST_LOG * first else None
    return None


def unit_warnings(
    columns: Mapping[str, Column], numbers: Mapping[str, Floats], options: Options
) -> Iterator[str]:
    """Yield what suggests another unit. `numbers` has the columns that hold any, as they stand."""
    roles = [role for role in columns if role not in _NOT_COMPARED]
    taken = {r: unit_of(r, columns[r], options) if r in numbers else "s" for r in roles}
    epochs = {r: epoch_unit(numbers[r]) for r in ("time", "start_time") if r in numbers}
    named = {role: unit_in(columns[role].label) for role in roles if role in numbers}
    known = {role: taken[role] or epochs.get(role) or named.get(role) for role in roles}
    said = set()
    for role in (role for role in roles if role in numbers):
        unit, name = taken[role], columns[role].name
        key = "size_unit" if role == "size" else "time_unit"
        others = {"s" if taken[each] else known[each] for each in roles if each != role} - {None}
        if (epoch := epochs.get(role)) and epoch != (unit or "s"):
            cause, likely = f"the times in {name} look like {_WORDS[epoch]} since 1970", epoch
        elif (own := named[role]) and (own != unit if unit else others - {own}):
            cause, likely = f"the name {name} suggests {_WORDS[own]}", own
        elif not unit and role == "time" and _are_like_days(numbers[role]):
            cause, likely = "its times look like a spreadsheet's dates, which count days", "d or s"
        elif not known[role] and (turned := _turned_by_name(taken, named, options)):
            cause, likely = f"{columns[turned].name} has a unit, and {name} has none", "UNIT"
        else:
            continue
        if key not in said and not (likely == "s" and not unit):
            said.add(key)
            is_bare = key == "time_unit" and "size" in known and not known["size"]
            yield (
                f": {cause}. They were taken as {_WORDS[unit] if unit else 'they stand'}. Say what "
                f"they are with {flag(key, likely)}."
                + f" If the sizes are times too, give their {flag('size_unit')}."
                * is_bare
            )


def _turned_by_name(
    taken: Mapping[str, str | None], named: Mapping[str, str | None], options: Options
) -> str | None:
    """Return a role whose numbers were turned into seconds on the word of its name."""
    turned = (role for role in named if taken[role] not in (None, "s") and named[role])
    return next((role for role in turned if not _given_unit(role, options)), None)


def _are_like_days(times: Floats) -> bool:
    is_within = _FIRST_DAY < times.min() <= times.max() < _LAST_DAY
    return bool(is_within and np.ptp(times) < _MOST_DAYS and (times % 1).any())
