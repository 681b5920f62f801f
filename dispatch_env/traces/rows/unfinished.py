"""Jobs that had not ended when the log was written, so that their size is not yet known."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from dispatch_env.errors import InputError
from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cells import placeholders
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.dates import begins_with_date, read_dates
from dispatch_env.traces.cells.numbers import DURATION, read_numbers
from dispatch_env.traces.cells.units import epoch_unit
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.names import name_key

NEVER_STARTED, STILL_RUNNING = "never started", "still running"

_STATES = {
    NEVER_STARTED: r"pending|pend|queued|waiting|not.?started",
    STILL_RUNNING: r"running|executing|in.?progress|completing|configuring|completi\+|configuri\+",
}
# These could mean something else outside a scheduler's log: R for rejected, S for success.
_SCHEDULERS_STATES = {
    NEVER_STARTED: r"pd|q|qw|hqw|h|held|hold|idle|psusp|requeue_h.*",
    STILL_RUNNING: r"r|run|cg|cf|suspended|ususp|ssusp|stopped|signaling|stage_out",
}
_HTCONDORS_STATES = {NEVER_STARTED: "1", STILL_RUNNING: "2|5|6|7"}  # 5 is held, perhaps after a run
_SCHEDULERS_NAMES = ("st", "stat", "jobstate", "jobstatus")
_ENDED = r"(?:complete|finished|done|succe|fail|timeout|terminated).*"


def find_unfinished(
    table: Table, clues: Mapping[str, Column], arrivals: Floats | None, date_order: str | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a reason and its rows, as told by a state, or by a start or an end that is missing.

    Args:
        table: The log.
        clues: Its columns that are not otherwise used.
        arrivals: If they are numbers, as they stand.
        date_order: As the user gave it.
    """
    has_ended: np.ndarray | np.bool = np.False_
    if "state" in clues and table.format != "swf":
        states = clues["state"]
        is_schedulers = table.is_sacct or name_key(states.label) in _SCHEDULERS_NAMES
        is_htcondors = {"jobstatus", "qdate"} <= set(map(name_key, table.header))
        for reason, words in _STATES.items():
            further = f"|{_SCHEDULERS_STATES[reason]}" * is_schedulers
            further += f"|{_HTCONDORS_STATES[reason]}" * is_htcondors
            yield reason, states.matching_words(words + further)
        has_ended = states.matching_words(_ENDED)
    for clue, reason in (("start", NEVER_STARTED), ("end", STILL_RUNNING)):
        if clue in clues:
            yield reason, _lacking(table, clues[clue], arrivals, date_order) & ~has_ended


def _lacking(
    table: Table, column: Column, arrivals: Floats | None, date_order: str | None
) -> np.ndarray:
    """Return the rows without a time, if the others have one. The column may hold anything."""
    lacking = column.is_one_of([""]) | placeholders.unknown(column, "end_time", table.format)
    rest = column.only(~lacking)
    holds_times = table.is_sacct or rest.begins_like(DURATION)
    with contextlib.suppress(InputError):
        if begins_with_date(rest):
            holds_times = True
            lacking = lacking | read_dates([rest], date_order)[0].is_placeholder
        elif not lacking.all():
            times = read_numbers([rest], None, wary=False)[0].values
            lacking = lacking | placeholders.among_numbers(times, arrivals, None)
            holds_times |= epoch_unit(times[~lacking]) is not None
            holds_times |= placeholders.follow(times, arrivals, ~lacking)
    return np.asarray(lacking & holds_times)
