"""Telling the output of Slurm's sacct from other tables."""

import re
from collections.abc import Mapping, Sequence

from dispatch_env.traces.formats.layout import plain_name

_JOB_ID = re.compile(
    r"\d+([_+](\d+|\[.*))?(\.(batch|extern|interactive|\d+(\+\d+)?)|(\.[a-z]*|_)?\+)?"
)
_NAMED_STEP = re.compile(r"\d\S*\.(batch|extern|interactive|[a-z]+\+)")
_DATE = re.compile(r"\d{4}-\d\d-\d\dT[\d:]{8}|Unknown")
_STATE = re.compile(
    r"COMPLETED|FAILED|TIMEOUT|OUT_OF_ME(MORY|\+)|NODE_FAIL|CANCELLED( by \d+|\+)?|RUNNING|PENDING"
)


def is_sacct(header: Sequence[str], rows: Sequence[Sequence[str]] = ()) -> bool:
    """Return whether a header has sacct's names, or else some rows have its ids or states."""
    names = set(map(plain_name, header))
    if names & {"jobid", "jobidraw"} and names & {"submit", "elapsed", "elapsedraw"}:
        return True
    if {"Submit", "Start"} & set(header) and {"Elapsed", "ElapsedRaw"} & set(header):
        return True
    if {"Submit", "End", "JobName"} <= set(header):
        return True
    columns = dict(enumerate(zip(*rows, strict=False)))
    return "id" in sacct_columns(columns, True) or "state" in sacct_columns(columns, bool(header))


def sacct_columns(columns: Mapping[int, Sequence[str | None]], is_strict: bool) -> dict[str, int]:
    """Return which columns hold the "id", the "state" and the "end", by their cells.

    Strictly, only the name of a step, as in 7.batch, is a sign.
    """
    cells = {index: [cell or "" for cell in column] for index, column in columns.items()}
    if is_strict:
        cells = {i: each for i, each in cells.items() if _count(_NAMED_STEP, each)}
    states = [i for i, each in cells.items() if 2 * _count(_STATE, each) > len(each)]
    ids = [i for i, each in cells.items() if _are_ids(each)]
    found = {"state": states[0]} if states else {}
    if dates := [i for i, each in cells.items() if 2 * _count(_DATE, each) > len(each)]:
        found["end"] = dates[-1]  # or the start, which an unfinished job may lack as well
    if ids:
        found["id"] = max(ids, key=lambda i: (_count(_NAMED_STEP, cells[i]), len(set(cells[i]))))
    return found


def _are_ids(cells: Sequence[str]) -> bool:
    """A step's id is its job's with a dot and more. Few ids come twice."""
    if not cells or _count(_JOB_ID, cells) < len(cells):
        return False
    different = set(cells)
    has_jobs = all(cell.partition(".")[0] in different for cell in different)
    return bool(_count(_NAMED_STEP, cells)) or (has_jobs and 2 * len(different) >= len(cells))


def _count(pattern: re.Pattern[str], cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if pattern.fullmatch(cell))
