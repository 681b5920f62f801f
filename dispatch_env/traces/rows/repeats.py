"""Jobs that a log has twice, as when two exports overlap and are joined.

Two rows with the same arrival are not yet one job: they may be the tasks of an array, or two like
requests. Nor are two with the same id, since ids are reused, and a requeued job runs again.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.columns import whole_rows
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.names import name_key

_SURE_IDS = ("jobid", "jobidraw", "jobnumber", "requestid")  # a plain "id" may be a client's
_UNIQUE_SHARE = 0.9


class Candidates(NamedTuple):
    """Jobs of a log: their rows, arrivals and sizes, and which export each is in, from 0."""

    rows: np.ndarray
    arrivals: Floats
    sizes: Floats
    exports: np.ndarray

    def where(self, chosen: np.ndarray) -> "Candidates":
        """Return some of them."""
        return Candidates(*(field[chosen] for field in self))


class Repeats(NamedTuple):
    """The rows that repeat a job, and those that may."""

    certain: np.ndarray
    possible: np.ndarray


def find_repeats(
    table: Table, clues: Mapping[str, Column], jobs: Candidates, is_told: bool
) -> Repeats:
    """Return the repeats among jobs. `is_told` says that the user has asked to skip them."""
    none = jobs.rows[:0]
    is_joined = jobs.exports[0] != jobs.exports[-1]
    if not ("id" in clues or is_joined or is_told):
        return Repeats(none, none)
    tied = jobs.where(_is_shared(jobs.arrivals))
    if "id" in clues:
        ids = clues["id"]
        alike = tied.where(_is_shared(_groups([tied.arrivals, ids.codes(tied.rows)])))
        if not len(alike.rows):
            return Repeats(none, none)
        if _identifies(table, ids, jobs.rows, len(alike.rows)):
            is_whole = ~(ids.ends_with("+") | ids.is_one_of(["", "-"]))[alike.rows]
            named = _with_ids(table, clues, alike.where(is_whole), is_told)
            nameless = _without_ids(table, alike.where(~is_whole), is_told)
            return Repeats(*map(np.union1d, named, nameless))
    return _without_ids(table, tied, is_told)


def _identifies(table: Table, ids: Column, rows: np.ndarray, alike: int) -> bool:
    if table.format == "swf" or name_key(ids.label) in _SURE_IDS:
        return True
    return bool(pc.count_distinct(ids.take(rows).cells).as_py() > _UNIQUE_SHARE * len(rows) - alike)


def _with_ids(
    table: Table, clues: Mapping[str, Column], jobs: Candidates, is_told: bool
) -> Repeats:
    """Judge rows that share their id and their arrival with another."""
    if not len(jobs.rows):
        return Repeats(jobs.rows, jobs.rows)
    keys = [jobs.arrivals, clues["id"].codes(jobs.rows)]
    if is_told or (table.is_as_sacct_wrote_it and table.header):
        # Without its state, a job that was still running shows only by the shorter of its times.
        keys += [clues[c].codes(jobs.rows) for c in ("cluster", "start", "state") if c in clues]
        return Repeats(jobs.rows[_ranks(_groups(keys), -jobs.sizes) > 0], jobs.rows[:0])
    is_copy = _ranks(_groups([*keys, *whole_rows(table, jobs.rows)])) > 0
    rest, keys = jobs.where(~is_copy), [key[~is_copy] for key in keys]
    if table.is_sacct and table.header:  # where an id and a submit time should make one job
        return Repeats(jobs.rows[is_copy], rest.rows[_ranks(_groups(keys)) > 0])
    return Repeats(jobs.rows[is_copy], _in_earlier_export(rest, keys))


def _without_ids(table: Table, jobs: Candidates, is_told: bool) -> Repeats:
    """Judge rows that share their arrival with another, by all their cells."""
    none = jobs.rows[:0]
    is_joined = len(jobs.rows) and jobs.exports[0] != jobs.exports[-1]
    if not (is_joined or (is_told and len(jobs.rows))):
        return Repeats(none, none)
    keys = [jobs.arrivals, *whole_rows(table, jobs.rows)]
    if not is_joined:
        return Repeats(jobs.rows[_ranks(_groups(keys)) > 0], none)
    again = _in_earlier_export(jobs, keys)
    return Repeats(again, none) if is_told or table.is_sacct else Repeats(none, again)


def _in_earlier_export(jobs: Candidates, keys: list[np.ndarray]) -> np.ndarray:
    """Return the rows that an earlier export has. Of like rows, it must have as many."""
    copies = _ranks(_groups([*keys, jobs.exports]))
    return np.asarray(jobs.rows[_ranks(_groups([*keys, copies])) > 0])


def _groups(keys: Iterable[np.ndarray]) -> np.ndarray:
    """Return a number for each row. Rows that agree in all the keys get the same number."""
    groups: np.ndarray | int = 0
    for key in keys:
        values, codes = np.unique(key, return_inverse=True)
        groups = np.unique(groups * len(values) + codes, return_inverse=True)[1]
    return np.asarray(groups)


def _is_shared(values: np.ndarray) -> np.ndarray:
    order, is_shared = np.argsort(values, kind="stable"), np.zeros(len(values), bool)
    ties = np.flatnonzero(np.diff(values[order]) == 0)
    is_shared[order[ties]] = is_shared[order[ties + 1]] = True
    return is_shared


def _ranks(groups: np.ndarray, *by: np.ndarray) -> np.ndarray:
    """Return each row's place in its group, from 0: by some key, and else in the log's order."""
    order, ranks = np.lexsort([*by, groups]), np.empty(len(groups), np.int64)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks
