"""Jobs that ran in several parts, as the Standard Workload Format records them.

Each part has a line, with the job's number. Its status is 2 if the job will go on, and 3 or 4 if
it is the last. Only the first need have the submit time. A log may also have a line for the whole.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.numbers import read_numbers

_GOES_ON, _LAST = ["2"], ["3", "4"]


class Parts(NamedTuple):
    """The parts of the jobs in a log.

    Attributes:
        rows: The parts, job by job.
        starts: Where each job's begin among them.
        surplus: Which of the log's rows are parts that need not stand for their job.
        unfinished: Which stand for a job whose last part is missing.
    """

    rows: np.ndarray
    starts: np.ndarray
    surplus: np.ndarray
    unfinished: np.ndarray

    def summed(self, column: Column) -> Column:
        """Return a column with each job's total in its first part, or −1 if a part has that."""
        values = _numbers(column, self.rows)
        totals = np.add.reduceat(values, self.starts).round(9)
        totals[np.minimum.reduceat(values, self.starts) < 0] = -1
        firsts, is_first = self.rows[self.starts], np.zeros(len(self.surplus), bool)
        is_first[firsts] = True
        text = pa.array(totals[np.argsort(firsts)]).cast(pa.string())
        cells = pc.replace_with_mask(column.cells.combine_chunks(), is_first, text)
        return replace(column, cells=pa.chunked_array([cells]))


def find_parts(clues: Mapping[str, Column]) -> Parts | None:
    """Return the parts of a log's jobs, if it has any."""
    goes_on, is_last = (clues["state"].is_one_of(words) for words in (_GOES_ON, _LAST))
    if not (is_part := goes_on | is_last).any():
        return None
    ids = clues["id"].cells
    rows = np.flatnonzero(np.asarray(pc.is_in(ids, ids.filter(is_part))))
    jobs = clues["id"].codes(rows)
    order = np.argsort(jobs, kind="stable")
    rows, jobs = rows[order], jobs[order]
    submits = _numbers(clues["submit"], rows)

    # A number may come again in a later log, and so may a job that the earlier one cut short.
    is_resubmitted = (submits[1:] >= 0) & (submits[:-1] < 0)
    follows = (jobs[1:] == jobs[:-1]) & goes_on[rows[:-1]] & is_part[rows[1:]] & ~is_resubmitted
    starts = np.flatnonzero(np.append(True, ~follows))
    firsts, lasts = rows[starts], rows[np.append(starts[1:], len(rows)) - 1]
    totals = np.add.reduceat(_numbers(clues["run"], rows), starts)

    # Whether each run of rows and the next are one job, once whole and once in parts.
    submits, is_whole = submits[starts], ~is_part[firsts]
    are_alike = (np.diff(submits) == 0) | (np.minimum(submits[1:], submits[:-1]) < 0)
    are_alike |= (np.diff(totals) == 0) | (firsts[1:] == lasts[:-1] + 1)
    are_one = are_alike & (np.diff(jobs[starts]) == 0) & (is_whole[1:] != is_whole[:-1])
    stands_alone = ~(is_whole | np.append(are_one, False) | np.append(False, are_one))

    surplus, unfinished = is_part.copy(), np.zeros(len(is_part), bool)
    surplus[firsts[stands_alone]] = False
    unfinished[firsts[stands_alone & goes_on[lasts]]] = True
    return Parts(rows, starts, surplus, unfinished)


def _numbers(column: Column, rows: np.ndarray) -> np.ndarray:
    return read_numbers([column.take(rows)], "point", wary=False)[0].values
