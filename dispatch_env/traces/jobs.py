"""From a table's cells to jobs, with a count of the rows that are none."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env import limits
from dispatch_env.errors import InputError, shown
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.cells.values import Values
from dispatch_env.traces.formats.table import LONGEST_CELL, Table
from dispatch_env.traces.options import Options, flag
from dispatch_env.traces.roles import find_columns, label
from dispatch_env.traces.trace import Trace

_UNKNOWN = [
    spelt for word in ("none", "unknown", "null") for spelt in (word, word.title(), word.upper())
]
_UNKNOWN_IN_SWF = ["-1", "-1.0", "-1.00"]


@dataclass
class _Rows:
    """Which rows are still jobs. Each that is not counts once, for the first reason."""

    kept: np.ndarray
    skipped: Counter[str]

    def skip(self, reason: str, rows: np.ndarray) -> None:
        if count := int(np.count_nonzero(rows & self.kept)):
            self.skipped[reason] += count
            self.kept &= ~rows


def read_jobs(table: Table, options: Options, name: str) -> tuple[Trace, list[str]]:
    """Return a table's jobs, and what the user should be warned of."""
    indices = find_columns(table, options.columns)
    columns, parts = _read_columns(table, indices)
    rows = _Rows(np.ones(len(next(iter(columns.values())).lines), bool), Counter())
    columns = _without_missing(columns, rows, _UNKNOWN + _UNKNOWN_IN_SWF * (table.format == "swf"))
    _require_jobs(table, rows)

    values = Values(columns, options, wary=table.details.get("delimiter") == "semicolon")
    sizes = values.sizes()
    rows.skip("negative size" if "size" in columns else "end before start", sizes < 0)
    rows.skip("size 0", sizes == 0)
    _require_jobs(table, rows)
    kept, further = rows.kept, dict[str, Any]()
    if "job_class" in columns:
        further["classes"] = _labels(columns["job_class"], kept)
    if "holding_cost" in columns:
        further["holding_costs"] = values.holding_costs()[kept]
    if "deadline" in columns:
        further["deadlines"] = values.deadlines(kept)
    trace = Trace(values.arrivals(kept), sizes[kept], name=name, skipped=rows.skipped, **further)
    trace.source = {
        "format": table.format,
        **table.details,
        "columns": {role: label(table, index) for role, index in indices.items()},
        "units": values.units,
        "other_columns": [n for i, n in enumerate(table.header) if n and i not in indices.values()],
        "job_steps": parts,
    }
    warnings = [f"{table.origin}{each}" for each in values.warnings]
    if rows.skipped:
        warnings.append(f"{table.origin}: skipped rows that are no job: {_counted(rows)}.")
    return trace, warnings


def _read_columns(table: Table, indices: dict[str, int]) -> tuple[dict[str, Column], int]:
    """Return the columns by role, less the rows that are parts of jobs; and the number of those."""
    wanted = list(dict.fromkeys([*indices.values(), *(table.parts[:1] if table.parts else ())]))
    chunks: dict[int, list[Any]] = {index: [] for index in indices.values()}
    lines, parts = [np.zeros(0, np.int32)], 0
    for block in table.read(wanted):
        cells = dict(zip(wanted, map(pc.utf8_trim_whitespace, block.columns), strict=True))
        is_job = np.ones(len(block.lines), bool)
        if table.parts:
            is_job = ~np.asarray(pc.match_substring_regex(cells[table.parts[0]], table.parts[1]))
            parts += int(np.count_nonzero(~is_job))
        lines.append(block.lines[is_job].astype(np.int32))
        for index, own in chunks.items():
            own.append(_shortened(cells[index] if is_job.all() else cells[index].filter(is_job)))
    place = np.concatenate(lines), table.origin, table.unit
    return {
        role: Column(pa.chunked_array(chunks[i], pa.string()), *place, shown(label(table, i)))
        for role, i in indices.items()
    }, parts


def _shortened(cells: Any) -> Any:
    """Cut off what is too long to be a value, and mark it so that it is none."""
    is_long = pc.greater(pc.binary_length(cells), LONGEST_CELL)
    if not pc.any(is_long).as_py():
        return cells
    cut = pc.binary_join_element_wise(pc.utf8_slice_codeunits(cells, 0, LONGEST_CELL), "…", "")
    return pc.if_else(is_long, cut, cells)


def _without_missing(
    columns: dict[str, Column], rows: _Rows, unknown: list[str]
) -> dict[str, Column]:
    """Skip the rows that lack a value. A job needs no deadline, and a skipped one's gap passes."""
    there = {role: np.ones(len(rows.kept), bool) for role in columns}
    for reason, words in (("empty cell", [""]), ("unknown value", unknown)):
        for role, column in columns.items():
            is_missing = np.asarray(pc.is_in(column.cells, pa.array(words)), dtype=bool)
            there[role] &= ~is_missing
            if role != "deadline":
                rows.skip(reason, is_missing)
    return {
        role: column.only(there[role] if role == "gaps" else there[role] & rows.kept)
        for role, column in columns.items()
    }


def _labels(column: Column, kept: np.ndarray) -> np.ndarray:
    coded = column.cells.filter(kept).combine_chunks().dictionary_encode()
    if len(coded.dictionary) > limits.CLASSES:
        raise InputError(
            f"{column.origin}: the column {column.name} has more than the limit "
            f"of {limits.CLASSES:,} classes. Choose another {flag('job_class')}."
        )
    return np.asarray(np.array(coded.dictionary.to_pylist(), object)[np.asarray(coded.indices)])


def _require_jobs(table: Table, rows: _Rows) -> None:
    if not rows.kept.any():
        cause = f", since all rows were skipped: {_counted(rows)}" if rows.skipped else ""
        raise InputError(
            f"{table.origin}: no jobs{cause}. Give rows with an arrival time and a positive size."
        )


def _counted(rows: _Rows) -> str:
    return ", ".join(
        f"{count:,} ({reason})" for reason, count in sorted(rows.skipped.items(), reverse=True)
    )
