"""Turning a table into a `Trace`, with a count of the rows that were left out and why."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_env.common import limits
from dispatch_env.errors import InputError
from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces import estimate_column, plausibility, split_dates
from dispatch_env.traces.cells import placeholders
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.numbers import read_numbers
from dispatch_env.traces.cells.units import epoch_unit
from dispatch_env.traces.cells.values import Values
from dispatch_env.traces.clock import Clock
from dispatch_env.traces.columns import first_row, label, read_columns, read_legible, sample
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.options import Options, flag
from dispatch_env.traces.roles import find_clues, find_roles
from dispatch_env.traces.rows.preemption import find_parts
from dispatch_env.traces.rows.repeats import Candidates, find_repeats
from dispatch_env.traces.rows.selection import Selection
from dispatch_env.traces.rows.steps import find_steps, step_warnings
from dispatch_env.traces.rows.unfinished import NEVER_STARTED, STILL_RUNNING, find_unfinished
from dispatch_env.traces.trace import Trace

_STEP, _PART, _HEADER, _REPEAT = "job step", "part of a job", "repeated header", "repeated job"
_PLACEHOLDERS = {"time": "placeholder time", "start_time": NEVER_STARTED, "end_time": STILL_RUNNING}
_SUMMED_IN_SWF = ("run", "cpu", "wait")


def read_jobs(table: Table, options: Options, name: str) -> tuple[Trace, list[str]]:
    """Return a table's jobs, and what the user should be warned of."""
    log = _Log(table, options)
    log.pass_over_parts()
    values = log.parse()
    arrivals, sizes = log.select(values)
    kept, further = log.rows.kept, dict[str, Any]()
    if "estimate" in log.columns:
        further["estimates"] = log.estimates(values, sizes)
    if "job_class" in log.columns:
        further["classes"] = _labels(log.columns["job_class"], kept)
    if "holding_cost" in log.columns:
        further["holding_costs"] = values.holding_costs()[kept]
    if "deadline" in log.columns:
        further["deadlines"] = values.deadlines(kept)
    skipped = {reason: each.rows for reason, each in log.rows.skipped.items()}
    trace = Trace(arrivals, sizes, name=name, skipped=skipped, **further)
    doubts = plausibility.doubts(arrivals, sizes, log.rows.lines[kept], table.unit)
    trace.source = log.description(values) | {"doubts": list(doubts)}
    trace._clock = log.clock(values)
    return trace, [f"{table.origin}{each}" for each in log.warnings(values, arrivals, sizes)]


