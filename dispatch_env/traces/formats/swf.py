"""The Standard Workload Format: 18 numbers for each job, under comments that begin with ;."""

import re
import zoneinfo
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.errors import InputError
from dispatch_env.traces.clock import Clock
from dispatch_env.traces.formats.table import Block, Table
from dispatch_env.traces.formats.text import Text
from dispatch_env.traces.options import Options

FIELDS = (
    *("job", "submit", "wait", "run", "processors", "cpu", "memory", "requested_processors"),
    *("requested_time", "requested_memory", "status", "user", "group", "executable", "queue"),
    *("partition", "preceding_job", "think_time"),
)
_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE][+-]?\d+)?")
_COMMENT = re.compile(r"\s*;\s*(\w+):\s*(\S+)")
_STATUSES = ("-1", "0", "1", "2", "3", "4", "5")
_JUDGED_ROWS = 10


def open_swf(text: Text, options: Options) -> Table | None:
    """Return the log, if it is one. Any fields beyond the 18 are columns without a name."""
    rows = [cells for line in text.sample if (cells := line.split())]
    jobs = [cells for cells in rows if not cells[0].startswith(";")][:_JUDGED_ROWS]
    has_comments = any(cells[0].startswith(";") for cells in rows)
    if options.delimiter not in (None, "space") or not _are_jobs(jobs, has_comments):
        return None
    header = [*FIELDS, *[""] * (max(map(len, jobs)) - len(FIELDS))]
    table = Table(
        text.origin, "swf", header, len(header), lambda wanted: _read(text, wanted), text.details
    )
    return replace(table, clock=_clock(text))


def _clock(text: Text) -> Clock:
    """Return the clock of the submit times: seconds from a date that a comment may give."""
    stated = {found[1]: found[2] for line in text.sample if (found := _COMMENT.match(line))}
    if not re.fullmatch("[0-9]{1,10}", start := stated.get("UnixStartTime", "")):
        return Clock()
    zone = stated.get("TimeZoneString")
    return Clock(start=int(start), zone=zone if zone in zoneinfo.available_timezones() else "UTC")


def _are_jobs(rows: list[list[str]], has_comments: bool) -> bool:
    """Without comments the jobs' numbers must count upward, and more fields need more signs."""
    if not rows or sum(1 for c in rows[0][: len(FIELDS)] if _NUMBER.fullmatch(c)) < len(FIELDS):
        return False
    if has_comments:
        return True
    numbers = [(len(number), number) for number in dict.fromkeys(cells[0] for cells in rows)]
    if not all(number.isdecimal() for _, number in numbers) or numbers != sorted(numbers):
        return False
    has_status = rows[0][FIELDS.index("status")] in _STATUSES
    return len(rows[0]) == len(FIELDS) or (has_status and "-1" in rows[0])


def _read(text: Text, wanted: Sequence[int]) -> Iterator[Block]:
    first_line, padding = 1, pa.scalar("", pa.string())
    for block in text.blocks():
        whole = pa.array([block[:-1].encode(errors="replace")], pa.string())
        lines = pc.utf8_trim_whitespace(pc.split_pattern(whole, "\n").flatten())
        is_job = ~np.asarray(pc.is_in(pc.utf8_slice_codeunits(lines, 0, 1), pa.array(["", ";"])))
        numbers, first_line = first_line + np.flatnonzero(is_job), first_line + len(lines)
        rows = pc.ascii_split_whitespace(lines.filter(is_job))
        starts, widths = np.asarray(rows.offsets)[:-1], np.diff(np.asarray(rows.offsets))
        if (is_short := widths < len(FIELDS)).any():
            row = np.argmax(is_short)
            raise InputError(
                f"{text.origin}, line {numbers[row]}: {widths[row]} cells where the Standard "
                f"Workload Format has {len(FIELDS)}. Complete the line with -1, or remove it."
            )
        places = (pa.array(starts + index, mask=widths <= index) for index in wanted)
        yield Block(numbers, [rows.values.take(each).fill_null(padding) for each in places])
