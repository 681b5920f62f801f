"""Telling Slurm's sacct and the Standard Workload Format from other text."""

import re
from collections.abc import Sequence

from dispatch_env.traces.formats.layout import plain_name
from dispatch_env.traces.formats.table import Row

SWF_FIELDS = (
    *("job", "submit", "wait", "run", "processors", "cpu", "memory", "requested_processors"),
    *("requested_time", "requested_memory", "status", "user", "group", "executable", "queue"),
    *("partition", "preceding_job", "think_time"),
)
SWF_PARTS = (SWF_FIELDS.index("status"), "^[234]$")  # the runs of a job that was suspended

_STEP = r"^[^.]+\.[^.]"
_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE][+-]?\d+)?")
_JOB_ID = re.compile(r"\d+([_+](\d+|\[.*))?(\.(batch|extern|interactive|\d+(\+\d+)?))?")
_NAMED_STEP = re.compile(r"\d\S*\.(batch|extern|interactive)")
_STATE = re.compile(r"COMPLETED|FAILED|TIMEOUT|OUT_OF_MEMORY|NODE_FAIL|CANCELLED( by \d+)?")


def first_swf_line(rows: Sequence[Row]) -> int | None:
    """Return where the jobs begin, if these are rows of 18 numbers under comments marked ;.

    Without such comments, the first numbers must count upward, as job numbers do.
    """
    jobs = [(line, cells) for line, cells in rows if not cells[0].startswith(";")]
    if (
        not jobs
        or len(jobs[0][1]) != len(SWF_FIELDS)
        or not all(map(_NUMBER.fullmatch, jobs[0][1]))
    ):
        return None
    numbers = [cells[0] for _, cells in jobs[:10]]
    if len(jobs) == len(rows):
        order = [(len(number), number) for number in numbers]
        if not all(map(str.isdecimal, numbers)) or order != sorted(order):
            return None
    return jobs[0][0]


def is_sacct(header: Sequence[str]) -> bool:
    """Return whether a header has sacct's names."""
    names = set(map(plain_name, header))
    return bool(names & {"jobid", "jobidraw"} and names & {"submit", "elapsed", "elapsedraw"})


def sacct_steps(header: Sequence[str], rows: Sequence[list[str]]) -> tuple[int, str] | None:
    """Return the column of job ids, and the pattern of a step's, if the rows are sacct's."""
    if header:
        names = list(map(plain_name, header))
        if is_sacct(header):
            return names.index("jobid" if "jobid" in names else "jobidraw"), _STEP
    columns = list(zip(*rows, strict=False))
    ids = [i for i, cells in enumerate(columns) if all(map(_JOB_ID.fullmatch, cells))]
    for index in ids:
        if any(map(_NAMED_STEP.fullmatch, columns[index])):
            return index, _STEP
    if header or not any(any(map(_STATE.fullmatch, cells)) for cells in columns):
        return None
    # A step's id is its job's with a dot and more, and follows it. No two ids are the same.
    for index in ids:
        jobs = {cell for cell in columns[index] if "." not in cell}
        is_unique = len(set(columns[index])) == len(rows)
        if is_unique and all(cell.partition(".")[0] in jobs for cell in columns[index]):
            return index, _STEP
    return None