class _Log:
    """A table's columns by role, and its rows as they are sorted out.

    Attributes:
        columns: The columns that jobs are read from, by role.
        rows: Which rows are jobs.
    """

    def __init__(self, table: Table, options: Options) -> None:
        self._table, self._options = table, options
        self._sample = functools.cache(lambda: sample(table))
        self._roles = roles = find_roles(table, options.columns)
        self._warnings = list(roles.warnings)
        clues = find_clues(table, roles, self._sample)
        read = read_legible(table, sorted(roles.used), clues.values())
        self._headers = _headers(table, {index: read[index] for index in roles.used})
        self.rows = Selection(next(iter(read.values())).lines)
        self.rows.pass_over(_HEADER, self._headers)

        below = {index: read[index].only(self.rows.kept) for index in roles.used}
        split_dates.pair_up(table, roles, below, self._sample)
        if unread := roles.used - read.keys():
            read |= read_columns(table, unread)
        self.columns = {
            role: functools.reduce(split_dates.joined, (read[i] for i in roles.columns_of(role)))
            for role in roles.indices
        }
        self._clues = {clue: read[index] for clue, index in clues.items() if index in read}
        if clues.get("day") in roles.used:
            del self._clues["day"]
        self._cut_short, self._unlimited = np.zeros((2, len(self.rows.kept)), bool)
        self._stand_ins: dict[str, dict[str, Any]] = {}

    def pass_over_parts(self) -> None:
        """Leave out the rows that are only part of a job."""
        if self._table.format != "swf":
            steps = find_steps(self._table, self._clues, self.rows.kept)
            if steps is not None:
                self.rows.pass_over(_STEP, steps)
        elif parts := find_parts(self._clues):
            self.rows.pass_over(_PART, parts.surplus)
            self._cut_short = parts.unfinished
            # A requested time is for the whole job, so the first part's stands.
            for role in self.columns.keys() & {"size", "estimate"}:
                if self.columns[role].label in _SUMMED_IN_SWF:
                    self.columns[role] = parts.summed(self.columns[role])

    def parse(self) -> Values:
        """Skip the rows that lack a value, and read the others.

        A job needs no deadline or estimate, and the gap of one that is skipped still passes.
        """
        there = dict.fromkeys(self.columns, self.rows.kept)
        if "estimate" in self.columns:
            self._unlimited = placeholders.unlimited(self.columns["estimate"])
            there["estimate"] = self.rows.kept & ~self._unlimited
        for reason in ("empty cell", "unknown value"):
            for role, column in self.columns.items():
                if reason == "empty cell":
                    is_missing = column.is_one_of([""])
                else:
                    is_missing = placeholders.unknown(column, role, self._table.format)
                there[role] = there[role] & ~is_missing
                if role not in ("deadline", "estimate"):
                    self.rows.skip(reason, is_missing)
        self._require_jobs()
        self.columns = {
            role: column.only(there[role] if role == "gaps" else there[role] & self.rows.kept)
            for role, column in self.columns.items()
        }
        is_wary = self._table.details.get("delimiter") == "semicolon"
        return Values(self.columns, self._options, is_wary)

    def select(self, values: Values) -> tuple[Floats, Floats]:
        """Skip the rows that are no usable job, and return the others' arrivals and sizes."""
        rows, options = self.rows, self._options
        for role in (role for role in _PLACEHOLDERS if role in self.columns):
            rows.skip(_PLACEHOLDERS[role], values.placeholders(role))
        sizes = values.sizes(self._roles.ends_share_a_date)
        rows.skip("negative size" if "size" in self.columns else "end before start", sizes < 0)
        rows.skip("size 0", sizes == 0)
        if options.unfinished != "keep":
            rows.skip(STILL_RUNNING, self._cut_short)
            times = values.numbers("time")
            unfinished = find_unfinished(self._table, self._clues, times, options.date_order)
            for reason, found in unfinished:
                rows.skip(reason, found)
        self._require_jobs()
        kept = rows.kept
        values.check_units(kept)
        arrivals, sizes = values.arrivals(kept), sizes[kept]
        if options.repeats != "keep" and "time" in self.columns:
            self._skip_repeats(arrivals, sizes)
        return arrivals[rows.kept[kept]], sizes[rows.kept[kept]]

    def estimates(self, values: Values, sizes: Floats) -> Floats:
        """Return the jobs' estimates, with a stand-in for each that the log lacks."""
        kept, column = self.rows.kept, self.columns["estimate"]
        given = values.estimates()
        if self._table.is_sacct and values.units["estimate"] == "numbers":
            self._warnings.append(
                f": the estimates in {column.name} were taken as they stand, but Slurm counts time "
                f"limits in minutes. Say what they are with {flag('estimate_unit', 'min or s')}."
            )
        if processors := estimate_column.processors(self._table, self.columns, kept):
            given = given * read_numbers([processors], None, wary=False)[0].values
            values.units["estimate"] += f", times {processors.name}"
        estimates, self._stand_ins = estimate_column.filled(column, given, self._unlimited, kept)
        self._warnings += estimate_column.warnings(column, self._stand_ins, estimates, sizes)
        return estimates

    def clock(self, values: Values) -> Clock | None:
        """Return the arrivals' unit and first date, as the cells or else the format tell them."""
        own, times, kept = self._table.clock, values.numbers("time"), self.rows.kept
        found = values.clock(kept)
        if found or not own or times is None or self.columns["time"].label != "submit":
            return found
        zone = self._options.timezone or own.zone
        return replace(own, zone=zone).starting_at(float(times[kept].min()))

    def description(self, values: Values) -> dict[str, Any]:
        """Return how the log was read, as `Trace.source` has it."""
        table, roles, rows = self._table, self._roles, self.rows
        used, omissions = roles.used, rows.skipped | rows.passed_over
        return {
            "format": table.format,
            **table.details,
            "columns": {
                role: "+".join(label(table, index) for index in roles.columns_of(role))
                for role in roles.indices
            },
            "units": values.units,
            "other_columns": [n for i, n in enumerate(table.header) if n and i not in used],
            **({} if table.header else {"first_row": first_row(self._sample())}),
            "job_steps": sum(each.rows for why, each in omissions.items() if why in (_STEP, _PART)),
            "left_out": {
                reason: {"rows": each.rows, "first": each.first_line}
                for reason, each in omissions.items()
            },
            "counted_in": table.unit,
            **self._about_estimates(),
        }

    def warnings(self, values: Values, arrivals: Floats, sizes: Floats) -> list[str]:
        """Return what the user should be warned of. Each text follows the file's name."""
        found, kept = [*self._warnings, *values.warnings], self.rows.kept
        times = values.numbers("time")
        is_dated = values.units.get("time", "dates").startswith("dates")
        if not (is_dated or (times is not None and epoch_unit(times[kept]))):
            column, days = self.columns["time"], self._clues.get("day")
            found += plausibility.undated(column, days, np.flatnonzero(kept), arrivals)
        if times is not None and not (self._table.header or self._options.time_unit):
            found += plausibility.miscounted(self._table, self._roles, self._sample(), times[kept])
        found += step_warnings(self._table, self._clues, _STEP in self.rows.passed_over, sizes)
        if self.rows.skipped:
            found.append(f": skipped rows that are no job: {self._counted()}")
        return found

    def _about_estimates(self) -> dict[str, Any]:
        if "estimate" in self.columns:
            return {"stand_ins": self._stand_ins}
        likely = estimate_column.likely(self._table, self._roles.used)
        return {"likely_estimates": likely} if likely else {}

    def _skip_repeats(self, arrivals: Floats, sizes: Floats) -> None:
        rows = np.flatnonzero(self.rows.kept)
        jobs = Candidates(rows, arrivals, sizes, np.cumsum(self._headers, dtype=np.int32)[rows])
        repeats = find_repeats(self._table, self._clues, jobs, self._options.repeats == "skip")
        is_repeat = np.zeros_like(self.rows.kept)
        is_repeat[repeats.certain] = True
        self.rows.skip(_REPEAT, is_repeat)
        if len(repeats.possible):
            self._warnings.append(
                f", {self._table.unit} {self.rows.lines[repeats.possible[0]]}: this row may "
                f"repeat an earlier job. Such rows, {len(repeats.possible):,} in all, were "
                f"kept. Say what they are with {flag('repeats', 'skip or keep')}."
            )

    def _require_jobs(self) -> None:
        if not self.rows.kept.any():
            cause = (
                f", since all rows were skipped: {self._counted()}" if self.rows.skipped else "."
            )
            raise InputError(
                f"{self._table.origin}: no jobs{cause} Give rows with an arrival time and a "
                "positive size."
            )

    def _counted(self) -> str:
        """Return the count and the first line for each reason, and any flag that overrules it."""
        skipped, unit = sorted(self.rows.skipped.items(), reverse=True), self._table.unit
        counts = ", ".join(f"{each.rows:,} ({reason})" for reason, each in skipped)
        lines = ", ".join(f"{unit} {each.first_line}" for _, each in skipped)
        text = f"{counts}. The first{' of each' * (len(skipped) > 1)} is on {lines}."
        if _REPEAT in self.rows.skipped:
            text += f" If they are no repeats, give {flag('repeats', 'keep')}."
        if "size" in self.columns and self.rows.skipped.keys() & {NEVER_STARTED, STILL_RUNNING}:
            text += f" If their sizes are final, give {flag('unfinished', 'keep')}."
        return text


def _headers(table: Table, columns: dict[int, Column]) -> np.ndarray:
    """Return which rows repeat the header, as where two exports were joined."""
    is_header = np.full(len(next(iter(columns.values())).lines), bool(table.header))
    for index, column in columns.items():
        if is_header.any():
            name = table.header[index]
            is_header &= column.is_one_of([mark + name for mark in ("", "\ufeff", "#", "# ")])
    # A header may be numbers, which a job can have too.
    is_header &= any(not label(table, index).isdecimal() for index in columns)
    return is_header


def _labels(column: Column, kept: np.ndarray) -> np.ndarray:
    coded = column.cells.filter(kept).combine_chunks().dictionary_encode()
    if len(coded.dictionary) > limits.CLASSES:
        raise InputError(
            f"{column.origin}: the column {column.name} has more than the limit "
            f"of {limits.CLASSES:,} classes. Choose another {flag('job_class')}."
        )
    return np.asarray(np.array(coded.dictionary.to_pylist(), object)[np.asarray(coded.indices)])
