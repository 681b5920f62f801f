"""Telling the output of Slurm's sacct from other tables."""

import re
from collections.abc import Mapping, Sequence

from dispatch_env.traces.formats.layout import plain_name

STEP_NAMES = ("batch", "extern")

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
    if {"jobname", "submit"} <= names and names & {"elapsed", "elapsedraw", "end"}:
        return True
    if {"Submit", "Start"} & set(header) and {"Elapsed", "ElapsedRaw"} & set(header):
        return True
    columns = dict(enumerate(zip(*rows, strict=False)))
    found = sacct_columns(columns, bool(header)).keys()
    return "id" in sacct_columns(columns, True) or "state" in found or {"job_field", "end"} <= found


def sacct_columns(columns: Mapping[int, Sequence[str | None]], is_strict: bool) -> dict[str, int]:
    """Return the columns that tell which rows are jobs, such as the "id", by their cells.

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
    fields = _step_fields(cells)
    if ids := [i for i in ids if _count(_NAMED_STEP, cells[i]) or not fields]:
        found["id"] = max(ids, key=lambda i: (_count(_NAMED_STEP, cells[i]), len(set(cells[i]))))
    return found | fields


def _step_fields(cells: Mapping[int, Sequence[str]]) -> dict[str, int]:
    """Return the column of names, and one that the first job fills and no named step does."""
    name = next((i for i, each in cells.items() if set(each) & set(STEP_NAMES)), None)
    steps = [] if name is None else [r for r, cell in enumerate(cells[name]) if cell in STEP_NAMES]
    for index, each in cells.items():
        if name is not None and each[0] and not any(each[row] for row in steps):
            return {"name": name, "job_field": index}
    return {}


def _are_ids(cells: Sequence[str]) -> bool:
    """A step's id is its job's with a dot and more. Few ids come twice."""
    if not cells or _count(_JOB_ID, cells) < len(cells):
        return False
    different = set(cells)
    has_jobs = all(cell.partition(".")[0] in different for cell in different)
    return bool(_count(_NAMED_STEP, cells)) or (has_jobs and 2 * len(different) >= len(cells))


def _count(pattern: re.Pattern[str], cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if pattern.fullmatch(cell))
