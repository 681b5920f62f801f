"""Slurm's job steps, which sacct lists in rows of their own below each job."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.formats.sacct import STEP_NAMES
from dispatch_env.traces.formats.table import Table

_JOB = r"\d+(?:[_+]\d+)?"
# Aligned output cuts a long cell off, and ends it with a plus.
_NAMED_STEP = rf"{_JOB}\.(?:batch|extern|interactive|(?:b|ba|bat|batc|e|ex|ext|int)[a-z]*\+|\+)"
_ANY_STEP = rf"{_JOB}\..+"
_SAMPLE = 1000
_SUSPICIOUS_SHARE = 0.25


def find_steps(table: Table, clues: Mapping[str, Column], rows: np.ndarray) -> np.ndarray | None:
    """Return which of some rows are steps, or None if no column can tell."""
    by_fields = _by_fields(table, clues, rows)
    if "id" not in clues:
        return by_fields
    steps = _by_id(table, clues["id"])
    if steps[rows].all():  # then they stand for their jobs, or a PBS server is called batch
        return None
    if by_fields is not None and ("job_field" in clues or "step_field" in clues):
        steps = steps | (by_fields & clues["id"].ends_with("+"))
    return steps


def step_warnings(
    table: Table, clues: Mapping[str, Column], has_steps: bool, sizes: np.ndarray
) -> list[str]:
    """Warn if steps may be left among the jobs, since no column tells them all."""
    if clues.keys() & {"id", "job_field", "step_field"}:
        return []
    repeats = np.count_nonzero(np.diff(sizes) == 0) if table.is_as_sacct_wrote_it else 0
    if has_steps:
        cause = "only the job steps called batch and extern could be told from jobs"
    elif _SUSPICIOUS_SHARE * len(sizes) <= repeats < len(sizes) - 1:
        cause = "many rows have the size of the row above, as job steps do"
    else:
        return []
    return [f": {cause}. Export it again with JobID, or with sacct --allocations."]


def _by_id(table: Table, ids: Column) -> np.ndarray:
    """Tell 7.batch and 7.0 from the ids of PBS, HTCondor and Grid Engine: 7.server and 7.0."""
    dotted = ids.only(np.asarray(pc.match_substring(ids.cells, ".")))
    steps = dotted.matching(_ANY_STEP, nulls=False)
    if not steps.any() or dotted.matching(_NAMED_STEP, nulls=False).any():
        return steps
    # A step has a row for its job. Slurm counts steps from 0, which as a number loses its dot.
    sample = ids.cells.filter(steps).slice(0, _SAMPLE)
    jobs = pc.list_element(pc.split_pattern(sample, "."), 0)
    found = ids.cells.filter(pc.is_in(ids.cells, jobs))
    has_jobs = 2 * pc.sum(pc.is_in(jobs, found)).as_py() >= len(jobs)
    has_first = pc.any(pc.ends_with(sample, ".0")).as_py() or len(found) > len(found.unique())
    are_slurms = table.is_sacct and has_jobs and (has_first or table.unit == "line")
    return steps if are_slurms else np.zeros_like(steps)


def _by_fields(table: Table, clues: Mapping[str, Column], rows: np.ndarray) -> np.ndarray | None:
    """Tell steps by a field that sacct fills only for jobs, or only for steps; or by name."""
    named = clues["name"].is_one_of(STEP_NAMES) if "name" in clues else np.zeros(len(rows), bool)
    if "job_field" in clues:
        steps = clues["job_field"].is_one_of([""])
    elif "step_field" in clues:
        steps = ~clues["step_field"].is_one_of([""])
    else:
        steps = named
    # Elsewhere than in sacct's own output, a job may just lack a user, or be called batch.
    if not (table.is_as_sacct_wrote_it or ("JobName" in table.header and (steps & named).any())):
        return None
    if steps[rows].all() or not clues.keys() & {"job_field", "step_field", "name"}:
        return None
    return steps
