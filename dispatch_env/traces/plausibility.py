"""Warnings about values that can be read, but are more often a misreading than the truth."""

from collections.abc import Iterator

import numpy as np

from dispatch_env.errors import InputError
from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.date_patterns import TIME_OF_DAY
from dispatch_env.traces.cells.dates import begins_with_date
from dispatch_env.traces.cells.units import epoch_unit
from dispatch_env.traces.columns import first_row, numbered
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.options import flag
from dispatch_env.traces.roles import Roles

_FAR_LONGER = 10
_STRAY_SHARE, _STRAY_GAP = 0.01, 100  # so few jobs, so many times the others' span away from them
_FEWEST_WITH_STRAYS = 10
_HOUR, _DAY, _AS_DIGITS = 3600, 86_400, 240_000  # the last is a day as HHMMSS


def doubts(arrivals: Floats, sizes: Floats, lines: np.ndarray, unit: str) -> Iterator[str]:
    """Yield what is implausible about jobs. `unit` is what a message calls a line."""
    span, longest = float(np.ptp(arrivals)), int(np.argmax(sizes))
    if not span or sizes[longest] <= span:
        yield from _strays(arrivals, lines, unit)
        return
    usual = float(np.quantile(sizes, 0.5, method="lower"))
    if usual > _FAR_LONGER * span:
        yield (
            f"most jobs are longer than the whole log: the median size is {usual:,.6g}, and all "
            f"arrive within {span:,.6g}. Check {flag('size')} and {flag('size_unit')}."
        )
    elif sizes[longest] > span + 2 * usual:
        yield (
            f"the job on {unit} {lines[longest]} is longer than the whole log: its size is "
            f"{sizes[longest]:,.6g}, and all jobs arrive within {span:,.6g}. Check that {unit}."
        )


def _strays(arrivals: Floats, lines: np.ndarray, unit: str) -> Iterator[str]:
    if len(arrivals) < _FEWEST_WITH_STRAYS:
        return
    few = max(1, int(_STRAY_SHARE * len(arrivals)))
    first, last = np.partition(arrivals, [few, -1 - few])[[few, -1 - few]]
    distances = np.maximum(first - arrivals, arrivals - last)
    if distances.max() > _STRAY_GAP * (last - first) > 0:
        yield (
            f"the job on {unit} {lines[np.argmax(distances)]} arrives {distances.max():,.6g} away "
            f"from nearly all the others, which come within {last - first:,.6g}. Check its time."
        )


def miscounted(table: Table, roles: Roles, sampled: dict[int, Column], times: Floats) -> list[str]:
    """Warn if a file without a header has dates, and yet plain numbers were taken for its times.

    Between spaces a date and its time are one column, where a user may count two. So if the next
    column was chosen, and is in no order, that is an error.
    """
    dated = [i for i, each in sampled.items() if i not in roles.used and begins_with_date(each)]
    if not dated or epoch_unit(times):
        return []
    index = roles.indices["time"]
    message = (
        f": its times are to come from column {index + 1}, though column {dated[0] + 1} has dates. "
        f"The columns are {numbered(first_row(sampled))}. Correct their numbers, or if those are "
        f"the times, give their {flag('time_unit')}."
    )
    is_next = table.details.get("delimiter") == "space" and index - 1 in dated
    if is_next and np.any(np.diff(times) < 0):
        raise InputError(table.origin + message)
    return [message]


def undated(times: Column, days: Column | None, rows: np.ndarray, arrivals: Floats) -> list[str]:
    """Warn of times within a day that seem to be of several days.

    Times of day do if a column of days changes, or if they now and then fall by hours. Numbers do
    if they fall just where such a column changes.
    """
    steps, is_clock = np.diff(arrivals), times.begins_like(TIME_OF_DAY)
    if not (is_clock or np.any(steps < 0)) or arrivals.max() > (_DAY if is_clock else _AS_DIGITS):
        return []
    back = np.flatnonzero(steps < 0)
    changes = back[:0] if days is None else np.flatnonzero(np.diff(days.codes(rows)))
    if days is not None and len(changes) and (is_clock or np.isin(back, changes).all()):
        first, cause = (changes if is_clock else back)[0], f"{days.name} changes there"
    elif is_clock and 0 < 4 * len(back) <= len(rows) and steps[back].max() < -_HOUR:
        first, cause = back[0], "the times begin again there"
    else:
        return []
    return [
        f", {times.unit} {times.lines[rows[first + 1]]}: {cause}, but all times were taken to be "
        "of one day. Write each as HH:MM:SS, with a date such as 2024-01-31 in any column."
    ]
